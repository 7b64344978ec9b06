"""Squeeze: slide vertex a along its edge to b, while the curves that lie at it stay there.

With alpha under 1, some of many curves all but touch a face, and leave a slide no room. A slide by
s = exp(t) takes t off each curve's depth v = log(1 + z_b / z_a). A squeeze takes it off
v - h² / v, where h is about the depth that noise hides. So curves much deeper than h slide, and the
others follow the vertex, which changes their fit a little.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax

from cafmmm.model.batched import stored
from cafmmm.model.inputs import Array
from cafmmm.model.likelihood import curve_coefficients, projected_residuals, regressors
from cafmmm.model.state import State
from cafmmm.sampling.moves.slide import carried, log_jacobian_power
from cafmmm.sampling.runtime.variates import Variates, choose
from cafmmm.sampling.target import Stats, Target

_HIDDEN = 0.7  # the median of h, in SDs of a curve's depth
_HIDDEN_LOG_SD = 0.5


def _width(depth: Array, hidden: Array, target: Target) -> Array:
    """About the posterior SD of t. Curves near h in depth decide it."""
    return lax.rsqrt(target.total((depth / (depth**2 + hidden**2)) ** 2))


def squeezed(
    state: State, target: Target, a: Array, b: Array, size: Array, normals: Array
) -> tuple[State, Array, Array]:
    """The new state, the log Metropolis ratio, and the two normal numbers that lead back.

    The first number gives t, in `size` times its width. The second scales all h. The edge shrinks
    by s, so the way back needs another second number to see the same h.
    """
    data, precision = target.data, target.beta / state.sigma2
    edge = ((1.0 * a - 1.0 * b)[:, None, None] * state.W).sum(0)
    along = edge.T @ regressors(data, state.chi)
    residuals = projected_residuals(data, curve_coefficients(data, state.W, state.z, state.chi))
    pull = precision * (along * residuals).sum(0)
    stiffness = precision * (along * (data.projection - projected_residuals(data, along))).sum(0)

    z_a, z_b = (a[:, None] * state.z).sum(0), (b[:, None] * state.z).sum(0)
    both, depth = stored((z_a + z_b, jnp.log1p(z_b / z_a)))
    sds = _HIDDEN * jnp.exp(_HIDDEN_LOG_SD * normals[1])
    hidden = stored(1 / (1 + both * jnp.sqrt(jnp.abs(stiffness)) / sds))
    width = _width(depth, hidden, target)
    t = size * width * normals[0]
    goal = depth - hidden**2 / depth - t
    larger = (jnp.abs(goal) + jnp.hypot(goal, 2 * hidden)) / 2  # of a quadratic's roots, in size
    new = stored(jnp.where(goal > 0, larger, hidden**2 / larger))
    new_a, new_b = stored((both * jnp.exp(-new), -both * jnp.expm1(-new)))
    of_a, of_b = a[:, None] & target.present, b[:, None] & target.present
    z = stored(jnp.where(of_a, new_a, jnp.where(of_b, new_b, state.z)))
    W = state.W + a[:, None, None] * jnp.expm1(-t) * edge
    moved, log_ratio = carried(state, target, W, z)

    change = new_a * jnp.exp(-t) - z_a  # of the fitted curve, in units of `along`
    log_ratio += (change * (pull - stiffness * change / 2)).sum()
    slope = (new / depth) ** 2 * (depth**2 + hidden**2) / (new**2 + hidden**2)  # of new in depth
    beyond_slide = target.total(jnp.log(slope) + depth - t - new)
    narrowing = width / _width(new, hidden, target)
    back = jnp.stack([-normals[0] * narrowing, normals[1] - t / _HIDDEN_LOG_SD])
    log_jacobian = log_jacobian_power(state, target) * t + beyond_slide + jnp.log(narrowing)
    return moved, log_ratio + log_jacobian + (normals**2 - back**2).sum() / 2, back


def update_squeeze(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Metropolis for each vertex in turn, towards another at random.

        p(t | rest) ∝ p(y | z, W, chi, sigma²) p(z, alpha) p(W, tau, gamma, delta) |Jacobian|

    All are taken at the squeezed z (K, N) and W (K, J, P), which the others follow; see `carried`.
    """
    K = len(state.z)
    others = (np.arange(K) + 1 + jnp.floor((K - 1) * random.uniform(K))) % K
    a, b = np.eye(K, dtype=bool), np.arange(K) == others[:, None]

    def one(state: State, draws: tuple[Array, ...]) -> tuple[State, None]:
        moved, log_ratio, _ = squeezed(state, target, *draws[1:])
        return choose(jnp.log(draws[0]) < log_ratio, moved, state), None

    draws = random.uniform(K), a, b, 4 ** random.uniform(K), random.normal(K, 2)
    return lax.scan(one, state, draws)[0], {}
