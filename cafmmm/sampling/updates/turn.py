"""Turn: rotate two neighbouring eigenfunctions and their scores; no fitted curve changes.

The heavy-tailed prior favours angles at which phi is sparse, and each such angle is a mode that
shears seldom leave. A turn jumps between them, and takes the shrinkage along.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax

from cafmmm.model.inputs import Array
from cafmmm.model.program import delta_shapes
from cafmmm.sampling.noise import Noise, choose
from cafmmm.sampling.row_prior import global_precision
from cafmmm.sampling.state import State, Stats, Target


def turned_by(state: State, degrees: Array, first: Array, angle: Array) -> tuple[State, Array]:
    """The state with eigenfunction `first` and the next turned, and the log Metropolis ratio.

    The pair's precisions follow the new sizes of phi, which on the log scale is a shear. Each gamma
    keeps its quantile in its conditional, which is the same as integrating it out.
    """
    _, M, _, P = state.gamma.shape

    def pair(array: Array, axis: int = 1) -> Array:
        return lax.dynamic_slice_in_dim(array, first, 2, axis)

    def with_pair(array: Array, values: Array, axis: int = 1) -> Array:
        return lax.dynamic_update_slice_in_dim(array, values, first, axis)

    def turned(values: Array, axis: int) -> Array:
        sign = np.array([1.0, -1.0]).reshape(2, *[1] * (values.ndim - axis - 1))
        return jnp.cos(angle) * values + jnp.sin(angle) * sign * jnp.flip(values, axis)

    old, precision = pair(state.loadings), pair(global_precision(state.delta))
    new = turned(old, 1)
    growth = (jnp.abs(old).sum(-1) / jnp.abs(new).sum(-1)) ** 2  # of the precisions, (K, 2, C)
    rates = (degrees + precision[..., None] * old**2) / (
        degrees + (precision * growth)[..., None] * new**2
    )
    log_growth = with_pair(jnp.zeros_like(state.delta), jnp.log(growth))
    change = jnp.diff(log_growth, axis=1, prepend=0.0)  # of log delta
    delta = state.delta * jnp.exp(change)
    of_delta = delta_shapes(state.a1, state.a2, M) * change - (delta - state.delta)
    of_loadings = P / 2 * log_growth.sum() + (degrees + 1) / 2 * jnp.log(rates).sum()
    moved = state.with_rows(loadings=with_pair(state.loadings, new))._replace(
        chi=with_pair(state.chi, turned(pair(state.chi, 0), 0), 0),
        gamma=with_pair(state.gamma, pair(state.gamma) * rates),
        delta=delta,
    )
    return moved, of_delta.sum() + of_loadings


def update_turn(noise: Noise, state: State, target: Target) -> tuple[State, Stats]:
    """Metropolis on a uniform angle for a random pair."""
    first = jnp.floor((len(state.chi) - 1) * noise.uniform()).astype(int)
    angle = 2 * np.pi * noise.uniform()
    moved, log_ratio = turned_by(state, target.hyper.numbers["nu_gamma"], first, angle)
    return choose(noise.accept(log_ratio), moved, state), {}
