from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import cafmmm
from cafmmm.api.selection import choices, elbow, recommend
from cafmmm.posterior.comparison.table import require_same_curves
from tests.posterior.dense import with_sites
from tests.synthetic import synthetic_posterior


@pytest.fixture(scope="module")
def fits():
    good = synthetic_posterior(chains=2, draws=20, error=0.002)
    noisy = with_sites(good, sigma2=3 * good.sigma2)
    return {"noisy": cafmmm.Fit(noisy), "good": cafmmm.Fit(good)}


@pytest.mark.arviz
@pytest.mark.filterwarnings("ignore::cafmmm.ConvergenceWarning")
def test_compare_ranks_and_gives_paired_errors(fits):
    table = cafmmm.compare(fits)
    assert list(table.index) == ["good", "noisy"]
    good, noisy = (fits[name].pointwise()["elpd_loo"].to_numpy() for name in table.index)
    np.testing.assert_allclose(table["elpd_diff"], [0, (noisy - good).sum()])
    np.testing.assert_allclose(table["se_diff"], [0, np.std(noisy - good, ddof=1) * 40**0.5])
    assert table["se"]["good"] == pytest.approx(np.std(good, ddof=1) * 40**0.5)
    for name, fit in fits.items():
        assert table.loc[name, fit.criteria().index].to_dict() == fit.criteria().to_dict()
        assert table["verdict"][name] == fit.diagnose().verdict
        assert table["pareto_warnings"][name] == fit.pointwise()["pareto_warning"].sum()


def test_compare_names_the_fits_that_have_not_converged(fits):
    with pytest.warns(cafmmm.ConvergenceWarning, match=r"'noisy' \(needs more draws\)") as caught:
        cafmmm.compare(fits)
    assert caught[0].filename == __file__


def test_criteria_name_the_curves_with_unreliable_estimates(fits):
    parts = fits["good"].pointwise()
    with pytest.warns(cafmmm.ConvergenceWarning, match=parts["pareto_k"].idxmax()) as caught:
        fits["good"].criteria()
    assert f"{parts['pareto_warning'].sum()} of 40 curves" in str(caught[0].message)


def test_compare_refuses_other_data_and_other_things(fits):
    other = cafmmm.Fit(synthetic_posterior(seed=1, chains=1, draws=2))
    with pytest.raises(cafmmm.InputError, match="'noisy' and 'other' .* values differ"):
        cafmmm.compare(fits | {"other": other})
    for wrong in ({}, list(fits.values()), {"a": "fit.nc"}):
        with pytest.raises(cafmmm.InputError, match="dict of fits|must be a Fit"):
            cafmmm.compare(wrong)


def test_the_refusal_says_what_differs(fits):
    curves = fits["good"].curves
    cases = {
        "only one has the curves 's000'": curves.select(slice(1, None)),
        "different order": curves.select(slice(None, None, -1)),
        "points differ": curves.between(7, 12),
    }
    for message, other in cases.items():
        with pytest.raises(cafmmm.InputError, match=message):
            require_same_curves({"a": curves, "b": other})


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({2: 0, 3: 900, 4: 950, 5: 960}, 3),
        ({5: 1000, 4: 990, 3: 500, 2: 0}, 4),
        ({1: 0, 2: 50, 3: 60, 10: 70}, 3),
        ({1: 0, 2: 1, 3: 10}, None),
        ({1: 0, 2: 10}, None),
    ],
)
def test_elbow(values, expected):
    assert elbow(pd.Series(values)) == expected


def test_rules_read_each_criterion_in_its_direction():
    columns = {
        "log_likelihood": [0, 10, 90, 95],
        "bic": [5, 1, 1, 0],
        "aic": [5, 1, 2, 3],
        "dic": [5, 4, 3, 2],
        "elpd_loo": [-50, -7, 0, -1],
        "elpd_diff": [-50, -7, 0, -1],
        "se_diff": [10, 4, 0, 1],
    }
    table = pd.DataFrame(columns, index=[1, 2, 3, 4]).iloc[::-1]
    assert choices(table) == {"bic": 1, "aic": 2, "dic": 4, "loo": 3, "elbow": 3}
    assert recommend(table) == 2
    assert recommend(table.assign(se_diff=3)) == 3


def test_choose_n_features_fits_each_number(fits, monkeypatch, tmp_path):
    calls = []

    def fit(model, curves, **options):
        calls.append((model, options))
        return fits["noisy" if model.n_features == 1 else "good"]

    monkeypatch.setattr(cafmmm.Model, "fit", fit)
    model, curves = cafmmm.Model("age", n_eigen=2), fits["good"].curves
    result = cafmmm.choose_n_features(
        model, curves, [3, 1, 2], seed=4, checkpoint=tmp_path / "a.nc"
    )
    assert calls == [
        (replace(model, n_features=k), {"seed": 4, "checkpoint": tmp_path / f"a-{k}.nc"})
        for k in (1, 2, 3)
    ]
    assert list(result.table.index) == list(result.fits) == [1, 2, 3]
    assert result.recommended == result.choices["elbow"] == 2
    assert "Recommended: n_features=2\nWarning: These fits have not converged" in repr(result)


@pytest.mark.parametrize("numbers", [3, [], [2, 2], [0, 1], [1, 2.5], "12"])
def test_choose_n_features_refuses_a_bad_range(fits, numbers):
    with pytest.raises(cafmmm.InputError, match="n_features"):
        cafmmm.choose_n_features(cafmmm.Model(), fits["good"].curves, numbers)


@pytest.mark.parametrize(("doubts", "expected"), [((), 2), (("A feature is empty.",), 1)])
def test_features_that_the_diagnosis_doubts_are_not_recommended(doubts, expected, monkeypatch):
    monkeypatch.setattr(cafmmm.api.selection, "doubts_about_features", lambda one: one.doubts)
    table = pd.DataFrame({"elpd_diff": [-10.0, 0.0], "se_diff": [4.0, 0.0]}, index=[1, 2])
    table["verdict"] = "converged"
    posteriors = {k: SimpleNamespace(n_eigen=2, doubts=doubts * (k - 1)) for k in (1, 2)}
    fits = {k: SimpleNamespace(_posterior=one) for k, one in posteriors.items()}
    selection = cafmmm.api.selection.Selection(table, fits)
    assert selection.recommended == expected
    assert selection.warnings == tuple(f"With n_features=2: {text}" for text in doubts)
