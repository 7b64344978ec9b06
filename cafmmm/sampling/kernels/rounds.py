"""What the kernels share: the loop from rounds to draws, and the draws' scores."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from cafmmm.model.inputs import Array
from cafmmm.model.state import State
from cafmmm.model.subjects import conditioned
from cafmmm.sampling.kernels.default_round import variant_score
from cafmmm.sampling.pooled.round import pooled_round
from cafmmm.sampling.runtime.tasks import CHUNK
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.target import Stats, Target
from cafmmm.sampling.updates.memberships import update_memberships

Carry = TypeVar("Carry")
Round = Callable[[Array, Carry], tuple[Carry, Stats]]  # takes a key


def repeat(
    one_round: Round[Carry], key: Array, carry: Carry, rounds: Array | int, names: Iterable[str]
) -> tuple[Carry, Stats]:
    """The carry after so many rounds, and the means over them of the stats `names`."""
    if isinstance(rounds, int) and rounds == 1:
        return one_round(key, carry)

    def add_round(i: Array, loop: tuple[Carry, Stats]) -> tuple[Carry, Stats]:
        carry, stats = one_round(jax.random.fold_in(key, i), loop[0])
        return carry, {name: total + stats[name] / rounds for name, total in loop[1].items()}

    return lax.fori_loop(0, rounds, add_round, (carry, dict.fromkeys(names, jnp.zeros(()))))


def collect(
    one_round: Round[Carry], key: Array, carry: Carry, rounds: Array | int, names: Iterable[str]
) -> tuple[Carry, Stats]:
    """CHUNK stacked carries, `rounds` apart, and the means in between of the stats `names`."""

    def one_draw(carry: Carry, draw: Array) -> tuple[Carry, tuple[Carry, Stats]]:
        carry, stats = repeat(one_round, jax.random.fold_in(key, draw), carry, rounds, names)
        return carry, (carry, stats)

    return lax.scan(one_draw, carry, jnp.arange(CHUNK))[1]


def log_likelihoods(key: Array, states: State, target: Target) -> Array:
    """The default sampler's `score` of each of CHUNK stacked states, which stay as they are."""
    if states.chi.size == 0:
        return lax.map(lambda state: pooled_round(target, (), key, state)[1]["score"], states)

    def score(random: Variates, draw: jax.Array) -> tuple[jax.Array, Array]:
        state = jax.tree.map(lambda value: value[draw], states)
        reduced, offset = target._replace(data=conditioned(target.data, state)).weighted(state)
        reduced, log_det = reduced.integrated(state)
        own = update_memberships(random, state, reduced)[1]["score"]
        return draw + 1, own + variant_score(state, reduced, offset + log_det)

    return Variates.supply(key, lambda r, first: r.scan(score, first, CHUNK), jnp.zeros((), int))[1]
