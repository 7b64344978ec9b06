"""Both likelihoods, and the algebra under them, against dense computations on the points."""

import numpy as np
import pytest
from scipy import stats

from cafmmm.model import likelihood
from cafmmm.model.batched import inverse_root
from cafmmm.model.inputs import Data, Points
from cafmmm.model.memberships import from_logits, log_dirichlet_constant, to_logits
from cafmmm.model.scores import Scores
from cafmmm.model.state import from_sites
from tests.model.compiled import run
from tests.model.paper import CASES


def dense_curves(case, sites):
    """Each curve's y, its mean and its (n_i, M) eigenfunctions, term by term as in the paper."""
    problem, design = case.problem, case.problem.statistics()
    curves, z = problem.curves, sites.get("z", np.ones((case.n_curves, 1)))
    for i in range(case.n_curves):
        own = slice(*curves.offsets[i : i + 2])
        basis, mean, eigenfunctions = problem.basis.evaluate(curves.t[own]), 0.0, 0.0
        for k, weight in enumerate(z[i]):
            nu, phi = sites["nu"][k], sites["phi"][k]
            if "eta" in sites:
                nu = nu + design.x[i, 1:] @ sites["eta"][k]
            if "xi" in sites:
                phi = phi + design.x_cov[i, 1:] @ sites["xi"][k]
            mean = mean + weight * basis @ nu
            eigenfunctions = eigenfunctions + weight * basis @ phi.T
        yield curves.y[own], mean, eigenfunctions


@pytest.mark.parametrize("name", ["shared", "gaps", "ragged", "one feature"])
def test_likelihoods_and_scores_equal_dense_computations(name):
    case = CASES[name]
    sites = {site: value[0] for site, value in case.draw(np.random.default_rng(0), 1).items()}

    def compute(sites, data):
        s = from_sites(sites)
        collapsed = likelihood.collapse(
            data, likelihood.inner_products(data, s.W, 1 / s.sigma2), s.z
        )
        return (
            likelihood.conditional_log_likelihood(data, s.W, s.z, s.chi, s.sigma2),
            likelihood.marginal_log_likelihood(data, s.W, s.z, s.sigma2),
            collapsed.scores(),
            collapsed.root,
        )

    conditional, marginal, chi, root = run(compute, sites, Data.build(case.problem.statistics()))
    for i, (y, mean, phi) in enumerate(dense_curves(case, sites)):
        noise = sites["sigma2"] * np.eye(len(y))
        given = stats.multivariate_normal(mean + phi @ sites["chi"][i], noise)
        integrated = stats.multivariate_normal(mean, noise + phi @ phi.T)
        assert conditional[i] == pytest.approx(given.logpdf(y), rel=1e-10)
        assert marginal[i] == pytest.approx(integrated.logpdf(y), rel=1e-10)
        gain = np.linalg.solve(integrated.cov, phi).T
        np.testing.assert_allclose(chi[:, i], gain @ (y - mean), atol=1e-10)
        covariance = np.eye(case.n_eigen) - gain @ phi
        on_host = Scores.given(np.eye(len(y)), phi, (y - mean)[:, None], sites["sigma2"])
        np.testing.assert_allclose(on_host.mean()[:, 0], chi[:, i], atol=1e-10)
        np.testing.assert_allclose(
            on_host.precision @ covariance, noise[0, 0] * np.eye(len(chi)), atol=1e-10
        )
        np.testing.assert_allclose(root[..., i].T @ root[..., i], covariance, atol=1e-10)


def test_points_are_in_the_units_of_the_statistics():
    case = CASES["gaps"]
    problem = case.problem.build(case.problem.curves, "x", basis=case.basis, standardize=True)
    points, data = Points.build(problem), Data.build(problem.statistics())
    assert problem.scale != 1 and problem.offset.any()
    projection, sum_squares = case.reduce(points.y[None])
    np.testing.assert_allclose(projection[0], data.projection, atol=1e-7)
    np.testing.assert_allclose(sum_squares[0], data.sum_squares, atol=1e-7)


@pytest.mark.parametrize("size", [1, 2, 7])
def test_inverse_root_is_the_inverse_of_the_cholesky_factor(size):
    rng = np.random.default_rng(size)
    # Rows of very different sizes, as a curve's eigenfunctions are.
    factors = rng.standard_normal((5, size, size + 2)) * np.logspace(4, -4, size)[:, None]
    matrices = factors @ factors.mT
    root, log_det = run(inverse_root, np.moveaxis(matrices, 0, -1))
    root = np.moveaxis(root, -1, 0)
    assert not np.triu(root, 1).any()
    np.testing.assert_allclose(root @ np.linalg.cholesky(matrices) - np.eye(size), 0, atol=1e-9)
    np.testing.assert_allclose(log_det, -np.linalg.slogdet(matrices)[1] / 2, atol=1e-9)


def test_logits_round_trip_at_the_faces_of_the_simplex():
    z = np.array([[0.2, 0.3, 0.5], [1e-200, 1.0, 1e-30], [0.5, 0.5, 1e-300]]).T
    np.testing.assert_allclose(run(lambda z: from_logits(to_logits(z)), z), z, rtol=1e-12)


def test_dirichlet_constant():
    alpha, z = np.array([0.05, 2.0, 30.0]), np.array([0.1, 0.2, 0.7])
    density = run(log_dirichlet_constant, alpha[:, None])[0] + (alpha - 1) @ np.log(z)
    assert density == pytest.approx(stats.dirichlet(alpha).logpdf(z), rel=1e-12)
