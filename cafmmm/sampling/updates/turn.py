"""Turn: rotate two neighbouring eigenfunctions and their scores; no fitted curve changes.

The heavy-tailed prior favours angles at which phi is sparse, and each such angle is a mode that
shears seldom leave. A turn jumps between them.
"""

import jax.numpy as jnp
import numpy as np

from cafmmm.model.inputs import Array, Hyper
from cafmmm.sampling.carry import with_loadings
from cafmmm.sampling.noise import Noise, choose
from cafmmm.sampling.state import State, Stats, Target


def turned(state: State, hyper: Hyper, first: Array, angle: Array) -> tuple[State, Array]:
    """The state with eigenfunction `first` and the next turned, and the log Metropolis ratio."""
    index = np.arange(len(state.chi))
    side = 1 * (index == first) - 1 * (index == first + 1)
    own, other = jnp.where(side == 0, 1.0, jnp.cos(angle))[:, None], jnp.sin(angle) * side[:, None]
    loadings = own[..., None] * state.loadings + other[..., None] * state.loadings[:, index + side]
    moved, log_ratio = with_loadings(state, loadings, hyper)
    return moved._replace(chi=own * state.chi + other * state.chi[index + side]), log_ratio


def update_turn(noise: Noise, state: State, target: Target) -> tuple[State, Stats]:
    """Metropolis on a uniform angle for a random pair."""
    first = jnp.floor((len(state.chi) - 1) * noise.uniform())
    moved, log_ratio = turned(state, target.hyper, first, 2 * np.pi * noise.uniform())
    return choose(noise.accept(log_ratio), moved, state), {}
