"""Several modes: their weights, their own convergence, and how they differ."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

from cafmmm import ConvergenceWarning, Fit
from cafmmm.plots.modes import plot_modes
from cafmmm.plots.report.figures import _chosen
from cafmmm.posterior.arviz import stacking_weights
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics import stacking
from cafmmm.posterior.diagnostics.differences import aligned_modes, mode_differences
from cafmmm.posterior.inference.groups import Groups
from tests.synthetic import synthetic_posterior

BUMP = 0.6 * (np.arange(8) == 6)  # in standardised coefficients; highest near 13 Hz


def with_second_mode(posterior, chains, behind, bump=0, swapped=()):
    """`chains` score `behind` less, with `bump` on each feature and two curves' z `swapped`."""
    sites, score = posterior.record.sites, posterior.record.stats["score"].copy()
    weights, z = sites["W"].copy(), sites["z"].copy()
    for chain in chains:
        shift = np.broadcast_to(bump, (posterior.n_features, weights.shape[-1]))
        weights[chain, :, :, 0] += np.linalg.inv(posterior.vertices[chain]) @ shift
        z[chain][:, list(swapped)] = z[chain][:, list(swapped)[::-1]]
        score[chain] -= behind
    record = replace(posterior.record, sites=sites | {"W": weights, "z": z}, stats={"score": score})
    return Posterior.identify(posterior.problem, posterior.priors, record)


def split_population(n_bumped, behind, draws=150):
    """Chain 0 suits most curves, and the other three only the last `n_bumped`."""
    posterior = with_second_mode(
        synthetic_posterior(error=0.002, draws=draws), [1, 2, 3], behind, BUMP
    )
    problem = posterior.problem
    y = problem.curves.y.reshape(40, -1).copy()
    y[40 - n_bumped :] += problem.scale * problem.basis.evaluate(posterior.grid) @ BUMP
    curves = problem.curves._replace(y=y.ravel())
    return Fit(replace(posterior, problem=replace(problem, curves=curves)))


@pytest.fixture(scope="module")
def quarter():
    return split_population(10, behind=100)


@pytest.mark.arviz
def test_stacking_maximises_the_log_score_of_the_mixture():
    rng = np.random.default_rng(0)
    elpd = rng.normal(size=(2, 60)) + np.c_[[0.3, 0]] + rng.normal(0, 2000, 60)
    grid = np.linspace(0.001, 0.999, 999)
    score = np.logaddexp(np.log(grid)[:, None] + elpd[0], np.log1p(-grid)[:, None] + elpd[1])
    share = grid[score.sum(axis=1).argmax()]
    weights = stacking_weights(np.vstack([elpd[0] - 900, elpd[1], elpd[0]]))
    np.testing.assert_allclose(weights, [0, 1 - share, share], atol=0.002)
    np.testing.assert_allclose(stacking_weights(elpd[[0, 0]]), 0.5)


def test_weights_follow_the_curves_and_not_the_chains(quarter):
    first, second = quarter.diagnose().modes
    assert (first.chains, second.chains) == ((0,), (1, 2, 3))
    assert (first.weight, second.weight) == pytest.approx((0.75, 0.25), abs=0.01)
    assert second.elpd_diff < -2 * second.se_diff < 0
    assert "clearly the best" in quarter.diagnose().advice
    assert "Mode 1: chains 1, 2, 3, score" in repr(quarter.diagnose())


def test_prediction_mixes_the_modes_by_their_weights(quarter):
    whole = quarter.predict(quarter.curves).log_density(average=True)
    parts = [quarter.mode(j).predict(quarter.curves).log_density(average=True) for j in (0, 1)]
    expected = logsumexp(parts, axis=0, b=np.c_[[0.75, 0.25]])
    assert np.abs(np.median(np.reshape(whole.values - expected, (4, 10)), axis=1)).max() < 0.1

    def mean(fit):
        return float(fit.posterior_predictive(t=[13]).mean())

    low, high = mean(quarter.mode(0)), mean(quarter.mode(1))
    assert (mean(quarter) - low) / (high - low) == pytest.approx(0.25, abs=0.15)


@pytest.mark.parametrize(("n_bumped", "behind"), [(10, 10), (20, 100)])
def test_a_small_lead_in_either_measure_settles_nothing(n_bumped, behind):
    assert "do not settle" in split_population(n_bumped, behind, 40).diagnose().advice


def test_each_mode_keeps_its_own_effect_on_memberships():
    posterior = synthetic_posterior(error=0.002, draws=400)
    order = posterior.z[0, 0, :, 0].argsort()
    covariates = {"id": posterior.problem.curves.ids, "x": posterior.z[0, 0, :, 0] > 0.5}
    covariates["x"] = 1.0 * covariates["x"]
    swapped = np.r_[order[1:6], order[-6:-1]]
    fit = Fit(with_second_mode(posterior, [1, 3], 50, BUMP, swapped))

    def effect(fit):
        draws = fit.membership_effects("x", covariates=pd.DataFrame(covariates))
        return draws.sel(term="x", feature=1).mean("draw").to_numpy()

    with pytest.warns(ConvergenceWarning, match=r"mixes 2 modes.*fit.mode\(0\)"):
        both = effect(fit)
    np.testing.assert_allclose(both[[0, 2]], effect(fit.mode(0)), atol=0.02)
    np.testing.assert_allclose(abs(both[[1, 3]]), abs(effect(fit.mode(1))), atol=0.02)
    assert abs(both[0] - both[1]) > 0.2
    # The report's groups take the same values, which are each mode's own.
    outcomes = Groups(fit._posterior, "group", None).outcomes
    np.testing.assert_allclose(outcomes.values, fit._posterior.z.mean(axis=1), atol=0.01)
    assert outcomes.reliability > 0.99


def test_criteria_say_that_they_mix_modes(quarter):
    with pytest.warns(ConvergenceWarning) as caught:
        quarter.criteria()
    assert any("mixes 2 modes" in str(one.message) for one in caught)


def test_many_curves_are_weighed_by_some_of_them(monkeypatch):
    seen = []

    def density(posterior):
        seen.append((posterior.problem.curves.ids, posterior.z.mean(axis=(0, 1))))
        return np.random.default_rng(0).normal(size=posterior.z.shape[:3])

    monkeypatch.setattr(stacking, "held_out_log_likelihood", density)
    monkeypatch.setattr(stacking, "_MOST_CURVES", 14)
    posterior = with_second_mode(synthetic_posterior(), [3], 50, BUMP)
    stacking.weighed_modes(posterior)
    np.testing.assert_array_equal(seen[0][0], posterior.problem.curves.ids[::3])
    np.testing.assert_allclose(seen[0][1], posterior.z[:3, :, ::3].mean(axis=(0, 1)))


def test_one_mode_has_all_the_weight_and_costs_nothing(monkeypatch):
    monkeypatch.setattr(stacking, "held_out_log_likelihood", None)
    posterior = synthetic_posterior(error=0.002)
    (mode,) = (diagnosis := Fit(posterior).diagnose()).modes
    assert (mode.weight, mode.max_rhat, mode.converged) == (1, diagnosis.max_rhat, False)
    assert stacking.stacked(posterior) is posterior
    assert "Modes" not in [title for title, *_ in _chosen(posterior, None)]


def test_each_mode_is_judged_within_itself(quarter):
    assert "has not converged within itself" in quarter.diagnose().advice
    fit = Fit(with_second_mode(synthetic_posterior(error=0.002, draws=700), [3], 50, BUMP))
    best, alone = fit.diagnose().modes[0], fit.mode(0).diagnose()
    assert (best.converged, best.max_rhat, best.min_ess) == (True, alone.max_rhat, alone.min_ess)
    assert fit.diagnose().verdict == "several modes"
    assert "has converged within itself" in fit.diagnose().advice


@pytest.mark.parametrize("n_features", [2, 3])
def test_the_curves_and_features_that_differ_are_named(n_features):
    posterior = synthetic_posterior(n_features=n_features, error=0.002, draws=30)
    share = posterior.z[0, 0, 5:, 0]
    swapped = [5 + share.argmin(), 5 + share.argmax()]
    # Large enough that the second mode, on its own, has its features in another order.
    bump = np.outer(np.arange(n_features) == 0, -100 * BUMP)
    two = with_second_mode(posterior, [2], 50, bump, swapped)
    best, other = aligned_modes(two)
    alone = [Fit(two).mode(j)._posterior.z[0, 0, :n_features].argmax(1) for j in (0, 1)]
    assert not np.array_equal(*alone)
    np.testing.assert_allclose(other.z[:n_features], two.z[0, 0, :n_features], atol=0.1)
    assert sorted(other.moved) == sorted(swapped) and not len(best.moved)
    (text,) = mode_differences(two)
    assert "for 2 of 40 curves" in text and all(f"'s{row:03d}'" in text for row in swapped)
    bumped = 1 + two.z[0, 0, posterior.z[0, 0, :, 0].argmax()].argmax()  # as the whole fit has it
    assert text.count("The mean of feature") == 1 and f"The mean of feature {bumped}" in text
    assert "most at frequency = 13" in text and "lower" in text


def test_the_figure_shows_each_mode(quarter):
    assert "Modes" in [title for title, *_ in _chosen(quarter._posterior, None)]
    *means, shares = plot_modes(quarter._posterior)
    for k, ax in enumerate(means):
        for j, line in enumerate(ax.lines):
            drawn = quarter.mode(j).means(t=line.get_xdata()).isel(at=0, feature=k)
            np.testing.assert_allclose(line.get_ydata(), drawn.median(("chain", "draw")), atol=0.02)
    assert [len(ax.lines) for ax in means] == [2, 2]
    assert shares.collections[0].get_offsets().shape == (40, 2)
    assert shares.get_legend().get_texts()[0].get_text() == "0 (weight 0.75)"
    plt.close("all")
