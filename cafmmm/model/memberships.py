"""The prior of the memberships, z_i ~ Dirichlet(alpha), and the logit scale log(z_k / z_K).

Updates move logits, whose Jacobian makes the Dirichlet density proportional to prod z_k^alpha_k.
"""

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from cafmmm.model.inputs import Array, Hyper, MaybeArray, namespace


def from_logits(logits: Array) -> Array:
    """Memberships (K, N) from logits (K - 1, N)."""
    padded = jnp.pad(logits, ((0, 1), (0, 0)))
    weights = jnp.exp(padded - padded.max(0))
    return weights / weights.sum(0)


def to_logits(z: Array) -> Array:
    """The inverse of `from_logits`."""
    log_z = jnp.log(z)
    return log_z[:-1] - log_z[-1]


def curve_alpha(alpha: Array, tilt: MaybeArray) -> Array:
    """Each curve's Dirichlet parameters (..., K, 1 or N), from alpha (..., K).

    `tilt` (K, N), unless None, shifts a curve's log mean membership and keeps alpha_3. Its unit,
    1 / √(1 + alpha_3), follows the spread of the memberships, which the data do not identify.
    """
    alpha = alpha[..., None]
    if tilt is None:
        return alpha
    total = alpha.sum(-2, keepdims=True)
    weights = alpha * namespace(alpha, tilt).exp(
        (tilt - tilt.max(-2, keepdims=True)) / (1 + total) ** 0.5
    )
    return weights * (total / weights.sum(-2, keepdims=True))


def log_logit_prior(alpha: Array, z: Array) -> Array:
    """Log density (N,) of the logits of z (K, N), less `log_dirichlet_constant`.

    Here and below, `alpha` is (K, 1 or N), as from `curve_alpha`.
    """
    return (alpha * jnp.log(z)).sum(0)


def logit_precision(alpha: Array) -> Array:
    """(K - 1, K - 1, 1 or N) precision of the logits if log weights had variance 1/a + 1/a².

    That is close to the Dirichlet's own for every alpha, large or small.
    """
    weight = alpha**2 / (1 + alpha)
    return weight[:-1] * (np.eye(len(alpha) - 1)[..., None] - weight[:-1, None] / weight.sum(0))


def log_dirichlet_constant(alpha: Array) -> Array:
    """Log normalising constant (..., 1 or N) of each curve's Dirichlet. All share one alpha_3."""
    return gammaln(alpha[..., :1].sum(-2)) - gammaln(alpha).sum(-2)


def moment_root(alpha: Array) -> Array:
    """T (K, K) with T T' = E[z z'] under Dirichlet(alpha), in NumPy or JAX as `alpha` is.

    Its last column is the mean, and the others are the Cholesky factor of the covariance.
    """
    K, pi = len(alpha), alpha / alpha.sum()
    later = np.tri(K, K - 1, -1)
    after = pi @ later  # the weight of the features after each
    size = (pi[:-1] / (after * (after + pi[:-1]) * (alpha.sum() + 1))) ** 0.5
    spread = (np.eye(K, K - 1) * after - later * pi[:, None]) * size
    return spread @ np.eye(K - 1, K) + pi[:, None] * np.eye(K)[-1]


def log_hierarchy(
    alpha: Array, z: Array, hyper: Hyper, tilt: MaybeArray = None, counted: MaybeArray = None
) -> Array:
    """Log density of z (..., K, N), or of its `counted` curves, and of log alpha (..., K).

    alpha has density p(alpha_3) p(pi) / alpha_3^(K - 1), and the log scale adds prod alpha. In the
    pooled form, log alpha is uniform.
    """
    K, total, h = alpha.shape[-1], alpha.sum(-1), hyper.numbers
    counts = np.ones(z.shape[-1], bool) if counted is None else counted
    own, log_z = curve_alpha(alpha, tilt), jnp.where(counts, jnp.log(z), 0.0)
    if tilt is None:
        log_z, counts = log_z.sum(-1, keepdims=True), counts.sum()
    each = ((own - 1) * log_z).sum(-2) + counts * log_dirichlet_constant(own)
    if hyper.pooling is not None:
        low, high = hyper.pooling.alpha_range
        return jnp.where(((alpha >= low) & (alpha <= high)).all(-1), each.sum(-1), -np.inf)
    overall = h["alpha3_rate"] * total + (K * h["pi_concentration"] - 1) * jnp.log(total)
    return h["pi_concentration"] * jnp.log(alpha).sum(-1) - overall + each.sum(-1)
