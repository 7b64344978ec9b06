"""a2, which sets how fast the eigenfunctions decay, by Metropolis on the log scale.

It and delta hold each other back, so it must move as often as delta does, and not once a draw.
"""

import jax.numpy as jnp
import numpy as np

from cafmmm.model.coefficient_prior import log_shape_density
from cafmmm.model.state import State
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.target import Stats, Target


def update_decay(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Move each a2 (K, C) given its delta (M,), with steps on the scale of its conditional spread.

        p(a2 | delta) ∝ Gamma(a2 | a2_shape, a2_rate) prod_{m >= 2} delta_m^(a2 - 1) / Γ(a2)^(M - 1)

    That is the density of supplement 2.1, and of 4.2 for xi, with another proposal.
    """
    step = random.normal(*state.a2.shape) * 1.5 / np.sqrt(state.delta.shape[1])
    both = jnp.stack([state.a2, state.a2 * jnp.exp(step)])
    density = log_shape_density("a2", both, state.delta, target.hyper)
    accepted = random.accept(density[1] - density[0])
    return state._replace(a2=jnp.where(accepted, both[1], both[0])), {}
