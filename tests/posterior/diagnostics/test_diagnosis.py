from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import chi2, f, invgamma, multivariate_normal, multivariate_t

from cafmmm import Curves, Fit, InputError, Model, load, simulate
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics import thresholds
from cafmmm.posterior.diagnostics.adequacy import feature_warnings, model_notes
from cafmmm.posterior.diagnostics.one_feature import (
    gain_outside_basis,
    gain_over_one_feature,
    one_feature_fit,
)
from tests.synthetic import synthetic, synthetic_posterior


def changed(posterior, *, stats=None, info=None, **sites):
    old = posterior.record
    record = replace(
        old,
        sites=old.sites | sites,
        stats=old.stats | (stats or {}),
        info=replace(old.info, **info or {}),
    )
    return Posterior.identify(posterior.problem, posterior.priors, record)


def sound(**options):
    """A posterior about as close to the truth as a real one."""
    return synthetic_posterior(error=0.002, **options)


def test_a_good_fit_has_nothing_to_warn_of():
    fit = Fit(sound(draws=600))
    diagnosis = fit.diagnose()
    assert (diagnosis.verdict, diagnosis.warnings, diagnosis.notes) == ("converged", (), ())
    assert diagnosis.max_rhat <= 1.01 and diagnosis.min_ess >= 400
    assert "Verdict: converged" in repr(diagnosis)
    assert fit.mode(0).memberships().equals(fit.memberships())


def test_a_short_run_needs_more_draws_and_tells_how_it_ended():
    diagnosis = Fit(changed(sound(draws=60), info={"stopped": "interrupted"})).diagnose()
    assert diagnosis.verdict == "needs more draws"
    assert "fit.extend()" in diagnosis.warnings[0] and "--max-sweeps" in diagnosis.warnings[0]
    assert "interrupted after 60 draws" in diagnosis.notes[0]


def test_an_answer_that_an_earlier_release_gave_up_is_mentioned(tmp_path):
    rival = {"behind": 12.0, "correlation": 0.47}
    Fit(changed(sound(draws=600), info={"runner_up": rival})).save(tmp_path / "fit.nc")
    diagnosis = load(tmp_path / "fit.nc").diagnose()
    assert (diagnosis.verdict, diagnosis.warnings) == ("converged", ())
    assert "from other answers" in " ".join(diagnosis.notes)


@pytest.mark.parametrize("rho", [0.99, 1])
def test_wandering_chains_are_not_taken_for_modes(rho):
    posterior = sound(draws=200)
    rng = np.random.default_rng(0)
    weights, z = posterior.record.sites["W"], posterior.z
    steps = lfilter([1], [1, -rho], rng.normal(size=(4, 200, 1, *weights.shape[3:])), axis=1)
    drift = lfilter([1], [1, -rho], rng.normal(size=z.shape), axis=1)
    z = z * np.exp(0.02 * drift)
    z = z / z.sum(axis=3, keepdims=True) @ posterior.vertices
    wandering = changed(posterior, W=weights + 0.01 * steps, z=z)
    diagnosis = Fit(wandering).diagnose()
    assert diagnosis.verdict == "not converged"


def test_modes_are_listed_and_can_be_taken(tmp_path):
    posterior = sound(draws=700)
    z, score = posterior.record.sites["z"].copy(), posterior.record.stats["score"].copy()
    z[1, :, 10:] = z[1, :, :9:-1]
    score[1] -= 500
    fit = Fit(changed(posterior, z=z, stats={"score": score}))
    diagnosis = fit.diagnose()
    assert diagnosis.verdict == "several modes"
    assert [mode.chains for mode in diagnosis.modes] == [(0, 2, 3), (1,)]
    assert diagnosis.modes[0].score - diagnosis.modes[1].score == pytest.approx(500, abs=2)
    assert "Mode 1: chain 1" in repr(diagnosis)

    fit.mode(0).save(tmp_path / "mode.nc")
    best = load(tmp_path / "mode.nc")
    np.testing.assert_allclose(best.memberships(), posterior.z[[0, 2, 3]])
    assert best.diagnose().verdict == "converged"
    assert "chains 0, 2, 3 of 4" in best.diagnose().notes[0]
    assert "3 of 4 chains" in repr(best)
    with pytest.raises(InputError, match="no mode 2"):
        fit.mode(2)


def test_two_features_that_are_really_one_get_a_warning(monkeypatch):
    monkeypatch.setattr(thresholds, "SCORE_ERROR", np.inf)  # so that the integral judges
    # The features differ by a constant curve and z is Gaussian: it is just one more factor.
    one = sound(n_features=1, n_curves=150, n_eigen=3, draws=10)
    two = sound(n_curves=150, draws=10)
    _, truth = synthetic(n_features=1, n_curves=150, n_eigen=3, draws=1)
    weights = np.concatenate([truth.mean_coefficients[0], truth.loadings[0, :2, 0]])
    weights = np.stack([weights, weights])
    weights[:, 0] += np.array([[3.5], [-3.5]]) * truth.loadings[0, 2, 0]
    share = (0.5 + truth.chi[:, 2] / 7).clip(0, 1)
    sites = {
        "W": np.tile(weights, (4, 10, 1, 1, 1)),
        "z": np.tile(np.c_[share, 1 - share], (4, 10, 1, 1)),
        "alpha": np.full((4, 10, 2), 5.6),  # gives z the same variance
        "sigma2": one.sigma2,
    }
    disguised = changed(replace(two, problem=one.problem), **sites)
    assert "do not support 2 features" in " ".join(Fit(disguised).diagnose().warnings)
    assert not list(feature_warnings(two))


@pytest.mark.parametrize("options", [{}, {"gaps": True, "covariance_formula": "age"}])
def test_the_one_feature_fit_reaches_the_dense_maximum(options):
    posterior, truth = synthetic(n_features=1, n_curves=60, draws=1, **options)
    problem, data, curves = posterior.problem, posterior.statistics, posterior.problem.curves

    def dense(weights, sigma2):
        total = 0
        for i in range(60):
            points = slice(*curves.offsets[i : i + 2])
            basis = problem.basis.evaluate(curves.t[points])
            y = (curves.y[points] - basis @ problem.offset) / problem.scale
            factors = data.x_cov[i] @ weights[2:].reshape(2, -1, 8) @ basis.T
            covariance = factors.T @ factors + sigma2 * np.eye(len(y))
            total += multivariate_normal.logpdf(y, basis @ (data.x[i] @ weights[:2]), covariance)
        return total

    true = np.vstack([truth.mean_coefficients[0], truth.loadings[0].reshape(-1, 8)])
    start = true + np.random.default_rng(0).normal(0, 0.1, true.shape)
    weights, sigma2, maximum = one_feature_fit(data, start, 1.0)
    assert maximum == pytest.approx(dense(weights, sigma2), abs=0.05)
    assert 0 < maximum - dense(true, truth.sigma2) < true.size


def heavy_tailed(scaled, **options):
    """One feature's posterior, on curves with a t(4) scale. Also the true weights and sigma²."""
    posterior, truth = synthetic(n_features=1, n_curves=150, draws=2, **options)
    problem, data, rng = posterior.problem, posterior.statistics, np.random.default_rng(0)
    owner = np.repeat(range(150), data.n_points)
    sd = np.sqrt(4 / rng.chisquare(4, 150))
    chi = sd[:, None] * rng.normal(size=(150, 2))
    own = data.x @ truth.mean_coefficients[0] + chi @ truth.loadings[0, :, 0]
    y = (problem.basis.evaluate(problem.curves.t) * own[owner]).sum(axis=1)
    y += np.sqrt(truth.sigma2) * rng.normal(size=len(y)) * (sd[owner] if scaled == "curves" else 1)
    y = y * problem.scale + problem.offset[0]
    posterior = replace(posterior, problem=replace(problem, curves=problem.curves._replace(y=y)))
    true = np.vstack([truth.mean_coefficients[0], truth.loadings[0, :, 0]])
    return posterior, true, truth.sigma2


@pytest.mark.parametrize("scaled", ["curves", "scores"])
def test_the_heavy_tailed_rival_reaches_the_dense_maximum(scaled):
    posterior, true, variance = heavy_tailed(scaled)
    problem, data = posterior.problem, posterior.statistics
    basis = problem.basis.evaluate(posterior.grid)
    y = (problem.curves.y.reshape(150, -1) - problem.offset[0]) / problem.scale

    def dense(weights, sigma2, freedom):
        left, factors = y - data.x @ weights[:2] @ basis.T, weights[2:] @ basis.T
        smooth, noise = factors.T @ factors, sigma2 * np.eye(25)
        if scaled == "curves":
            return multivariate_t.logpdf(left, shape=smooth + noise, df=freedom).sum()
        scales = invgamma.ppf((np.arange(300) + 0.5) / 300, freedom / 2, scale=freedom / 2)
        parts = [multivariate_normal.pdf(left, cov=s * smooth + noise) for s in scales]
        return np.log(np.mean(parts, axis=0)).sum()

    gaussian = one_feature_fit(data, true + 0.05, 1.0)
    weights, sigma2, maximum = one_feature_fit(data, *gaussian[:2], scaled)
    assert maximum == pytest.approx(max(dense(weights, sigma2, v) for v in (3, 4, 6)), abs=1)
    assert 0 < maximum - dense(true, variance, 4) < true.size
    assert maximum > gaussian[2] + 10


@pytest.mark.parametrize("gaps", [False, True])
def test_the_gain_outside_the_basis_is_that_of_f_over_chi_squared(gaps):
    posterior = heavy_tailed("curves", gaps=gaps)[0]
    curves, basis = posterior.problem.curves, posterior.problem.basis
    pairs = zip(*(np.split(x, curves.offsets[1:-1]) for x in (curves.t, curves.y)), strict=True)
    fits = [(y, b := basis.evaluate(t), np.linalg.lstsq(b, y, rcond=1e-5)) for t, y in pairs]
    squares = np.array([np.sum((y - b @ found[0]) ** 2) for y, b, found in fits])
    n = np.array([len(y) - found[2] for y, _, found in fits])
    scales = squares.sum() / n.sum() * np.geomspace(1, 0.1, 200)[:, None]
    heavy = max(f.logpdf(squares, n, df, scale=n * scales).sum(axis=1).max() for df in (3, 4, 6))
    expected = heavy - chi2.logpdf(squares, n, scale=scales[0]).sum()
    assert gain_outside_basis(posterior.statistics) == pytest.approx(expected, abs=0.1)
    assert expected > 100 and gain_outside_basis(heavy_tailed("scores")[0].statistics) < 3


@pytest.mark.parametrize("scaled", ["curves", "scores"])
def test_features_that_only_beat_a_gaussian_rival_get_a_warning(scaled, monkeypatch):
    monkeypatch.setattr(thresholds, "SCORE_ERROR", 0)
    one, true, variance = heavy_tailed(scaled, gaps=True)
    level = one_feature_fit(one.statistics, true, variance, scaled)[2] - true.size / 2
    level -= gain_outside_basis(one.statistics)  # which no Gaussian fit can have
    sites = {"W": np.tile(true, (4, 2, 2, 1, 1)), "sigma2": one.sigma2}
    two = replace(sound(n_curves=150, draws=2), problem=one.problem)
    for lead, warned in ((0, True), (40, False)):
        fitted = changed(two, stats={"score": np.full((4, 2), level + lead)}, **sites)
        assert gain_over_one_feature(fitted).value == pytest.approx(lead, abs=8)
        assert ("with heavy tails" in " ".join(feature_warnings(fitted))) == warned


def test_constant_memberships_and_empty_features_get_a_warning():
    posterior = sound(draws=20, n_features=3)
    z = posterior.z
    noise = np.random.default_rng(0).dirichlet(np.ones(3), z.shape[:3])
    rare = z * [1, 1, 0.001]
    outlier = (rare / rare.sum(axis=3, keepdims=True)).clip(1e-9)
    scarce = z * [1, 1, 0.02] + (z[..., 2:] * [0.49, 0.49, 0])
    for raw, message in [
        (0.33 + 0.01 * z, "nearly constant"),
        (noise, "nearly constant"),
        (scarce, "feature is empty"),
        (outlier / outlier.sum(axis=3, keepdims=True), "nearly empty"),
    ]:
        assert message in " ".join(feature_warnings(changed(posterior, z=raw)))


def test_too_few_eigenfunctions_are_noticed():
    posterior, truth = synthetic(n_eigen=2, draws=5, error=0.002)
    assert not list(model_notes(posterior))
    kept = np.concatenate([truth.mean_coefficients, truth.loadings[:, :1, 0]], axis=1)
    weights = np.linalg.solve(posterior.vertices, kept.reshape(2, -1)).reshape(4, 5, *kept.shape)
    assert "n_eigen = 1 looks too small" in next(model_notes(changed(posterior, W=weights)))


def test_clusters_are_noticed():
    posterior = sound(draws=5)
    assert not list(model_notes(posterior))
    clustered = changed(posterior, alpha=posterior.record.sites["alpha"] / 30)
    assert "more like clusters" in " ".join(model_notes(clustered))


def test_failed_conditions_of_the_lemma_are_named():
    posterior = sound(draws=5)
    clusters = changed(posterior, z=posterior.z[0, 0].round() @ posterior.vertices)
    assert "has rank 2, not 3" in " ".join(model_notes(clusters))
    few_points = posterior.problem.curves.between(6, 8)
    sparse = replace(posterior, problem=replace(posterior.problem, curves=few_points))
    assert "40 of 40 curves have no more points than the 8" in " ".join(model_notes(sparse))


def test_text_stays_text_in_html():
    posterior = sound(draws=5)
    data = posterior.problem.curves
    curves = Curves(data.ids, data.t, data.y, data.offsets, data.covariates, source="<b>x</b>.csv")
    fit = Fit(replace(posterior, problem=replace(posterior.problem, curves=curves)))
    assert "&lt;b&gt;x" in fit._repr_html_()
    assert "&lt;i&gt;" in replace(fit.diagnose(), notes=("<i>",))._repr_html_()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cafmmm.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("true_features", [1, 2])
def test_real_fits_warn_exactly_when_one_feature_is_the_truth(true_features, seed):
    curves = simulate.mixture(60, n_features=true_features, seed=seed).curves
    fit = Model("x1", n_eigen=2).fit(curves, chains=2, draws=100, progress=False)
    warned = "do not support 2 features" in " ".join(fit.diagnose().warnings)
    assert warned == (true_features == 1)


def test_chains_that_an_earlier_release_copied_are_mentioned(tmp_path):
    restarts = [{"chains": [3], "behind": 61.2}, {"chains": [1, 3], "behind": 25.0}]
    info = {"found_by": 1, "chains": 4, "extra_searches": [0, 3, 3, 3], "restarts": restarts}
    Fit(changed(sound(draws=600), info=info)).save(tmp_path / "fit.nc")
    notes = " ".join(load(tmp_path / "fit.nc").diagnose().notes)
    assert "R-hat is less strict" in notes
    assert "less strict" not in " ".join(Fit(sound(draws=600)).diagnose().notes)
