"""Each update of the pooled form is exact, as is its kernel, and a fault in each would show."""

from functools import partial

import pytest

from cafmmm.sampling import thresholds
from cafmmm.sampling.kernels import gibbs
from cafmmm.sampling.moves import reweighting, slide
from cafmmm.sampling.pooled import deviations, memberships, regression
from cafmmm.sampling.updates.concentration import update_concentration
from cafmmm.sampling.updates.noise import update_weights
from tests.model.paper import POOLED
from tests.sampling.exact import (
    FAIL,
    PASS,
    KernelStep,
    UpdateStep,
    add_to_gamma_shapes,
    geweke,
    halve_metropolis_ratios,
    holding,
    invariance,
    shorten_calls,
)

slow = pytest.mark.slow
WEIGHTED = "pooled, both weights"


def overrelaxed(update):
    return holding(update, correlation=-0.6)


# name: the update, its case, the sites that it moves, and how often it is taken
UPDATES = {
    "deviations": (deviations.update_deviations, "pooled", {"sigma2", "deviation"}, 6),
    "memberships": (overrelaxed(memberships.update_memberships), "pooled", {"z", "deviation"}, 8),
    "means": (overrelaxed(regression.update_means), "pooled", {"nu", "eta", "deviation"}, 3),
    "covariance": (overrelaxed(regression.update_covariance), "pooled", {"shared_root"}, 3),
    "slide": (holding(slide.update_slide), "pooled", {"nu", "eta", "z", "deviation"}, 30),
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
    halve_metropolis_ratios(monkeypatch)
    assert outcome_of(name).worst > FAIL


@slow
def test_a_slide_with_a_wrong_jacobian_fails(monkeypatch):
    power = slide.log_jacobian_power
    monkeypatch.setattr(slide, "log_jacobian_power", lambda *given: power(*given) + 2)
    assert outcome_of("slide").worst > FAIL


@slow
def test_a_large_w_is_drawn_exactly_row_by_row_and_a_wrong_variance_fails(monkeypatch):
    monkeypatch.setattr(regression, "_MOST_AT_ONCE", 0)
    outcome = outcome_of("means", step := UpdateStep(UPDATES["means"][0]))
    assert outcome.worst < PASS, outcome
    assert outcome.moved == dict.fromkeys(UPDATES["means"][2], pytest.approx(1))
    assert outcome_of("means", partial(step, normal_scale=1.3)).worst > FAIL


@slow
@pytest.mark.parametrize("case", ["pooled", "pooled t, gaps"])
def test_the_kernel_for_many_curves_and_variables_keeps_the_joint_distribution(case):
    def large(patch, faults):
        shorten_calls(patch)
        patch.setattr(thresholds, "CROWDED", 0)
        patch.setattr(regression, "_MOST_AT_ONCE", 0)

    outcome = geweke(POOLED[case], KernelStep(gibbs.Gibbs(), lambda case: {}, large), repeats=12)
    assert outcome.worst < PASS, outcome


def prepare(patch, faults):
    shorten_calls(patch)
    add_to_gamma_shapes(patch, faults["shape"])


KERNEL = KernelStep(gibbs.Gibbs(), lambda case: {}, prepare, faults=("shape",))


@pytest.mark.parametrize(
    "case", ["pooled", *(pytest.param(n, marks=slow) for n in list(POOLED)[1:])]
)
def test_the_kernel_keeps_the_joint_distribution_and_a_wrong_shape_does_not(case):
    outcome = geweke(POOLED[case], KERNEL, repeats=12)
    assert outcome.worst < PASS, outcome
    assert outcome.moved.keys() == outcome.before.keys()
    assert geweke(POOLED[case], partial(KERNEL, shape=0.5), repeats=4).worst > FAIL
