"""The authors' algorithm leaves the program's density invariant, and each fault is noticed."""

from functools import partial

import jax
import numpy as np
import pytest
from scipy import stats

from cafmmm.sampling.kernels import rounds
from cafmmm.sampling.kernels.paper import blocks, metropolis
from cafmmm.sampling.kernels.paper.kernel import Paper, default_tuning, retune
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.updates.precisions import update_shape
from tests.model.paper import CASES
from tests.sampling.exact import FAIL, PASS, KernelStep, UpdateStep, geweke, invariance

BETA = 0.6


def wide_tuning(case):
    """Steps so wide that the proposals are far from symmetric."""
    spreads = {"z": 0.1, "pi": 0.1, "alpha3": 25.0, "a1": 9.0, "a2": 4.0}
    return default_tuning() | {f"spread_{k}": np.float64(v) for k, v in spreads.items()}


def drop_corrections(patch, amount):
    """A fault, if `amount` is 1: the proposals are taken for symmetric."""

    def faulty(proposal, *arguments):
        point, correction = proposal(*arguments)
        return point, jax.numpy.where(correction > -np.inf, (1 - amount) * correction, correction)

    dirichlet, normal = metropolis.dirichlet, Variates.truncated_normal
    patch.setattr(metropolis, "dirichlet", partial(faulty, dirichlet))
    patch.setattr(Variates, "truncated_normal", lambda *given: faulty(normal, *given))


def add_jacobian(patch, amount):
    """A fault, if `amount` is 1: the normal step is taken for one on the log scale."""
    truncated_normal = Variates.truncated_normal

    def faulty(random, current, variance):
        point, correction = truncated_normal(random, current, variance)
        return point, correction + amount * jax.numpy.log(point / current)

    patch.setattr(Variates, "truncated_normal", faulty)


def update_shapes(random, state, target, tuning):
    for name in ("a1", "a2"):
        state, stats = update_shape(random, state, target, name, tuning[f"spread_{name}"])
    return state, stats


@pytest.mark.parametrize(
    ("update", "sites", "spoil"),
    [
        (metropolis.update_z, {"z"}, drop_corrections),
        (metropolis.update_pi, {"pi"}, drop_corrections),
        (metropolis.update_alpha3, {"alpha3"}, add_jacobian),
        (update_shapes, {"a1", "a2"}, drop_corrections),
    ],
)
def test_metropolis_steps_are_exact_and_need_their_corrections(update, sites, spoil):
    def faulty(random, state, target, tuning):
        with pytest.MonkeyPatch.context() as patch:
            spoil(patch, tuning["fault"])
            return update(random, state, target, tuning)

    fault = {"fault": np.float64(0)}
    step = UpdateStep(faulty, lambda case: wide_tuning(case) | fault, padding=False)
    outcome = invariance(CASES["gaps"], step, beta=BETA, repeats=12)
    assert outcome.worst < PASS, outcome
    assert outcome.moved.keys() == sites
    assert min(outcome.moved.values()) > 0.5
    fault["fault"] = np.float64(1)
    assert invariance(CASES["gaps"], step, beta=BETA, repeats=12).worst > FAIL


@pytest.mark.parametrize(
    ("update", "case", "sites"),
    [
        (blocks.update_rows, "shared", {"nu", "eta", "phi"}),
        (blocks.update_rows, "gaps", {"nu", "eta", "phi", "xi"}),
        (blocks.update_chi, "gaps", {"chi"}),
    ],
)
def test_gaussian_steps_are_exact_and_need_their_variance(update, case, sites):
    step = UpdateStep(update, padding=False)
    outcome = invariance(CASES[case], step, beta=BETA, repeats=2)
    assert outcome.worst < PASS, outcome
    assert outcome.moved == dict.fromkeys(sites, pytest.approx(1))
    assert invariance(CASES[case], partial(step, normal_scale=1.1), beta=BETA).worst > FAIL


def test_dirichlet_density_counts_the_failed_gamma_trials():
    rng, n, total = np.random.default_rng(0), 200_000, 6.0
    centres, point = np.array([[0.01, 0.02, 0.97], [0.3, 0.3, 0.4]]), np.array([0.2, 0.3, 0.5])

    @jax.jit
    def propose(normals, uniforms, centre):
        current = jax.numpy.tile(centre[:, None], n)
        drawn = Variates(normals, uniforms).gamma_trial(total * current + 1)[1].all(0)
        proposed, _ = metropolis.dirichlet(Variates(normals, uniforms), current, total)
        return proposed, drawn, metropolis.log_dirichlet_proposal(point, total * centre)

    gaps, successes = [], []
    for centre in centres:
        with jax.enable_x64(True):
            found = propose(rng.standard_normal(3 * n), rng.random(6 * n), centre)
            proposed, drawn, density = jax.device_get(found)
        first = stats.beta(total * centre[0], total * (1 - centre[0]))
        assert stats.kstest(proposed[0, drawn], first.cdf).pvalue > 1e-3
        gaps.append(density - stats.dirichlet(total * centre).logpdf(point))
        successes.append(np.log(drawn.mean()))
    assert abs(np.diff(successes)) > 0.03  # so leaving them out would show
    assert np.diff(gaps) == pytest.approx(np.diff(successes), abs=0.004)


def _one_draw_per_job(patch, faults):
    patch.setattr(rounds, "CHUNK", 1)
    patch.setattr("cafmmm.sampling.kernels.paper.kernel.log_likelihoods", lambda *_: 0.0)
    add_jacobian(patch, faults["jacobian"])


@pytest.mark.parametrize("case", ["gaps", pytest.param("one feature", marks=pytest.mark.slow)])
def test_sweep_keeps_the_joint_distribution(case):
    step = KernelStep(Paper(), wide_tuning, _one_draw_per_job, faults=["jacobian"])
    outcome = geweke(CASES[case], step, repeats=8)
    assert outcome.worst < PASS, outcome
    assert outcome.moved.keys() == outcome.before.keys()
    assert geweke(CASES[case], partial(step, jacobian=1), repeats=8).worst > FAIL


def test_tuning_widens_what_is_accepted_too_often():
    before = default_tuning()
    rates = {"accept_z": np.full(5, 0.95), "accept_a1": np.full(5, 0.05), "score": np.ones(5)}
    after = retune(before, rates)
    assert after["spread_z"] > before["spread_z"]
    assert after["spread_a1"] < before["spread_a1"]
    assert after["spread_pi"] == before["spread_pi"]
