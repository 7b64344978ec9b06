"""Carry the precisions of W's prior along with a move of W, which they would otherwise pin."""

import jax.numpy as jnp

from cafmmm.model.coefficient_prior import global_precision, smoothing_conditional
from cafmmm.model.inputs import Array, Hyper
from cafmmm.model.program import delta_shapes
from cafmmm.model.state import State


def with_loadings(state: State, loadings: Array, hyper: Hyper) -> tuple[State, Array]:
    """The state with new phi and xi, and the log ratio of priors times the precisions' Jacobian.

    Each eigenfunction's precision follows its size, which on the log scale is a shear. Each gamma
    keeps its quantile in its conditional, which is the same as integrating it out.
    """
    P, degrees, old = loadings.shape[-1], hyper.numbers["nu_gamma"], state.loadings
    precision = global_precision(state.delta)[..., None]
    growth = (jnp.abs(old).sum(-1) / jnp.abs(loadings).sum(-1)) ** 2
    rates = (degrees + precision * old**2) / (degrees + precision * growth[..., None] * loadings**2)
    change = jnp.diff(jnp.log(growth), axis=1, prepend=0.0)  # of log delta
    delta = state.delta * jnp.exp(change)
    of_delta = delta_shapes(state.a1, state.a2, delta.shape[1]) * change - (delta - state.delta)
    log_ratio = (
        of_delta + P / 2 * jnp.log(growth) + (degrees + 1) / 2 * jnp.log(rates).sum(-1)
    ).sum()
    moved = state.with_rows(loadings=loadings)._replace(gamma=state.gamma * rates, delta=delta)
    return moved, log_ratio


def with_means(state: State, means: Array, hyper: Hyper) -> tuple[State, Array]:
    """The same for nu and eta, where each tau keeps its quantile."""
    both = jnp.stack([state.means, means])
    shape, (old, new) = smoothing_conditional(both, hyper)
    squares = (both @ hyper.axes) ** 2
    of_level = (hyper.level * (squares[0] - squares[1])).sum() / 2
    moved = state.with_rows(means=means)._replace(tau=state.tau * old / new)
    return moved, shape * jnp.log(old / new).sum() + of_level
