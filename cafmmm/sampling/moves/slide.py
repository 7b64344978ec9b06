"""Slide: move vertex a along its edge to b, while the curves that lie at it stay there.

Stretching the memberships by s = exp(t), as the edge shrinks by s, would leave every fitted curve
unchanged. It takes t off each curve's depth v = log(1 + z_b / z_a), so one that all but touches a
face leaves it no room. A slide takes t off v - h² / v, where h is about the depth that noise hides.
So curves much deeper than h keep their fit, and the others follow the vertex.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax

from cafmmm.model.batched import stored
from cafmmm.model.coefficient_prior import prior_pull
from cafmmm.model.inputs import Array, Scalar
from cafmmm.model.likelihood import curve_coefficients, projected_residuals, regressors
from cafmmm.model.memberships import log_hierarchy
from cafmmm.model.state import State
from cafmmm.sampling.moves.precisions import with_loadings, with_means
from cafmmm.sampling.pooled.coefficients import Coefficients, along_edge
from cafmmm.sampling.runtime.variates import Variates, choose
from cafmmm.sampling.target import Stats, Target

_HIDDEN = 0.7  # the median of h, in SDs of a curve's depth
_HIDDEN_LOG_SD = 0.5


def log_jacobian_power(state: State, target: Target) -> Scalar:
    """Memberships that are multiplied by s, less coefficients that are divided by it."""
    return target.n_curves - state.W[0].size


def _width(depth: Array, hidden: Array, target: Target) -> Array:
    """About the posterior SD of t. Curves near h in depth decide it."""
    return lax.rsqrt(target.total((depth / (depth**2 + hidden**2)) ** 2))


def _along_edge(
    state: State, target: Target, edge: Array, held: Coefficients | None
) -> tuple[Array, Array]:
    """The gradient and the information (N,) of each curve's likelihood along `edge` (K,) in z."""
    if held is not None:
        return along_edge(*held.quadratic(state, target), edge)
    data, precision = target.data, target.beta / state.sigma2
    along = (edge[:, None, None] * state.W).sum(0).T @ regressors(data, state.chi)
    residuals = projected_residuals(data, curve_coefficients(data, state.W, state.z, state.chi))
    seen = data.projection - projected_residuals(data, along)
    return precision * (along * residuals).sum(0), precision * (along * seen).sum(0)


def _carried(state: State, target: Target, W: Array, z: Array) -> tuple[State, Array]:
    """The state at a new W and z, and the log ratio of priors times the Jacobian of what follows.

    alpha follows the moments of z, or it would pin the move; on the log scale that is a shear, so
    it adds nothing to the Jacobian. If pooled it often lies at a bound, and stays, as does tau.
    """
    Q, hyper, both = state.tau.shape[1], target.hyper, jnp.stack([state.z, z])
    moved, alpha = state._replace(W=W), state.alpha * np.ones((2, 1))
    if state.pooled:
        log_ratio = (state.W * prior_pull(state, hyper) - W * prior_pull(moved, hyper)).sum() / 2
    else:
        moved, of_means = with_means(state, W[:, :Q], hyper)
        moved, of_loadings = with_loadings(moved, W[:, Q:].reshape(state.gamma.shape), hyper)
        mean, square = target.mean(both), target.mean(both**2)
        moments = mean * ((1 - square.sum(-1)) / (square - mean**2).sum(-1))[:, None]
        log_ratio, alpha = of_means + of_loadings, alpha * moments / moments[0]
    density = log_hierarchy(alpha, both, hyper, target.tilt, target.present)
    log_ratio += density[1] - density[0]
    # With alpha under 1, a membership that underflowed to 0 would have an infinite density.
    return moved._replace(z=z, alpha=alpha[1]), jnp.where(z.min() > 0, log_ratio, -np.inf)


def slid(
    state: State,
    target: Target,
    a: Array,
    b: Array,
    size: Array,
    normals: Array,
    held: Coefficients | None = None,
) -> tuple[State, Array, Array]:
    """The new state, the log Metropolis ratio, and the two normal numbers that lead back.

    The first number gives t, in `size` times its width. The second scales all h. The edge shrinks
    by s, so the way back needs another second number to see the same h.
    """
    edge = 1.0 * a - 1.0 * b
    pull, stiffness = _along_edge(state, target, edge, held)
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
    W = state.W + a[:, None, None] * jnp.expm1(-t) * (edge[:, None, None] * state.W).sum(0)
    moved, log_ratio = _carried(state, target, W, z)

    change = new_a * jnp.exp(-t) - z_a  # of the fitted curve, in edges
    log_ratio += target.total(change * (pull - stiffness * change / 2))
    slope = (new / depth) ** 2 * (depth**2 + hidden**2) / (new**2 + hidden**2)  # of new in depth
    beyond_stretch = target.total(jnp.log(slope) + depth - t - new)
    narrowing = width / _width(new, hidden, target)
    back = jnp.stack([-normals[0] * narrowing, normals[1] - t / _HIDDEN_LOG_SD])
    log_jacobian = log_jacobian_power(state, target) * t + beyond_stretch + jnp.log(narrowing)
    return moved, log_ratio + log_jacobian + (normals**2 - back**2).sum() / 2, back


def update_slide(
    random: Variates, state: State, target: Target, held: Coefficients | None = None
) -> tuple[State, Stats]:
    """Metropolis for each vertex in turn, towards another at random.

        p(t | rest) ∝ p(y | z, W, chi, sigma²) p(z, alpha) p(W, tau, gamma, delta) |Jacobian|

    All are taken at the slid z (K, N) and W (K, J, P), which the others follow; see `_carried`.
    In the pooled form the likelihood is that of the coefficients `held`.
    """
    K = len(state.z)
    others = (np.arange(K) + 1 + jnp.floor((K - 1) * random.uniform(K))) % K
    a, b = np.eye(K, dtype=bool), np.arange(K) == others[:, None]

    def one(state: State, draws: tuple[Array, Array, Array, Array, Array]) -> tuple[State, Array]:
        moved, log_ratio, _ = slid(state, target, *draws[1:], held)
        accepted = draws[0] < jnp.exp(log_ratio)
        return choose(accepted, moved, state), accepted

    draws = random.uniform(K), a, b, 4 ** random.uniform(K), random.normal(K, 2)
    state, accepted = lax.scan(one, state, draws)
    return state, {"accept_slide": accepted.mean(dtype=float)}
