"""Each update that subjects add is exact, as are the kernels, and a fault in each would show."""

from functools import partial

import pytest

from cafmmm.sampling.kernels import gibbs
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.subjects import memberships, pooled, scores
from tests.model.paper import SUBJECTS
from tests.sampling.exact import (
    FAIL,
    PASS,
    KernelStep,
    UpdateStep,
    geweke,
    halve_metropolis_ratios,
    holding,
    invariance,
    shorten_calls,
)

slow = pytest.mark.slow
TRANSLATED = {"subject_z", "z", "subject_scores"}

# name: the update, its case, the sites that it moves, and how often it is taken
UPDATES = {
    "subjects": (
        holding(pooled.update_subjects, correlation=-0.6),
        "pooled",
        TRANSLATED | {"nu", "eta", "deviation"},
        6,
    ),
    "covariance": (
        holding(pooled.update_subject_covariance, correlation=-0.6),
        "pooled",
        {"subject_root", "subject_scores"},
        3,
    ),
    "memberships": (memberships.update_subject_memberships, "pooled", {"subject_z"}, 12),
    "spread": (
        holding(pooled.update_spread),
        "pooled",
        {"nu", "kappa", "z", "subject_scores", "deviation"},
        20,
    ),
    "concentrations": (memberships.update_concentrations, "paper", {"kappa", "pi", "alpha3"}, 30),
    "scores": (scores.update_scores, "paper", TRANSLATED | {"chi"}, 8),
    "levels": (scores.update_levels, "paper", {"nu", "eta", "phi", "chi", "subject_scores"}, 4),
}
STEPS = {name: UpdateStep(update[0]) for name, update in UPDATES.items()}
SOME_SLOW = [*list(UPDATES)[:3], *(pytest.param(name, marks=slow) for name in list(UPDATES)[3:])]


def outcome_of(name, step=None):
    """By default with a step that is compiled afresh, and so sees what has been patched."""
    update, case, _, repeats = UPDATES[name]
    return invariance(SUBJECTS[case], step or UpdateStep(update), repeats=repeats)


@pytest.mark.parametrize("name", SOME_SLOW)
def test_update_is_exact_and_moves_its_own_sites(name):
    outcome = outcome_of(name, STEPS[name])
    assert outcome.worst < PASS, outcome
    assert outcome.moved.keys() == UPDATES[name][2]
    assert min(outcome.moved.values()) > 0.4, outcome.moved


@pytest.mark.parametrize(
    "name",
    [
        "subjects",
        "covariance",
        *(pytest.param(name, marks=slow) for name in ("scores", "levels")),
    ],
)
def test_a_wrong_variance_fails(name):
    assert outcome_of(name, partial(STEPS[name], normal_scale=1.5)).worst > FAIL


@slow
@pytest.mark.parametrize("name", ["subjects", "memberships", "spread", "concentrations", "scores"])
def test_a_step_that_halves_its_metropolis_ratio_fails(name, monkeypatch):
    halve_metropolis_ratios(monkeypatch)
    assert outcome_of(name).worst > FAIL


@slow
def test_a_spread_with_a_wrong_jacobian_fails(monkeypatch):
    spread_out = pooled.spread_out

    def wrong(state, target, held, step):
        moved, log_ratio = spread_out(state, target, held, step)
        return moved, log_ratio + step  # as if one more coefficient were stretched

    monkeypatch.setattr(pooled, "spread_out", wrong)
    assert outcome_of("spread").worst > FAIL


def prepare(patch, faults):
    shorten_calls(patch)
    normal = Variates.normal
    patch.setattr(Variates, "normal", lambda *given: normal(*given) * (1 + faults["variance"]))


KERNELS = {
    True: KernelStep(gibbs.Gibbs(), prepare=prepare, faults=("variance",)),
    False: KernelStep(gibbs.Gibbs(), lambda case: {}, prepare, faults=("variance",)),
}


@slow
@pytest.mark.parametrize("name", SUBJECTS)
def test_the_kernel_keeps_the_joint_distribution_and_a_wrong_variance_does_not(name):
    kernel = KERNELS[(case := SUBJECTS[name]).n_eigen > 0]
    outcome = geweke(case, kernel, repeats=12)
    assert outcome.worst < PASS, outcome
    assert outcome.moved.keys() == outcome.before.keys()
    assert geweke(case, partial(kernel, variance=0.2), repeats=4).worst > FAIL
