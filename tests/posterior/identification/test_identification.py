from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog, minimize
from scipy.spatial import ConvexHull

from cafmmm.data.curves import Curves
from cafmmm.data.problem import Problem
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.identification import labels
from cafmmm.posterior.identification.simplex import enclosing_vertices
from tests.synthetic import synthetic, synthetic_posterior


@pytest.mark.parametrize("n_features", [1, 2, 3, 4, 5])
def test_identification_keeps_curves_and_undoes_stretching_and_switching(n_features):
    posterior, truth = synthetic(n_features=n_features, n_curves=80, draws=10, error=0.002)
    raw = posterior.record.sites
    before = np.einsum("hdnk,hdkjp->hdnjp", raw["z"], raw["W"])
    after = np.einsum("hdnk,hdkqp->hdnqp", posterior.z, posterior.mean_coefficients)
    np.testing.assert_allclose(after, before[:, :, :, :2], atol=1e-6)
    after = np.einsum("hdnk,hdkmp->hdnmp", posterior.z, posterior.loadings[:, :, :, :, 0])
    np.testing.assert_allclose(after, before[:, :, :, 2:], atol=1e-6)
    assert posterior.z.min() >= 0
    np.testing.assert_allclose(posterior.z.sum(axis=3), 1)
    assert np.abs(posterior.z - truth.z).max() < 0.05
    if n_features > 1:
        assert (posterior.z.min(axis=2) == 0).all()


def brute_force_area(points):
    """The least area over the directions of three supporting lines: a search, then a polish."""

    def area(angles):
        normals = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
        support = (normals @ points.T).max(axis=-1)
        sines = np.sin(np.roll(angles, -2, axis=-1) - np.roll(angles, -1, axis=-1))
        closed = (sines > 1e-6).all(axis=-1)
        product = np.where(closed, sines.prod(axis=-1), 1)
        return np.where(closed, (support * sines).sum(axis=-1) ** 2 / (2 * product), 1e9)

    edges = ConvexHull(points).equations
    angles = np.r_[np.linspace(-np.pi, np.pi, 40), np.arctan2(edges[:, 1], edges[:, 0])]
    tried = np.array(list(combinations(np.sort(angles), 3)))
    best = tried[np.argsort(area(tried))[:3]]
    return min(minimize(area, start, method="Nelder-Mead", tol=1e-9).fun for start in best)


@pytest.mark.parametrize("concentration", [0.3, 1, 20])
@pytest.mark.parametrize("n_curves", [3, 4, 7, 60])
def test_triangle_is_the_smallest(concentration, n_curves):
    z = np.random.default_rng(n_curves).dirichlet(np.full(3, concentration), (2, n_curves))
    for points, vertices in zip(z, enclosing_vertices(z), strict=True):
        assert (points @ np.linalg.inv(vertices)).min() > -1e-9
        area = abs(np.linalg.det(vertices)) / 2
        assert area == pytest.approx(brute_force_area(points[:, :2]), rel=1e-6)


def test_triangle_around_a_square_has_twice_its_area():
    square = np.array([[0.1, 0.1, 0.8], [0.3, 0.1, 0.6], [0.3, 0.3, 0.4], [0.1, 0.3, 0.6]])
    assert abs(np.linalg.det(enclosing_vertices(square[None])[0])) / 2 == pytest.approx(0.08)


@pytest.mark.parametrize(("n_features", "n_curves"), [(4, 50), (4, 1000), (6, 120)])
def test_no_linear_program_finds_a_smaller_simplex_nearby(n_features, n_curves):
    z = np.random.default_rng(0).dirichlet(np.full(n_features, 2), (2, n_curves))
    identity = np.eye(n_features)
    for inside in z @ np.linalg.inv(enclosing_vertices(z)):
        np.testing.assert_allclose(inside.min(axis=0), 0, atol=1e-12)
        # The first-order gain in log volume of any change I + E that keeps the points inside.
        best = linprog(
            -identity.ravel(),
            A_ub=-np.kron(inside, identity),
            b_ub=inside.ravel(),
            A_eq=np.kron(identity, np.ones(n_features)),
            b_eq=np.zeros(n_features),
            bounds=(-0.01, 0.01),
        )
        assert -best.fun < 1e-4


@pytest.mark.parametrize("n_features", [2, 3, 4, 5])
def test_degenerate_memberships_are_identified_without_error(n_features):
    posterior = synthetic_posterior(n_features=n_features, chains=1, draws=8)
    rng = np.random.default_rng(0)
    z = posterior.record.sites["z"].copy()
    corners = np.eye(n_features)
    z[0, 0] = 1 / n_features
    z[0, 1] = corners[0]
    z[0, 2] = rng.dirichlet([1, 1], 40) @ corners[:2]
    z[0, 3] = corners[np.arange(40) % n_features]
    for draw, size in [(4, 1e-9), (5, 2e-5), (6, 1e-3)]:
        z[0, draw] = (1 - size) / n_features + size * z[0, draw]
    record = replace(posterior.record, sites=posterior.record.sites | {"z": z})
    again, twice = (Posterior.identify(posterior.problem, posterior.priors, record) for _ in "12")
    assert again.z.min() >= 0
    np.testing.assert_allclose(again.z @ again.vertices, z, atol=1e-7)
    np.testing.assert_array_equal(again.vertices, twice.vertices)


@pytest.mark.parametrize("n_features", [2, 3, 4])
def test_feature_order_depends_on_neither_the_draws_nor_the_units(n_features):
    first, second = (
        synthetic_posterior(n_features=n_features, draws=10, draw_seed=seed) for seed in (1, 2)
    )
    np.testing.assert_allclose(first.z.mean(axis=(0, 1)), second.z.mean(axis=(0, 1)), atol=0.05)

    old = first.problem.curves
    covariates = old.covariates.assign(age=old.covariates["age"] * 12)
    curves = Curves(old.ids, old.t * 1000, old.y * 1e-6 + 3, old.offsets, covariates)
    problem = Problem.build(curves, "age", None, replace(first.problem.basis, domain=None))
    rescaled = Posterior.identify(problem, first.priors, first.record)
    np.testing.assert_array_equal(rescaled.vertices, first.vertices)


PROBLEM = synthetic_posterior(formula="1", draws=1).problem


def with_gaps(gaps, seed):
    """The order of features that lie `gaps` posterior SDs along the first direction."""
    direction = labels._directions(PROBLEM)[0]
    direction /= np.linalg.norm(direction)
    means = 50 * np.random.default_rng(0).normal(size=(len(gaps), 8))
    means += np.outer(np.sqrt(2) * np.array(gaps) - means @ direction, direction)
    rng = np.random.default_rng([seed, 1])
    switched = rng.permutation(len(gaps))
    draws = means[switched, None] + rng.normal(size=(4, 100, len(gaps), 1, 8))
    return tuple(switched[labels.feature_order(draws, PROBLEM)])


def test_the_first_direction_is_the_released_one():
    curves = PROBLEM.curves
    y = curves.y.reshape(len(curves), -1)
    values = PROBLEM.basis.evaluate(PROBLEM.basis.grid())
    smooth = values @ np.linalg.lstsq(PROBLEM.basis.evaluate(curves.grid()), y.T)[0]
    variances, components = np.linalg.eigh(np.cov(smooth))
    components *= np.sign(components[np.abs(components).argmax(axis=0), range(len(variances))])
    expected = values.T @ components @ np.sqrt(variances.clip(0))
    assert np.corrcoef(expected, labels._directions(PROBLEM)[0])[0, 1] > 0.99


@pytest.mark.parametrize("gaps", [(0, 0), (0, 0.03), (0, 0, 0), (0, 50, 0)])
def test_features_that_tie_have_one_order_for_every_seed(gaps, monkeypatch):
    assert len({with_gaps(gaps, seed) for seed in range(20)}) == 1
    monkeypatch.setattr(labels, "_TIE_SDS", 0)
    assert len({with_gaps(gaps, seed) for seed in range(20)}) > 1


@pytest.mark.parametrize("gaps", [(0, 2), (2, 0), (0, 4, 2), (4, 2, 0)])
def test_a_clear_gap_along_the_first_direction_decides(gaps):
    assert with_gaps(gaps, 0) == tuple(np.argsort(gaps))


@pytest.mark.parametrize("gaps", [(0, 0.7, 1.4), (1.4, 0.7, 0), (0.7, 0, 1.4), (0.7, 1.4, 0)])
def test_a_feature_that_ties_with_two_others_does_not_swap_them(gaps):
    order = with_gaps(gaps, 0)
    assert order.index(np.argmin(gaps)) < order.index(np.argmax(gaps))


def test_memberships_stored_in_single_precision_are_identified_in_double():
    z = (0.1 + 0.7 * np.random.default_rng(0).dirichlet(np.ones(3), (2, 50))).astype(np.float32)
    np.testing.assert_array_equal(enclosing_vertices(z), enclosing_vertices(z.astype(float)))
