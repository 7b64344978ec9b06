"""Updates on data whose gaps were filled in keep the density of the data with gaps."""

from functools import partial

from cafmmm.sampling.kernels.sweep import sweep
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.updates.coefficients import update_coefficients
from cafmmm.sampling.updates.imputation import fill_gaps
from cafmmm.sampling.updates.noise import update_noise_variance
from tests.model.paper import CASES
from tests.sampling.exact import FAIL, PASS, UpdateStep, invariance, target_of


def fill_then_update(random, state, target, scale):
    normals = scale * random.normal(len(target.gaps.curve))
    filled, _ = fill_gaps(Variates(normals), state, target)
    assert filled.data.shared_grid
    return sweep([update_coefficients, update_noise_variance], random, state, filled)


STEP = UpdateStep(fill_then_update, lambda case, scale=1.0: scale)


def test_only_a_few_gaps_are_filled():
    assert target_of(CASES["few gaps"]).gaps.curve.tolist() == [1, 3, 5]
    assert [target_of(CASES[name]).gaps for name in ("shared", "gaps", "ragged")] == [None] * 3


def test_filling_is_exact_and_a_wrong_variance_would_show():
    outcome = invariance(CASES["few gaps"], STEP, repeats=6)
    assert outcome.worst < PASS, outcome
    assert invariance(CASES["few gaps"], partial(STEP, scale=1.5), repeats=6).worst > FAIL
