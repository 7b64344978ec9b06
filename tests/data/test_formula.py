import pickle

import numpy as np
import pandas as pd
import pytest

from cafmmm import InputError
from cafmmm.data.formula import Design
from cafmmm.data.syntax import parse

AGE = np.array([5.0, 7, 6, 12, 9, 8, 11, 10])
TABLE = pd.DataFrame(
    {"age": AGE, "sex": list("fmfmmmfm"), "site": [1, 2, 10, 1, 2, 10, 1, 2], "âge réel": AGE + 1},
    index=pd.Index(list("abcdefgh"), name="id"),
)
MALE = (TABLE.sex == "m").to_numpy()


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("1", {}),
        (
            "~ log(age) * sex",
            {"log(age)": np.log(AGE), "sex[T.m]": MALE, "log(age):sex[T.m]": np.log(AGE) * MALE},
        ),
        ("AGE + I(age^2 / 2)", {"age": AGE, "I(age ** 2 / 2)": AGE**2 / 2}),
        ("sqrt(`âge réel`)", {"sqrt(âge réel)": np.sqrt(AGE + 1)}),
        ("C(sex, reference='m')", {"sex[T.f]": ~MALE}),
        ("C(site)", {"site[T.2]": TABLE.site == 2, "site[T.10]": TABLE.site == 10}),
        ("(age + sex)**2 - age:sex", {"age": AGE, "sex[T.m]": MALE}),
    ],
)
def test_raw_columns(formula, columns):
    design = Design(formula, TABLE, standardize=False)
    assert design.columns == ("Intercept", *columns)
    np.testing.assert_allclose(design.matrix(TABLE).T, [np.ones(8), *columns.values()])


@pytest.mark.parametrize(
    "formula", ["log(age) * sex", "poly(age, 2)", "scale(age)", "bs(age, df=4)"]
)
def test_standardised_design_is_orthonormal_remembered_and_free_of_units(formula):
    design = pickle.loads(pickle.dumps(Design(formula, TABLE)))
    matrix = design.matrix(TABLE)
    assert (matrix[:, 0] == 1).all()
    np.testing.assert_allclose(matrix.T @ matrix / 8, np.eye(matrix.shape[1]), atol=1e-12)
    np.testing.assert_allclose(design.matrix(TABLE.iloc[[1]]), matrix[[1]], atol=1e-12)
    for factor in (1e-9, 1e9):
        other = TABLE.assign(age=AGE * factor)
        np.testing.assert_allclose(Design(formula, other).matrix(other), matrix, atol=1e-10)


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I(center(age) * center(age))", (AGE - 8.5) ** 2),
        ("I(scale(age) * exp(scale(age)))", (AGE - 8.5) / 6**0.5 * np.exp((AGE - 8.5) / 6**0.5)),
        ("center(center(age) * center(age))", (AGE - 8.5) ** 2 - 5.25),
    ],
)
def test_a_transform_that_occurs_twice_is_remembered_both_times(term, column):
    design = Design(f"({term} + sex) + {term}", TABLE, standardize=False)
    assert design.columns == ("Intercept", term, "sex[T.m]")
    np.testing.assert_allclose(design.matrix(TABLE.iloc[:3])[:, 1], column[:3])


def test_typical_values_and_levels():
    design = Design("age + sex + C(site)", TABLE)
    assert design.typical() == {"age": 8.5, "sex": "m", "site": 1}
    assert design.levels == {"sex": ("f", "m"), "site": (1, 2, 10)}


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('os')",
        "np.log(age)",
        "I(age.sum())",
        "I(age[0])",
        "I(lambda: 1)",
        "{age}",
        "I('a' * 9)",
        "I(age + 9 ** 9 ** 9)",
        "`log`(age)",
        "log(age)(age)",
        "log(age, out=age)",
        "poly(age, 100000)",
        "age ** 2",
        "y ~ age",
        "0 + age",
        "age - 1",
        "age +",
        "(" * 400 + "age" + ")" * 400,
        "*".join("abcdefghijklmnop"),
        "",
        None,
    ],
    ids=lambda formula: str(formula)[:30],
)
def test_refused_formulas(formula):
    with pytest.raises(InputError, match="formula"):
        parse(formula)


def test_names_and_levels_are_never_evaluated(tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    table = pd.DataFrame({code: AGE, "log": np.where(MALE, code, "_v0_")})
    design = Design(f"log(`{code}`) + log", table)
    assert design.columns == ("Intercept", f"log({code})", f"log[T.{code}]")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "changes", "message"),
    [
        ("agee", {}, "Did you mean 'age'"),
        ("age", {"age": [np.nan, *AGE[1:]]}, "missing for curve 'a'.*drop_missing"),
        ("age", {"age": [np.inf, *AGE[1:]]}, "'inf' for curve 'a'"),
        ("log(age - 5)", {}, r"log\(age - 5\) is not finite for curve 'a'"),
        ("poly(log(age - 5), 2)", {}, "not finite"),
        ("log(sex)", {}, "'sex', which is a factor"),
        ("I(age / age)", {}, "Column .* is constant"),
        ("scale(age)", {"age": 3}, "constant"),
        ("sex", {"sex": "f"}, "'sex' is constant"),
        ("sex", {"sex": list("stuvwxyz")}, "different level for every curve"),
        ("sex + age + days", {"days": AGE * 365e6}, "'days' .* collinear with 'age',"),
        ("age * sex * C(site)", {}, "only 8 curves"),
        ("C(sex, reference='x')", {}, "no level of 'sex' called 'x'"),
    ],
)
def test_bad_designs(formula, changes, message):
    with pytest.raises(InputError, match=message):
        Design(formula, TABLE.assign(**changes))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"age": [6], "sex": ["x"]}, "'x' for row 1, a level that the fit has not seen"),
        ({"age": ["old"], "sex": ["f"]}, "must be a finite number"),
        ({"age": [6]}, "no covariate 'sex'"),
        ({"age": [60], "sex": ["f"]}, "Cannot evaluate"),
    ],
)
def test_bad_new_values(values, message):
    with pytest.raises(InputError, match=message):
        Design("bs(age, df=3) + sex", TABLE).matrix(pd.DataFrame(values))
