"""Slide: move vertices a and b along their edge, which leaves every fitted curve unchanged.

Membership p z_a + q z_b passes from b to a, which stretches the memberships by s = 1 + p - q. With
D = (W_a - W_b) / s, W_a loses p D and W_b loses q D.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax

from cafmmm.model.inputs import Array, Scalar
from cafmmm.model.memberships import log_hierarchy
from cafmmm.model.state import State
from cafmmm.sampling.moves.precisions import with_loadings, with_means
from cafmmm.sampling.runtime.variates import Variates, choose
from cafmmm.sampling.target import Stats, Target


def log_jacobian_power(state: State, target: Target) -> Scalar:
    """Memberships that are multiplied by s, less coefficients that are divided by it."""
    _, J, P = state.W.shape
    return target.n_curves - J * P


def _moment_alpha(z: Array, target: Target) -> Array:
    """The Dirichlet parameters (2, K) that match the moments of z (2, K, N)."""
    mean, square = target.mean(z), target.mean(z**2)
    return mean * ((1 - square.sum(-1)) / (square - mean**2).sum(-1))[:, None]


def _one_vertex(z_a: Array, z_b: Array, step: Array) -> Array:
    """p, q and the log Jacobian beyond the power of s, when only a moves.

    `room` is the largest log s that keeps z in the simplex, and a slide uses up log s of it. It
    ranges from 1e-9 to 1, so the step is in its logarithm.
    """
    room = jnp.log1p(jnp.where(z_a > 0, z_b / z_a, np.inf).min())
    return jnp.stack([jnp.expm1(-room * jnp.expm1(step)), 0.0, step])


def _both_vertices(z_a: Array, z_b: Array, step: Array) -> Array:
    """The same when one comes as many times nearer to the mean curve as the other goes further.

    The prior wants W_a and W_b uncorrelated, which pins the product of those distances and leaves
    their ratio free. The step is in the logit of a's share, which itself stretches by s².
    """
    share = z_a.sum() / (z_a + z_b).sum()
    moved = share / (share + (1 - share) * jnp.exp(-step))
    s = jnp.sqrt(moved * (1 - moved) / (share * (1 - share)))
    q = moved - s * share
    return jnp.stack([q + s - 1, q, jnp.log(s)])


def carried(state: State, target: Target, W: Array, z: Array) -> tuple[State, Array]:
    """The state at a new W and z, and the log ratio of priors times the Jacobian of what follows.

    alpha follows the moments of z, or it would pin the move; on the log scale that is a shear, so
    it adds nothing to the Jacobian.
    """
    Q, hyper = state.tau.shape[1], target.hyper
    moved, of_means = with_means(state, W[:, :Q], hyper)
    moved, of_loadings = with_loadings(moved, W[:, Q:].reshape(state.gamma.shape), hyper)
    memberships = jnp.stack([state.z, z])
    moments = _moment_alpha(memberships, target)
    alpha = state.alpha * moments / moments[0]
    density = log_hierarchy(alpha, memberships, hyper, target.tilt, target.present)
    log_ratio = density[1] - density[0] + of_means + of_loadings
    # With alpha under 1, a membership that underflowed to 0 would have an infinite density.
    return moved._replace(z=z, alpha=alpha[1]), jnp.where(z.min() > 0, log_ratio, -np.inf)


def slid(
    state: State, target: Target, a: Array, b: Array, both: Array, step: Array
) -> tuple[State, Array]:
    """The state after a slide of the features marked in a and b (K,), and the log ratio."""
    edge = 1.0 * a - 1.0 * b
    z_a, z_b = (((one[:, None] & target.present) * state.z).sum(0) for one in (a, b))
    p, q, extra = jnp.where(both, _both_vertices(z_a, z_b, step / 3), _one_vertex(z_a, z_b, step))
    z = state.z + edge[:, None] * (p * z_a + q * z_b)
    along = (edge[:, None, None] * state.W).sum(0) / (1 + p - q)
    W = state.W - (p * a + q * b)[:, None, None] * along
    moved, log_ratio = carried(state, target, W, z)
    return moved, log_ratio + log_jacobian_power(state, target) * jnp.log1p(p - q) + extra


def update_slide(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Metropolis along random edges, with steps of many sizes; more often in a costlier sweep.

        p(p, q | rest) ∝ s^(N - J P) p(z, alpha) p(W, tau, gamma, delta) |Jacobian of the rest|

    The priors are taken at the slid z (K, N) and W (K, J, P), which the others follow.
    """
    K, count = len(state.z), max(1, len(state.chi) - 2)
    first, other = jnp.floor(np.array([[K], [K - 1]]) * random.uniform(2, count))[..., None]
    a, b = np.arange(K) == first, np.arange(K) == (first + 1 + other) % K
    steps = random.normal(count) * 3 * 0.05 ** (random.uniform(count) ** 2)

    def one(state: State, draws: tuple[Array, ...]) -> tuple[State, Array]:
        moved, log_ratio = slid(state, target, *draws[1:])
        accepted = jnp.log(draws[0]) < log_ratio
        return choose(accepted, moved, state), accepted

    draws = random.uniform(count), a, b, random.uniform(count) < 0.5, steps
    state, accepted = lax.scan(one, state, draws)
    return state, {"accept_slide": accepted.mean(dtype=float)}
