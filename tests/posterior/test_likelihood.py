import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from cafmmm.posterior.likelihood import CurveLikelihood, curve_log_likelihood, new_subjects
from cafmmm.sampling.runtime import compilation
from tests.posterior.dense import DenseCurve, with_sites
from tests.synthetic import synthetic_posterior

FIRST = (0, 0)


def small(**options):
    return synthetic_posterior(**({"chains": 1, "draws": 4, "error": 1e-6} | options))


def dense_curves(posterior, count=8):
    return [DenseCurve(posterior, FIRST, i) for i in range(count)]


def sampled_log_marginal(curve, centre, rng, n=8000):
    """Adaptive importance sampling with a t density in z, mixed with the prior."""
    prior, mean, shape = stats.dirichlet(curve.alpha), centre[:-1], 1e-3 * np.eye(len(centre) - 1)
    for size in (n // 8, n // 8, n // 8, n):
        proposal = stats.multivariate_t(mean, shape, df=4)
        free = np.vstack([proposal.rvs(size, rng), prior.rvs(size, rng)[:, :-1]])
        z = np.column_stack([free, 1 - free.sum(axis=1)])
        z = z[(z > 0).all(axis=1)]
        log_prior = prior.logpdf(z.T)
        logs = curve.log_density(z) + log_prior
        logs -= np.logaddexp(log_prior, proposal.logpdf(z[:, :-1]))
        weights = np.exp(logs - logs.max())
        mean = np.average(z[:, :-1], axis=0, weights=weights)
        shape = 0.1 * shape + np.cov(z[:, :-1].T, aweights=weights, ddof=0)
    return logsumexp(logs) - np.log(n)


@pytest.mark.parametrize(
    ("noise_sd", "alpha", "z_sd"),
    [
        (0.1, (1.2, 1.2), (1e-3, 0.03)),
        (0.001, (0.5, 2.0), (1e-5, 1e-4)),
        (5.0, (0.05, 0.3), (0.03, 0.5)),
        (1.0, (0.02, 0.02), (0.01, 0.2)),
        (30.0, (40.0, 20.0), (0.03, 0.1)),
    ],
)
def test_two_features_match_a_dense_integral(noise_sd, alpha, z_sd):
    posterior = with_sites(small(noise_sd=noise_sd), alpha=alpha)
    curves = dense_curves(posterior)
    grids = [curve.grid() for curve in curves]
    spreads = [np.cov(z[:, 0], aweights=np.exp(w - w.max()), ddof=0) ** 0.5 for z, w in grids]
    assert z_sd[0] < np.median(spreads) < z_sd[1]
    expected = [logsumexp(weights) for _, weights in grids]
    np.testing.assert_allclose(curve_log_likelihood(posterior)[0, 0, :8], expected, atol=0.005)


@pytest.mark.parametrize("noise_sd", [0.002, 0.1, 1.0])
def test_curves_at_an_edge_with_a_small_alpha(noise_sd):
    posterior = small(noise_sd=noise_sd)
    raw = posterior.record.sites["W"]
    identified = (posterior.vertices @ raw.reshape(1, 4, 2, -1)).reshape(raw.shape)
    posterior = with_sites(posterior, W=identified, z=posterior.z, alpha=(0.05, 0.4))
    assert posterior.record.sites["z"][0, 0, :2].min(axis=1).max() < 1e-4
    expected = [curve.log_marginal(1500) for curve in dense_curves(posterior, 2)]
    np.testing.assert_allclose(curve_log_likelihood(posterior)[0, 0, :2], expected, atol=0.01)


def test_a_membership_with_two_modes():
    # With equal means and opposite loadings, z and 1 - z explain a curve equally well.
    posterior = small(noise_sd=0.1)
    raw = posterior.record.sites["W"]
    W = np.repeat(raw.mean(axis=2, keepdims=True), 2, axis=2)
    W[:, :, :, 2:] = (raw[:, :, :1, :2] - raw[:, :, 1:, :2]) * np.array([2, -2])[:, None, None]
    posterior = with_sites(posterior, W=W, sigma2=0.01, alpha=(3, 3))
    grids = [curve.grid(600) for curve in dense_curves(posterior)]
    dips = [w.max() - w[np.abs(z[:, 0] - 0.5).argmin()] for z, w in grids]
    assert np.median(dips) > 5
    expected = [logsumexp(weights) for _, weights in grids]
    np.testing.assert_allclose(curve_log_likelihood(posterior)[0, 0, :8], expected, atol=0.05)


def check_against_sampling(posterior, tolerance, n=4000):
    rng, z = np.random.default_rng(0), posterior.record.sites["z"][FIRST]
    curves = dense_curves(posterior, 6)
    expected = [sampled_log_marginal(curve, z[i], rng, n) for i, curve in enumerate(curves)]
    errors = curve_log_likelihood(posterior)[0, 0, :6] - expected
    assert np.sqrt(np.mean(errors**2)) < tolerance


@pytest.mark.parametrize(("noise_sd", "alpha"), [(0.002, 1.0), (0.3, 0.5), (6.0, 0.2)])
def test_three_features_with_gaps_and_a_covariance_formula(noise_sd, alpha):
    posterior = small(n_features=3, gaps=True, covariance_formula="dose", noise_sd=noise_sd)
    check_against_sampling(with_sites(posterior, alpha=alpha), 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("n_features", [4, 5, 6])
@pytest.mark.parametrize(("noise_sd", "alpha"), [(0.02, 1.0), (6.0, 0.3)])
def test_many_features(n_features, noise_sd, alpha):
    posterior = small(n_features=n_features, noise_sd=noise_sd, n_eigen=1)
    # In five dimensions, the reference itself errs by 0.4 with 4,000 samples.
    check_against_sampling(with_sites(posterior, alpha=alpha), 0.15, n=30_000)


def test_one_feature_is_a_gaussian():
    posterior = small(n_features=1)
    expected = [curve.log_density(np.ones(1)) for curve in dense_curves(posterior)]
    np.testing.assert_allclose(curve_log_likelihood(posterior)[0, 0, :8], expected, atol=1e-4)


def test_a_search_finds_what_the_draws_own_memberships_do():
    posterior = small(n_features=3, gaps=True, covariance_formula="dose", noise_sd=0.02)
    found, *_ = new_subjects(posterior, posterior.statistics, np.random.default_rng(0))
    np.testing.assert_allclose(found, curve_log_likelihood(posterior), atol=0.3)


def test_results_repeat_and_other_draws_compile_nothing():
    first = curve_log_likelihood(small())
    compiled = compilation._slot.cache_info().misses
    np.testing.assert_array_equal(curve_log_likelihood(small()), first)
    posterior = small(chains=2, draws=7, seed=1)
    assert curve_log_likelihood(posterior) is curve_log_likelihood(posterior)
    assert compilation._slot.cache_info().misses == compiled
    assert first.dtype == np.float64


def test_nearby_numbers_of_curves_share_a_program():
    posterior = small()
    whole = curve_log_likelihood(posterior)
    compiled = []
    for rows in ([7], [30, 2, 11]):
        some = posterior.problem.statistics(posterior.problem.curves.select(rows))
        found, *_ = new_subjects(posterior, some, np.random.default_rng(0))
        np.testing.assert_allclose(found, whole[:, :, rows], atol=0.01)
        compiled.append(compilation._slot.cache_info().misses)
    assert compiled[0] == compiled[1]

    def width(n_curves, **options):
        posterior = small(n_curves=n_curves, **options)
        return len(CurveLikelihood(posterior, posterior.statistics)._rows)

    assert 300 <= width(300) == width(320) < 1.25 * 300
    assert width(20, n_features=5, draws=200) == 24  # repeats would cost more than compiling


def test_importing_does_not_import_jax():
    code = "import sys, cafmmm.api.selection; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_an_empty_feature_changes_no_density_however_large_it_is():
    two = with_sites(small(noise_sd=0.1), alpha=(1.2, 1.2))
    sites, three = two.record.sites, small(noise_sd=0.1, n_features=3)
    empty = 1e5 * np.random.default_rng(0).normal(size=sites["W"][:, :, :1].shape)
    three = with_sites(
        replace(two, record=three.record, vertices=three.vertices),
        W=np.concatenate([sites["W"], empty], axis=2),
        z=np.pad(sites["z"], [(0, 0)] * 3 + [(0, 1)], constant_values=1e-30),
        sigma2=sites["sigma2"],
        alpha=(1.2, 1.2, 0.002),
    )
    np.testing.assert_allclose(curve_log_likelihood(three), curve_log_likelihood(two), atol=0.5)
