"""The host side of warm-up: the factors, starts, reflections and resizing."""

import numpy as np
import pytest

import cafmmm
from cafmmm.data.problem import Problem
from cafmmm.model.state import Variant
from cafmmm.sampling.runtime.compilation import Placement
from cafmmm.sampling.runtime.engine import Engine, Keyed
from cafmmm.sampling.runtime.tasks import together
from cafmmm.sampling.search import resize
from cafmmm.sampling.search.annealing import Search
from cafmmm.sampling.search.climbing import ascend
from cafmmm.sampling.search.factor_analysis import FactorAnalysis
from cafmmm.sampling.search.starts import GUESSES, reflect, start
from cafmmm.sampling.target import Target
from tests import small

PAPER = Variant()


def target_of(study):
    problem = Problem.build(study.curves, study.formula, study.covariance_formula, study.basis)
    return Target.build(problem, cafmmm.Priors()), problem


def state_of(target, n_features=2, n_eigen=3, variant=PAPER):
    rng, factors = np.random.default_rng(0), FactorAnalysis.fit(target.data)
    return start(rng, target.data, factors, n_features, n_eigen, 0, variant)


@pytest.mark.parametrize("irregular", [False, True])
@pytest.mark.parametrize("n_eigen", [1, 3])
def test_the_pilot_finds_the_noise_and_the_number_of_eigenfunctions(n_eigen, irregular):
    study = cafmmm.simulate.mixture(200, n_features=1, n_eigen=n_eigen, irregular=irregular)
    target, problem = target_of(study)
    factors = FactorAnalysis.fit(target.data)
    assert factors.n_eigen(1) == n_eigen
    assert factors.sigma2 * problem.scale**2 == pytest.approx(study.noise_variance, rel=0.15)


def test_curves_that_vary_in_every_direction_get_spare_eigenfunctions():
    study = cafmmm.simulate.mixture(200, n_features=1, n_eigen=6, basis=cafmmm.BSpline(6))
    factors = FactorAnalysis.fit(target_of(study)[0].data)
    assert (factors.n_eigen(1), factors.n_eigen(2)) == (factors.n_directions, 8)


@pytest.mark.parametrize("kind", range(len(GUESSES)))
def test_every_start_is_inside_the_simplex_and_random(kind):
    target, _ = target_of(cafmmm.simulate.mixture(40, n_features=3, n_covariance_covariates=1))
    factors, rng = FactorAnalysis.fit(target.data), np.random.default_rng(0)
    first, second = (start(rng, target.data, factors, 3, 2, kind, Variant()) for _ in range(2))
    assert first.z.min() > 0
    np.testing.assert_allclose(first.z.sum(0), 1)
    assert not np.allclose(first.z, second.z)


def test_a_reflection_changes_only_the_covariance_between_features():
    target, _ = target_of(cafmmm.simulate.mixture(40))
    state = state_of(target)._replace(sigma2=1e-6)
    mirrored = reflect(state, np.eye(state.W.shape[-1]), 1)
    before, after = (
        np.einsum("kmcp,lmcq->klpq", s.loadings, s.loadings) for s in (state, mirrored)
    )
    np.testing.assert_allclose(after[[0, 1], [0, 1]], before[[0, 1], [0, 1]], atol=1e-12)
    assert np.abs(after[0, 1] - before[0, 1]).max() > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("weights", [(True, False), (False, True), (True, True)])
def test_a_search_that_climbs_discounts_noisy_curves(weights, monkeypatch):
    monkeypatch.setattr("cafmmm.sampling.thresholds.SHARP", 0)
    study, rng = cafmmm.simulate.mixture(60, basis=cafmmm.BSpline(6)), np.random.default_rng(0)
    y = study.curves.y.copy()
    y[:150] += rng.normal(0, 3, 150)  # six curves
    problem = Problem.build(study.curves._replace(y=y), study.formula, "1", study.basis)
    target = Target.build(problem, cafmmm.Priors())
    search = Search(target, FactorAnalysis.fit(target.data), 2, 2, Variant(False, *weights), rng)
    state = Engine(None, None, 1).run(search.run()).chain.state
    variances = state.sigma2 * problem.scale**2 / state.weights.noise_precision
    assert variances[:6].min() > 3
    assert np.median(variances[6:]) == pytest.approx(study.noise_variance, rel=0.3)
    assert abs(np.corrcoef(state.z[0, 6:], study.memberships[6:, 0])[0, 1]) > 0.99


@pytest.mark.parametrize("unusual", [False, True])
def test_an_ascent_reaches_the_noise_and_outlives_a_broken_start(unusual):
    options = {"irregular": unusual, "n_covariance_covariates": int(unusual)}
    target, _ = target_of(cafmmm.simulate.mixture(60, n_eigen=1, basis=small.BASIS, **options))
    factors, variant = FactorAnalysis.fit(target.data), Variant(False, unusual, unusual)
    first = state_of(target, n_eigen=1, variant=variant)
    broken, rng = first._replace(W=first.W * np.nan), np.random.default_rng(0)
    assert ascend(rng, target.data, [broken])[1] == -np.inf
    state, height = ascend(rng, target.data, [broken, first])
    assert np.isfinite(height) and state.sigma2 < 2 * factors.sigma2


def test_eigenfunctions_that_repeat_others_are_not_counted():
    target, _ = target_of(cafmmm.simulate.mixture(40))
    state = state_of(target, n_eigen=4)._replace(sigma2=1e-6)
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 2)))[0]
    state = state.with_rows(loadings=np.einsum("ma,kacp->kmcp", basis, state.loadings[:, :2]))
    assert resize.used_eigenfunctions(state, target.data) == 2


@pytest.mark.parametrize(("imitated", "expected"), [(True, 1), (False, 2)])
def test_a_weak_eigenfunction_counts_unless_memberships_can_imitate_it(imitated, expected):
    target, _ = target_of(cafmmm.simulate.mixture(40, n_covariates=0))
    state, gram = state_of(target, n_eigen=2)._replace(sigma2=1e-6), target.data.gram
    weak = np.diff(state.means[:, 0], axis=0)[0] if imitated else np.eye(len(gram))[0]
    loadings = state.loadings.copy()
    loadings[:, 1, 0] = weak * np.sqrt(20 * state.sigma2 / (weak @ gram @ weak))
    assert resize.used_eigenfunctions(state.with_rows(loadings=loadings), target.data) == expected


def test_curves_left_out_of_the_search_get_a_nearby_membership():
    study = cafmmm.simulate.mixture(300, n_eigen=2)
    target, problem = target_of(study)
    truth, some = study._truth, np.arange(60)
    state = state_of(target._replace(data=resize.subset(target, some).data), n_eigen=2)
    means = np.linalg.inv(problem.design.transform) @ truth.mean_coefficients
    means[:, 0] -= problem.offset
    state = state.with_rows(means / problem.scale, truth.loadings / problem.scale)
    state = state._replace(z=study.memberships[some].T, sigma2=0.01 / problem.scale**2)
    z = resize.extend_to_all(state, target.data).z.T
    assert np.sqrt(np.mean((z - study.memberships) ** 2)) < 0.04


def test_tasks_run_together_each_get_their_own_results():
    def task(sizes):
        replies = []
        for size in sizes:
            replies += yield [(size, i) for i in range(size)]
        return replies

    both = together([task([1, 3]), task([2])])
    calls = next(both)
    with pytest.raises(StopIteration) as finished:
        while True:
            calls = both.send([10 * size + i for size, i in calls])
    assert finished.value.value == [[10, 30, 31, 32], [20, 21]]


@pytest.mark.slow
def test_annealing_with_curve_weights_does_not_shrink_the_covariances_away():
    options = {"n_eigen": 2, "family": "t", "shared_covariance": True, "basis": small.BASIS}
    call = small.first_call(cafmmm.Model("x1", **options), small.study().curves)
    assert call.control.floor > 0
    end = Placement("cpu").run(Keyed(call.kernel), *call[1:]).chain.state
    assert np.abs(end.shared_root).max() < 1000 * np.abs(call.chain.state.shared_root).max()
    assert end.weight.mean() == pytest.approx(1)
