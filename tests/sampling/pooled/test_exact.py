"""Each update of the pooled form is exact, as is its kernel, and a fault in each would show."""

from functools import partial

import pytest

from cafmmm.sampling.kernels import gibbs, rounds
from cafmmm.sampling.moves import reweighting
from cafmmm.sampling.pooled import deviations, memberships, regression
from cafmmm.sampling.pooled import round as pooled_round
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.updates.concentration import update_concentration
from cafmmm.sampling.updates.noise import update_weights
from tests.model.paper import POOLED
from tests.sampling.exact import FAIL, PASS, KernelStep, UpdateStep, geweke, invariance

slow = pytest.mark.slow
WEIGHTED = "pooled, both weights"


def overrelaxed(update):
    return partial(update, correlation=-0.6)


# name: the update, its case, the sites that it moves, and how often it is taken
UPDATES = {
    "deviations": (deviations.update_deviations, "pooled", {"sigma2", "deviation"}, 6),
    "memberships": (overrelaxed(memberships.update_memberships), "pooled", {"z", "deviation"}, 8),
    "means": (overrelaxed(regression.update_means), "pooled", {"nu", "eta", "deviation"}, 3),
    "covariance": (overrelaxed(regression.update_covariance), "pooled", {"shared_root"}, 3),
    "concentration": (update_concentration, "pooled", {"alpha"}, 20),
    "weights": (update_weights, WEIGHTED, {"weight", "df", "deviation"}, 20),
    "reweighting": (
        reweighting.update_reweighting,
        WEIGHTED,
        {"weight", "noise_weight", "sigma2", "shared_root", "deviation"},
        20,
    ),
}
STEPS = {name: UpdateStep(update[0]) for name, update in UPDATES.items()}


def outcome_of(name, step=None):
    """By default with a step that is compiled afresh, and so sees what has been patched."""
    update, case, _, repeats = UPDATES[name]
    return invariance(POOLED[case], step or UpdateStep(update), repeats=repeats)


@pytest.mark.parametrize(
    "name", [*list(UPDATES)[:4], *(pytest.param(name, marks=slow) for name in list(UPDATES)[4:])]
)
def test_update_is_exact_and_moves_its_own_sites(name):
    outcome = outcome_of(name, STEPS[name])
    assert outcome.worst < PASS, outcome
    assert outcome.moved.keys() == UPDATES[name][2]
    assert min(outcome.moved.values()) > 0.4, outcome.moved


@pytest.mark.parametrize("name", list(UPDATES)[:4])
def test_a_wrong_variance_fails(name):
    assert outcome_of(name, partial(STEPS[name], normal_scale=1.3)).worst > FAIL


@slow
@pytest.mark.parametrize("name", ["memberships", "reweighting", "deviations", "concentration"])
def test_a_step_that_ignores_its_metropolis_ratio_fails(name, monkeypatch):
    accept = Variates.accept
    monkeypatch.setattr(Variates, "accept", lambda self, ratio: accept(self, ratio / 2))
    assert outcome_of(name).worst > FAIL


def prepare(patch, faults):
    for module in (gibbs, rounds):
        patch.setattr(module, "CHUNK", 2)
    patch.setattr(pooled_round, "_REFLECTIONS", 2)
    gamma = Variates.overrelaxed_gamma
    patch.setattr(
        Variates, "overrelaxed_gamma", lambda s, shape, *a: gamma(s, shape + faults["shape"], *a)
    )


KERNEL = KernelStep(gibbs.Gibbs(), lambda case: {}, prepare, faults=("shape",))


@pytest.mark.parametrize(
    "case", ["pooled", *(pytest.param(n, marks=slow) for n in list(POOLED)[1:])]
)
def test_the_kernel_keeps_the_joint_distribution_and_a_wrong_shape_does_not(case):
    outcome = geweke(POOLED[case], KERNEL, repeats=12)
    assert outcome.worst < PASS, outcome
    assert outcome.moved.keys() == outcome.before.keys()
    assert geweke(POOLED[case], partial(KERNEL, shape=0.5), repeats=4).worst > FAIL
