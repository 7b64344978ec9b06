"""Effects, contrasts and trajectories in the population, against textbook answers."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from cafmmm import Fit, InputError, band, nonzero_ranges
from cafmmm.posterior.quantities import own_curves
from tests.plots.looks import refit
from tests.synthetic import synthetic

pytestmark = pytest.mark.filterwarnings("error")
CASE, CONTROL, DRAWS = {"group": "case"}, {"group": "control"}, ("chain", "draw")


@pytest.fixture(scope="module")
def known():
    posterior, truth = synthetic(n_curves=60, draws=500, error=0.001, noise_sd=0.01)
    return Fit(posterior), truth


@pytest.fixture(scope="module")
def doubled(known):
    """Every curve twice, as `visit` 0 and 1 of a `person`."""
    posterior = known[0]._posterior
    curves, sites = posterior.problem.curves, posterior.record.sites
    table = pd.concat([curves.covariates.assign(visit=v, person=curves.ids) for v in (0, 1)])
    twice = curves.from_arrays(
        np.tile(curves.y.reshape(60, -1), (2, 1)), curves.grid(), table.reset_index(drop=True)
    )
    record = replace(posterior.record, sites=sites | {"z": np.tile(sites["z"], (1, 1, 2, 1))})
    return Fit(replace(posterior, problem=replace(posterior.problem, curves=twice), record=record))


def welch(values, first):
    """The difference of two groups' means, and its standard error."""
    a, b = values[first], values[~first]
    variance = a.var(axis=0, ddof=1) / len(a) + b.var(axis=0, ddof=1) / len(b)
    return a.mean(axis=0) - b.mean(axis=0), np.sqrt(variance)


def cases(fit):
    return (fit.curves.covariates["group"] == "case").to_numpy()


def test_effects_are_least_squares_with_robust_standard_errors(known):
    fit, truth = known
    effects, table = fit.membership_effects("group + age"), fit.curves.covariates
    assert effects.dims == (*DRAWS, "term", "feature")
    assert list(effects["term"].values) == ["Intercept", "group[T.control]", "age"]
    x = np.column_stack([np.ones(60), ~cases(fit), table["age"]])
    inverse = np.linalg.pinv(x)
    beta = inverse @ truth.z
    error = np.sqrt(inverse**2 @ (truth.z - x @ beta) ** 2 / (1 - 3 / 60))
    assert (abs(effects.mean(DRAWS) - beta) < 0.15 * error).all()
    np.testing.assert_allclose(effects.std(DRAWS), error, rtol=0.1)
    np.testing.assert_allclose(effects.sum("feature").mean(DRAWS), [1, 0, 0], atol=1e-9)


def test_uncertain_memberships_widen_the_effects():
    spreads = [
        Fit(synthetic(draws=200, error=error)[0]).membership_effects("dose").std(DRAWS)[1, 0]
        for error in (0.001, 0.3)
    ]
    assert spreads[1] > 1.1 * spreads[0]


def test_a_contrast_is_the_difference_of_the_datas_means_with_its_standard_error(known):
    fit = known[0]
    contrast = fit.contrast(CASE, CONTROL)
    assert contrast.dims == (*DRAWS, "at", "t")
    difference, error = welch(fit.curves.y.reshape(60, -1), cases(fit))
    assert (abs(contrast.mean(DRAWS)[0] - difference) < 0.1 * error).all()
    np.testing.assert_allclose(contrast.std(DRAWS)[0], error, rtol=0.1)
    xr.testing.assert_allclose(fit.contrast(CONTROL, CASE), -contrast)
    assert not fit.contrast(CASE, CONTROL, seed=1).equals(contrast)


def test_small_groups_get_the_spread_of_students_t(known):
    fit, truth = known
    table = pd.DataFrame({"id": fit.curves.ids[:16], "side": np.arange(16) % 2})
    effect = fit.membership_effects("side", covariates=table, drop_missing=True)[..., 1, 0]
    error = welch(truth.z[:16, 0], np.arange(16) % 2 == 1)[1]
    assert effect.std() == pytest.approx(error * np.sqrt(14 / 12), rel=0.05)
    with pytest.warns(UserWarning, match="One subject makes up 33%"):
        fit.contrast([0, 1, 2], CONTROL)


@pytest.mark.parametrize("kept", [0, 1e9])
def test_at_makes_only_its_covariates_equal(kept, monkeypatch):
    monkeypatch.setattr(own_curves, "_KEPT_NUMBERS", kept)
    options = {"formula": "age * group", "covariance_formula": "age", "n_features": 3}
    fit = Fit(synthetic(draws=200, error=0.001, noise_sd=0.01, gaps=True, **options)[0])
    at, t = {"age": [6, 12]}, [7, 10, 13]
    contrast, own = fit.contrast(CASE, CONTROL, at, t), fit.fitted(at, t).mean(DRAWS).to_numpy()
    difference, error = welch(own, cases(fit))
    assert list(contrast["age"]) == [6, 12]
    assert (abs(contrast.mean(DRAWS) - difference) < 0.15 * error).all()


def test_repeated_curves_count_once_with_subject(known, doubled):
    for ask in (
        lambda fit, **how: fit.contrast(CASE, CONTROL, **how),
        lambda fit, **how: fit.membership_effects("group", **how),
        lambda fit, **how: fit.trajectories("mean", group=CASE, population=True, **how),
    ):
        once = ask(known[0]).std(DRAWS)
        np.testing.assert_allclose(ask(doubled, subject="person").std(DRAWS), once, rtol=0.05)
        with pytest.warns(UserWarning, match="subject='person'"):
            assert (ask(doubled).std(DRAWS) < 0.8 * once).all()
    paired = doubled.contrast({"visit": 0}, {"visit": 1}, subject="person")
    assert abs(paired).max() < 0.01


def test_a_subject_with_more_curves_has_no_more_say(known, doubled):
    z = known[1].z[:, 0]
    kept = np.r_[np.ones(60, bool), z > 0.5]
    mean = doubled.trajectories("mean", group=kept, population=True, subject="person").mean(DRAWS)
    np.testing.assert_allclose(mean, known[0].trajectories(z.mean()).mean(DRAWS), atol=0.03)


@pytest.mark.parametrize("membership", ["mean", "median"])
def test_population_widens_a_trajectory_and_its_peak_about_the_same_line(known, membership):
    fit = known[0]
    narrow, wide = (
        band(fit.trajectories(membership, group=CONTROL, population=one)) for one in (False, True)
    )
    assert (wide["upper"] - wide["lower"]).mean() > 10 * (narrow["upper"] - narrow["lower"]).mean()
    assert ((wide["lower"] < narrow["median"]) & (narrow["median"] < wide["upper"])).all()
    how = {"group": CONTROL, "population": True}
    with warnings.catch_warnings(action="ignore"):  # The maximum may be at a bound.
        height = fit.peaks(membership=membership, **how)["height"]
    highest = fit.trajectories(membership, t=np.linspace(6, 14, 2001), **how).max("t")
    np.testing.assert_allclose(height, highest)


def test_further_covariates_are_joined_by_id(known, tmp_path):
    fit = known[0]
    expected, table = fit.membership_effects("dose").values, fit.curves.covariates[::-1]
    score = table["dose"].rename("score")
    score.to_csv(tmp_path / "more.csv")
    for given in (score, score.rename_axis(None), score.reset_index(), tmp_path / "more.csv"):
        np.testing.assert_allclose(fit.membership_effects("score", covariates=given), expected)
    replaced = fit.membership_effects("age", covariates=score.rename("age"))
    np.testing.assert_allclose(replaced, expected)
    with pytest.raises(InputError, match="missing for curve 's059'.*drop_missing=True"):
        fit.membership_effects("score", covariates=score[1:])
    with pytest.raises(InputError, match="never matched by position"):
        fit.membership_effects("score", covariates={"score": score.to_numpy()})


def test_mistakes_are_named(known):
    fit = known[0]
    gaps = refit(fit, covariates=fit.curves.covariates.assign(family=[None, *"ab" * 29, "c"]))
    for words, call in {
        "same curves": lambda: fit.contrast(CASE, CASE),
        "No curve is in the group": lambda: fit.contrast({"group": "nobody"}, CASE),
        "no covariate 'child'": lambda: fit.contrast(CASE, CONTROL, subject="child"),
        "missing for the curves 's000'": lambda: gaps.contrast(CASE, CONTROL, subject="family"),
        "Did you mean 'group'": lambda: fit.membership_effects("grup"),
        "Add population=True": lambda: fit.trajectories("mean", subject="group"),
        "With population=True": lambda: fit.trajectories(0.5, population=True),
        "own peak": lambda: fit.peaks(curves="all", population=True),
        "one feature": lambda: Fit(synthetic(n_features=1)[0]).membership_effects("age"),
        "one dimension t": lambda: nonzero_ranges(fit.noise_variance()),
    }.items():
        with pytest.raises(InputError, match=words):
            call()


def test_ranges_follow_the_simultaneous_band():
    centre = np.array([[9, 9, 0, 0, -9, -9, 9, 2.2], np.zeros(8)])
    values = centre + np.random.default_rng(0).normal(size=(1, 4000, 2, 8))
    draws = xr.DataArray(values, dims=(*DRAWS, "at", "t"), coords={"t": np.arange(8.0)})
    assert band(draws)["lower"][0, 7] > 0
    assert nonzero_ranges(draws).to_numpy().tolist() == [[0, 0, 1, 1], [0, 4, 5, -1], [0, 6, 6, 1]]
    assert list(nonzero_ranges(draws.isel(at=1))) == ["start", "end", "sign"]


@pytest.mark.slow
def test_shuffled_groups_differ_one_time_in_twenty(known):
    from groups import shuffled

    rates = shuffled("", known[0], 400)
    assert 0.02 <= rates["effect"] <= 0.09 and 0.02 <= rates["band"] <= 0.09
