"""Tempered transitions keep the joint distribution, and a wrong ratio does not."""

from functools import partial

import jax
import numpy as np
import pytest

from cafmmm import Tempering
from cafmmm.model.state import from_sites
from cafmmm.sampling.kernels import gibbs, tempering
from cafmmm.sampling.kernels.paper import blocks
from cafmmm.sampling.kernels.paper.kernel import Paper, likelihood_updates
from cafmmm.sampling.runtime.tasks import Chain, Result
from tests.model.paper import CASES
from tests.sampling.exact import (
    FAIL,
    PASS,
    KernelStep,
    UpdateStep,
    geweke,
    invariance,
    target_of,
)
from tests.sampling.kernels.test_paper import wide_tuning

LADDER = Tempering(levels=2, lowest=0.6, every=1)
UPDATES = {
    "gibbs": lambda state, tuning, back: gibbs.TEMPERED_UPDATES,
    "paper": likelihood_updates,
}


def weigh_wrongly(patch, faults):
    """`ratio` = 1 accepts every transition, and 2 turns the ratio upside down."""
    weight = tempering.log_weight
    patch.setattr(tempering, "log_weight", lambda *given: (1 - faults["ratio"]) * weight(*given))


@pytest.mark.parametrize("sampler", UPDATES)
def test_transitions_alone_keep_the_joint_distribution(sampler):
    def kernel(key, chain, target, control):
        updates = partial(UPDATES[sampler], *chain)
        state, stats = tempering.transition(key, chain.state, target, LADDER, updates)
        return Result(Chain(state, chain.tuning), {}, stats)

    case, step = CASES["shared"], KernelStep(kernel, wide_tuning, weigh_wrongly, faults=["ratio"])
    assert 0.2 < invariance(case, step, repeats=1, n=500).moved["nu"] < 0.9
    outcome = geweke(case, step, repeats=12)
    assert outcome.worst < PASS, outcome
    for size in (1, 2):
        assert geweke(case, partial(step, ratio=size), repeats=8).worst > FAIL


def test_the_way_back_mirrors_the_way_down():
    case = CASES["shared"]

    def log(digit, back):
        """An update that appends its digit to a1, its direction to a2 and its power to tau."""

        def update(random, state, target):
            a1, a2 = 10 * state.a1 + digit, 10 * state.a2 + 1 + back
            return state._replace(a1=a1, a2=a2, tau=10 * state.tau + 4 * target.beta), {}

        return update

    def run(state):
        state = state._replace(a1=0 * state.a1, a2=0 * state.a2, tau=0 * state.tau)
        ladder, target = Tempering(levels=2, lowest=0.25), target_of(case)
        updates = lambda back: [log(1, back), log(2, back)]  # noqa: E731
        return tempering.transition(jax.random.key(0), state, target, ladder, updates)

    sites = {name: value[0] for name, value in case.draw(np.random.default_rng(0), 1).items()}
    with jax.enable_x64(True):
        state, stats = jax.device_get(jax.jit(lambda sites: run(from_sites(sites)))(sites))
    assert stats["accept_tempering"] == 1  # the likelihood never changed
    assert state.a1[0, 0] == 1212_2121
    assert state.a2[0, 0] == 1111_2222
    assert state.tau[0, 0] == pytest.approx(2211_1122)


@pytest.mark.parametrize("name", ["nu", "chi"])
def test_the_papers_blocks_reverse_their_order_on_the_way_back(name):
    def update(random, state, target, tuning):
        if name == "chi":
            return blocks.update_chi(random, state, target, way["back"])
        return blocks.update_rows(random, state, target, way["back"])

    case, way = CASES["shared"], {}
    sites = case.draw(np.random.default_rng(0), 3)
    # A block's draw ignores its own old value, so that of the block that goes first is forgotten.
    other = sites | {name: sites[name].copy()}
    other[name][(slice(None), 0) if name == "nu" else (..., 0)] += 1
    for back in (False, True):
        way["back"], step = back, UpdateStep(update, wide_tuning, padding=False)
        ends = [step(case, start, np.random.default_rng(1), 1.0) for start in (sites, other)]
        assert np.allclose(ends[0][name], ends[1][name]) is not back


def test_a_round_counts_its_tempered_sweeps():
    for kernel in (gibbs.Gibbs, Paper):
        assert kernel(Tempering(levels=7, every=29)).sweeps_per_round == 30 + 2 * 7
