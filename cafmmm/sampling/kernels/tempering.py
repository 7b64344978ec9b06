"""Tempered transitions (Neal 1996): down a ladder of powers of the likelihood, and back up."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from cafmmm.model.inputs import Array
from cafmmm.model.likelihood import conditional_log_likelihood
from cafmmm.model.state import State
from cafmmm.sampling.kernels.rounds import Round
from cafmmm.sampling.kernels.sweep import Update, sweep
from cafmmm.sampling.runtime.variates import Variates, choose
from cafmmm.sampling.settings import Tempering
from cafmmm.sampling.target import Stats, Target

ACCEPTANCE = "accept_tempering"

# The updates of a tempered sweep, given whether the way leads back. Each must be reversible, or
# become its own reversal on the way back. Updates that ignore the likelihood can be left out.
Updates = Callable[[bool], Sequence[Update]]


def ladder(tempering: Tempering) -> np.ndarray:
    """The power at each step of a transition: 1, down to the lowest, the lowest again, up to 1."""
    down = np.geomspace(1.0, tempering.lowest, tempering.levels + 1)
    return np.concatenate([down, down[::-1]])


def log_weight(state: State, target: Target, change: Array) -> Array:
    """What the log acceptance ratio gains when the power changes by `change` at `state`."""
    W, z, chi = state.W, state.z, state.chi
    return change * conditional_log_likelihood(target.data, W, z, chi, state.sigma2).sum()


def transition(
    key: Array, state: State, target: Target, tempering: Tempering, updates: Updates
) -> tuple[State, Stats]:
    """Sweep once at each power on the way down and up, then accept the end or stay."""
    powers, keys = target.beta * ladder(tempering), jax.random.split(key, 2 * tempering.levels + 1)

    def step(order: Sequence[Update], carry: tuple[State, Array], rung: Any) -> tuple[Any, None]:
        key, power, change = rung
        one_sweep = partial(sweep, order, target=target._replace(beta=power))
        moved, _ = Variates.supply(key, one_sweep, carry[0])
        return (moved, carry[1] + log_weight(moved, target, change)), None

    changes = jnp.diff(powers)
    rungs = [a.reshape(2, -1, *a.shape[1:]) for a in (keys[1:], powers[1:-1], changes[1:])]
    end, log_ratio = state, log_weight(state, target, changes[0])
    for way, order in enumerate((updates(False), updates(True)[::-1])):
        (end, log_ratio), _ = lax.scan(
            partial(step, order), (end, log_ratio), [a[way] for a in rungs]
        )
    accepted = jnp.log(jax.random.uniform(keys[0])) < log_ratio
    return choose(accepted, end, state), {ACCEPTANCE: accepted.astype(float)}


def round_length(tempering: Tempering | None, sweeps: int) -> int:
    """Sweeps in a round, tempered ones included, if a plain round has `sweeps`."""
    if tempering is None:
        return sweeps
    return sweeps * math.ceil(tempering.every / sweeps) + 2 * tempering.levels


def temper(
    plain: Round[tuple[State, Any]],
    sweeps: int,
    target: Target,
    tempering: Tempering,
    updates: Updates,
) -> Round[tuple[State, Any]]:
    """A round of enough `plain` ones, of `sweeps` each, for `tempering.every`, and a transition.

    Every round then reports one decision, so the mean of `accept_tempering` is the true rate.
    """

    def tempered(key: Array, carry: tuple[State, Any]) -> tuple[tuple[State, Any], Stats]:
        keys = jax.random.split(key, math.ceil(tempering.every / sweeps) + 1)
        (state, rest), stats = lax.scan(lambda carry, key: plain(key, carry), carry, keys[1:])
        state, reported = transition(keys[0], state, target, tempering, updates)
        return (state, rest), jax.tree.map(jnp.mean, stats) | reported

    return tempered
