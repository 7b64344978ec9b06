"""Geweke's joint-distribution test of the whole compiled kernel, with its HMC step."""

from functools import partial

import pytest

from cafmmm.model import program
from cafmmm.sampling.kernels import gibbs
from cafmmm.sampling.kernels.default_round import stat_names
from cafmmm.sampling.moves import slide
from tests.model.paper import CASES, VARIANTS
from tests.sampling.exact import FAIL, PASS, KernelStep, add_to_gamma_shapes, geweke, invariance


def prepare(patch, faults):
    # Short calls see new data more often, which is what lets an error build up.
    patch.setattr(gibbs, "CHUNK", 2)
    add_to_gamma_shapes(patch, faults["gamma_shape"])
    power, shapes = slide.log_jacobian_power, program.delta_shapes
    patch.setattr(slide, "log_jacobian_power", lambda *given: power(*given) + faults["jacobian"])
    # Only HMC looks this name up in the program; the update of delta has imported its own.
    patch.setattr(program, "delta_shapes", lambda *given: shapes(*given) + faults["hmc_shape"])


STEP = KernelStep(gibbs.Gibbs(), prepare=prepare, faults=("gamma_shape", "jacobian", "hmc_shape"))


def assert_exact(case, beta=1.0):
    outcome = geweke((CASES | VARIANTS)[case], STEP, beta=beta, repeats=12)
    print(f"{case}: {outcome}")
    assert outcome.worst < PASS, outcome
    assert outcome.moved.keys() == outcome.before.keys()
    moved = dict(outcome.moved)
    assert moved.pop("shared_root", 1) > 0.6  # it is triangular
    if case == "known":
        assert moved.pop("z") == pytest.approx(4 / 6, abs=0.03)
    assert min(moved.values()) > 0.95, moved


def test_the_kernel_keeps_the_joint_distribution():
    assert_exact("shared")


@pytest.mark.slow
@pytest.mark.parametrize("case", [name for name in CASES | VARIANTS if name != "shared"])
def test_every_variant_keeps_the_joint_distribution(case):
    assert_exact(case)


@pytest.mark.slow
def test_the_tempered_kernel_keeps_the_tempered_distribution():
    assert_exact("shared", beta=0.7)


# 12 is the M P loadings of a feature, left out of the slide's Jacobian.
@pytest.mark.parametrize(
    ("fault", "size", "repeats"),
    [("jacobian", 12.0, 8), ("gamma_shape", 0.5, 2), ("hmc_shape", 0.5, 10)],
)
def test_a_fault_fails(fault, size, repeats):
    outcome = geweke(CASES["shared"], partial(STEP, **{fault: size}), repeats=repeats)
    assert outcome.worst > FAIL, outcome


@pytest.mark.slow
@pytest.mark.parametrize("case", VARIANTS)
def test_a_fault_fails_in_every_variant(case):
    outcome = geweke(VARIANTS[case], partial(STEP, gamma_shape=0.5), repeats=3)
    print(f"{case}, with a fault: {outcome}")
    assert outcome.worst > FAIL, outcome


@pytest.mark.slow
def test_hmc_alone_is_exact_for_the_membership_formula_and_a_wrong_tilt_fails():
    def without_rounds(patch, faults):
        alpha = program.curve_alpha
        patch.setattr(program, "curve_alpha", lambda a, tilt: alpha(a, tilt * (1 + faults["tilt"])))
        patch.setattr(gibbs, "CHUNK", 2)
        patch.setattr(
            gibbs, "default_round", lambda *a: (a[-1], dict.fromkeys(stat_names(a[-1][0]), 0.0))
        )

    step = KernelStep(gibbs.Gibbs(), prepare=without_rounds, faults=("tilt",))
    outcome = invariance(VARIANTS["both weights"], step, repeats=2)
    assert outcome.worst < PASS, outcome
    assert outcome.moved.keys() == {"a1", "prevalence"}
    assert outcome.moved["prevalence"] > 0.95
    assert invariance(VARIANTS["both weights"], partial(step, tilt=0.2), repeats=2).worst > FAIL
