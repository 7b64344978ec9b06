"""Slide: move vertex a along its edge to b, which leaves every fitted curve unchanged.

z_a' = s z_a, z_b' = z_b - (s - 1) z_a and W_a' = W_b + (W_a - W_b) / s.
"""

import jax.numpy as jnp
import numpy as np

from cafmmm.model.inputs import Array
from cafmmm.sampling.noise import Noise, choose
from cafmmm.sampling.row_prior import prior_pull
from cafmmm.sampling.state import State, Stats, Target
from cafmmm.sampling.updates.concentration import log_hierarchy


def log_jacobian_power(state: State) -> int:
    """Memberships that are multiplied by s, less coefficients that are divided by it."""
    _, J, P = state.W.shape
    return state.z.shape[1] - J * P


def _moment_alpha(z: Array) -> Array:
    """The Dirichlet parameters (2, K) that match the moments of z (2, K, N)."""
    mean, square = z.mean(-1), (z**2).mean(-1)
    return mean * ((1 - square.sum(-1)) / (square - mean**2).sum(-1))[:, None]


def update_slide(noise: Noise, state: State, target: Target) -> tuple[State, Stats]:
    """Metropolis on log s along a random edge.

    alpha follows the moments of z, or it would pin the slide; on the log scale that is a shear, so
    it adds nothing to the Jacobian.
    """
    K, N = state.z.shape
    first, other = jnp.floor(K * noise.uniform()), jnp.floor((K - 1) * noise.uniform())
    a, b = np.arange(K) == first, np.arange(K) == (first + 1 + other) % K
    edge = a.astype(float) - b
    z_a, z_b = (a[:, None] * state.z).sum(0), (b[:, None] * state.z).sum(0)
    # `room` is the largest log s that keeps z in the simplex, and a slide uses up log s of it. It
    # ranges from 1e-9 to 1, so the walk is on its logarithm, with steps of many sizes.
    room = jnp.log1p((z_b / z_a).min())
    log_growth = noise.normal() * 3 * 0.05 ** (noise.uniform() ** 2)
    log_s = -room * jnp.expm1(log_growth)
    z = state.z + jnp.expm1(log_s) * edge[:, None] * z_a
    towards = (edge[:, None, None] * state.W).sum(0)
    W = state.W + jnp.expm1(-log_s) * a[:, None, None] * towards

    both = jnp.stack([state.z, z])
    moments = _moment_alpha(both)
    alpha = state.alpha * moments / moments[0]
    density = log_hierarchy(alpha, jnp.log(both).sum(-1), N, target.hyper)
    # With a symmetric precision L, W'LW - V'LV = (W - V)'L(W + V).
    energy = ((W - state.W) * prior_pull(state._replace(W=W + state.W), target.hyper)).sum()
    log_ratio = density[1] - density[0] - energy / 2 + log_jacobian_power(state) * log_s
    # With alpha under 1, a membership that underflowed to 0 would have an infinite density.
    accepted = noise.accept(log_ratio + log_growth) & (z.min() > 0)
    moved = choose(accepted, state._replace(W=W, z=z, alpha=alpha[1]), state)
    return moved, {"accept_slide": accepted.astype(float)}
