"""Known memberships, names for features, and a fit that is saved without its data."""

import pickle
from dataclasses import replace

import h5netcdf
import matplotlib.pyplot as plt
import numpy as np
import pytest

import cafmmm
from cafmmm import InputError, Model
from cafmmm.cli.tables import band_table, membership_table
from cafmmm.data.known import Known
from tests import small
from tests.small import with_covariates

pytestmark = pytest.mark.filterwarnings("ignore::cafmmm.ConvergenceWarning")

MODEL = Model("x1", shrinkage=0.2, known="kind", basis=small.BASIS)
TRUTH = np.asarray(small.study().memberships)[:, ::-1]  # "$two$" sorts first
NAN = np.nan


def mean(draws):
    return draws.mean(("chain", "draw")).to_numpy()


@pytest.fixture(scope="module")
def fit():
    curves = small.labelled()
    ids = [f"patient-{n:03}" for n in range(len(curves))]
    table = curves.covariates.reset_index(drop=True).assign(site=np.resize(["b", "a"], len(ids)))
    curves = cafmmm.Curves(ids, curves.t, curves.y, curves.offsets, table).transform("center")
    return small.fit(curves, replace(MODEL, formula="poly(x1, 2) + site"))


def test_labels_fix_the_order_the_position_and_the_names(fit):
    z, kind = fit.memberships(), fit.curves.covariates["kind"].to_numpy()
    assert fit.feature_names == tuple(z["feature_name"].to_numpy()) == ("$two$", "<one>")
    assert (z[:, :, kind == "$two$", 0] == 1).all() and (z[:, :, kind == "<one>", 0] == 0).all()
    assert np.sqrt(np.mean((mean(z) - TRUTH) ** 2)) < 0.12
    diagnosis = fit.diagnose()
    assert (diagnosis.support, fit.model.known) == ("known", "kind")
    assert not any("Without their labels" in text for text in diagnosis.warnings)


def test_a_wrong_label_is_named(fit):
    kind = fit.curves.covariates["kind"].copy()
    wrong = kind.index[np.argsort(TRUTH[:, 0])[4]]
    kind[wrong] = "$two$"
    diagnosis = small.fit(with_covariates(fit.curves, kind=kind), fit.model).diagnose()
    (warning,) = (text for text in diagnosis.warnings if "Without their labels" in text)
    assert "1 of the 7" in warning and wrong in warning
    assert not diagnosis.usable


@pytest.mark.slow
@pytest.mark.parametrize("n_eigen", [0, 2])
@pytest.mark.parametrize("n_known", [8, 50])
def test_known_shares_place_a_simplex_that_no_curve_reaches(n_eigen, n_known):
    inner = 0.25 + 0.5 * TRUTH
    given = np.where(np.arange(50)[:, None] < n_known, 100 * inner, NAN)
    curves = with_covariates(small.study().curves, a=given[:, 0], b=given[:, 1])
    fit = small.fit(curves, Model("x1", n_eigen=n_eigen, known=["a", "b"], basis=small.BASIS))
    assert np.abs(mean(fit.memberships()) - inner).mean() < 0.03
    new = small.study().new_curves(20)
    expected = 0.25 + 0.5 * np.asarray(new.memberships)[:, ::-1]
    assert np.abs(mean(fit.predict(new.curves).memberships()) - expected).mean() < 0.05


def read(columns, **table):
    return Known.read(cafmmm.Curves.from_arrays(np.eye(3), covariates=table), columns)


def test_shares_may_be_percentages_and_rounded():
    known = read(["a", "b", "c"], a=[33, NAN, 100], b=[33, NAN, 0], c=[33, NAN, 0])
    np.testing.assert_allclose(known.shares, [[1 / 3] * 3, [0] * 3, [1, 0, 0]], atol=1e-9)
    assert read(["a", "b"], a=[1, NAN, NAN], b=[0, NAN, NAN]).unseen.tolist() == [1]


@pytest.mark.parametrize(
    ("columns", "table", "message"),
    [
        (["a", "b"], {"a": [0.5, 0.2, NAN], "b": [0.5, 0.7, NAN]}, "must sum to 1.*'2'"),
        (["a", "b"], {"a": [50, 50, 0.5], "b": [50, 50, 0.5]}, "must sum to 1.*'3'"),
        (["a", "b"], {"a": [0.5, 1, NAN], "b": [0.5, NAN, NAN]}, "fill a row.*'2'"),
        (["a", "b"], {"a": [1.5, NAN, NAN], "b": [-0.5, NAN, NAN]}, "not negative.*'1'"),
        (["a", "b"], {"a": ["half", None, None], "b": [0.5, NAN, NAN]}, "must be numbers"),
        (["a", "b"], {"a": [NAN] * 3, "b": [NAN] * 3}, "empty for every curve"),
        ("a", {"a": ["x", "x", None]}, "two or more features"),
        ("a", {"a": [0.2, 0.9, NAN]}, "holds fractions"),
        ("c", {"a": [1, 2, 3]}, "covariate"),
    ],
)
def test_known_memberships_that_are_unclear_are_refused(columns, table, message):
    with pytest.raises(InputError, match=message):
        read(columns, **table)


def test_known_sets_the_number_of_features_unless_that_conflicts():
    assert Model(known=["a", "b", "c"]).n_features == 3
    with pytest.raises(InputError, match="n_features is 2, but known gives 3"):
        Model(known=["a", "b", "c"], n_features=2)
    with pytest.raises(InputError, match="n_features is 3, but known gives 2"):
        small.fit(small.labelled(), replace(MODEL, n_features=3))
    with pytest.raises(InputError, match="two or more different"):
        Model(known=["a", "a"])


def test_names_reach_tables_figures_the_report_and_the_saved_fit(fit, tmp_path):
    named = fit.name_features(["<b>trend", "$peak^"])
    named.save(tmp_path / "fit.nc")
    loaded = cafmmm.load(tmp_path / "fit.nc")
    assert loaded.feature_names == ("<b>trend", "$peak^") != fit.feature_names
    assert loaded.means()["feature"].to_numpy().tolist() == [1, 2]
    assert "membership_$peak^" in membership_table(loaded.memberships())
    assert set(band_table(loaded.means())["feature_name"]) == set(named.feature_names)
    assert "trend" in loaded.plot_means()[0].get_title()
    plt.close("all")
    loaded.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;trend" in page and "<b>trend" not in page and "Feature 1" not in page
    for names in (["one"], ["same", "same"], "ab", ["a", " "]):
        with pytest.raises(InputError, match="2 different texts"):
            fit.name_features(names)


@pytest.fixture(scope="module")
def bare_file(fit, tmp_path_factory):
    fit.save(path := tmp_path_factory.mktemp("bare") / "reference.nc", data=False)
    return path


def test_a_fit_without_data_holds_nothing_of_any_individual(fit, bare_file):
    content, curves = bare_file.read_bytes(), fit.curves
    assert not [one for one in curves.ids if one.encode() in content]
    with h5netcdf.File(bare_file) as file:
        arrays = [v[...] for group in file.groups.values() for v in group.variables.values()]
    assert not [array.shape for array in arrays if len(curves) in array.shape]
    numbers = np.concatenate([np.ravel(array) for array in arrays])
    assert not np.isin(curves.y, numbers).any()
    inner = np.sort(curves.covariates["x1"].to_numpy())[1:-1].tolist()
    assert not [value for value in inner if repr(value).encode() in content]


def test_it_describes_the_features_and_predicts_as_the_full_fit_does(fit, bare_file, tmp_path):
    cafmmm.load(bare_file).save(tmp_path / "again.nc")
    bare = pickle.loads(pickle.dumps(cafmmm.load(tmp_path / "again.nc")))
    assert bare.feature_names == fit.feature_names and "left out" in repr(bare)
    for name in ("means", "effects", "covariances", "eigenvalues", "noise_variance"):
        np.testing.assert_allclose(getattr(bare, name)(), getattr(fit, name)(), rtol=1e-9)
    new = with_covariates(small.study().new_curves(4).curves, site=list("abab"))
    own, full = bare.predict(new), fit.predict(new)
    np.testing.assert_allclose(own.memberships(), full.memberships(), atol=1e-9)
    np.testing.assert_allclose(own.fitted(), full.fitted(), atol=1e-9)
    for name in ("plot_means", "plot_effects", "plot_covariances", "plot_eigenfunctions"):
        assert getattr(bare, name)().size
    plt.close("all")


def test_whatever_needs_the_data_says_so(fit, bare_file):
    bare = cafmmm.load(bare_file)
    calls = [
        lambda: bare.curves,
        lambda: bare.memberships(),
        lambda: bare.diagnose(),
        lambda: bare.extend(),
        lambda: bare.trajectories("mean"),
        lambda: bare.peaks(curves="all"),
        lambda: cafmmm.compare({"a": bare, "b": bare}),
    ]
    for call in calls:
        with pytest.raises(InputError, match="saved without its data"):
            call()


@pytest.mark.slow
def test_nuts_holds_the_known_rows_and_agrees_on_the_others():
    curves = small.labelled()
    model = Model("x1", known="kind", shrinkage=0.2, basis=small.BASIS)
    own, nuts = (
        small.fit(curves, model, draws=200, sampler=name).memberships().mean(("chain", "draw"))
        for name in ("gibbs", "nuts")
    )
    labelled = curves.covariates["kind"].notna().to_numpy()
    np.testing.assert_array_equal(nuts[labelled], own[labelled])
    assert float(((nuts - own) ** 2).mean()) ** 0.5 < 0.02
