"""z given the curves' coefficients c, one stick after another, for all curves at once.

Stick k shares what the earlier features leave between feature k and the later ones, which keep
their proportions. Its share t has the density Beta(alpha_k, sum of the later alphas) times a
Gaussian. A reflection about the Gaussian's mean moves a curve inside the simplex. One at a face
needs a hop, whose Weibull proposal has the prior's spike.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from cafmmm.model.batched import contract, kron
from cafmmm.model.inputs import Array, Scalar
from cafmmm.model.memberships import log_dirichlet_constant, log_logit_prior
from cafmmm.model.state import State
from cafmmm.sampling.pooled.regression import scaled_design
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.target import Stats, Target

_FLATTEST = 1e-6  # precision of a share, where two features coincide
_LEAST = 1e-300  # membership; a smaller one would underflow


class Stick(NamedTuple):
    """The conditional of the shares (t, 1 - t). Both are carried, as either can be tiny."""

    alpha: Array  # (2, 1 or N)
    mean: Array  # (N,) of t, under the likelihood alone
    precision: Array  # (N,)

    def reflect(self, random: Variates, shares: Array, correlation: Scalar) -> Array:
        """Overrelax against the likelihood and any peak of the prior, and accept on the rest."""
        a, b = jnp.maximum(self.alpha, 1.0)
        peak, sharpness = a / (a + b), (a + b - 2) * (a + b) ** 2 / (a * b)
        precision = self.precision + sharpness
        mean, root = self.mean + sharpness / precision * (peak - self.mean), jnp.sqrt(precision)
        t = mean + random.overrelaxed((shares[0] - mean) * root, correlation) / root
        moved = jnp.stack([t, 1 - t])
        log_ratio = ((self.alpha - 1) * jnp.log(moved / shares)).sum(0)
        log_ratio += sharpness / 2 * (t - shares[0]) * (t + shares[0] - 2 * peak)
        return jnp.where(random.accept(log_ratio) & (moved > 0).all(0), moved, shares)

    def hop(self, random: Variates, shares: Array) -> Array:
        """Propose one of the shares afresh, more often the one that the likelihood wants small."""
        N = len(self.mean)
        first = random.uniform(N) > self.mean.clip(0.1, 0.9)
        shares, alpha = (jnp.where(first, a, a[::-1]) for a in (shares, self.alpha))
        mean = jnp.where(first, self.mean, 1 - self.mean)
        # About the conditional's width, whether the mean lies inside the simplex or far outside.
        scale = 2 / (self.precision * (jnp.sqrt(mean**2 + 4 / self.precision) - mean))
        scale = jnp.minimum(scale, 0.5)
        exponential = -jnp.log(random.uniform(N))
        t = scale * exponential ** (1 / alpha[0])
        log_ratio = exponential - (shares[0] / scale) ** alpha[0]
        log_ratio += (alpha[1] - 1) * jnp.log((1 - t) / shares[1])
        log_ratio -= self.precision / 2 * (t - shares[0]) * (t + shares[0] - 2 * mean)
        accepted = random.accept(log_ratio) & (t > 0) & (t < 1)
        shares = jnp.where(accepted, jnp.stack([t, 1 - t]), shares)
        return jnp.where(first, shares, shares[::-1])

    def entropy(self, shares: Array) -> Array:
        """That of the logit of t, roughly."""
        prior = 1 / (1 / self.alpha + 1 / self.alpha**2).sum(0)
        return (1 + jnp.log(2 * np.pi / (self.precision * shares.prod(0) ** 2 + prior))) / 2


def quadratic(state: State, target: Target) -> tuple[Array, Array]:
    """The information (K, K, N) and gradient (K, N) of log p(c_i | z_i) at the present z."""
    (K, Q, P), x = state.W.shape, scaled_design(state, target)
    white = state.W.reshape(-1, P) @ state.shared_root
    products = (white @ white.T).reshape(K, Q, K, Q).swapaxes(1, 2).reshape(K, K, Q * Q, 1)
    pull = (white @ state.shared_root.T @ state.deviation).reshape(K, Q, -1)
    return contract(products, kron(x, x)), (pull * x).sum(1)


def update_memberships(
    random: Variates, state: State, target: Target, correlation: Scalar
) -> tuple[State, Stats]:
    """Move z (K, N), and give what integrating it out adds to the `score`.

    p(z_i | c_i, W, S, alpha) ∝ Dirichlet(z_i | alpha) N(c_i | W'(z_i ⊗ x_i), S / w_i)
    """
    K, z, alpha = len(state.z), state.z, target.alpha(state)
    information, gradient = quadratic(state, target)
    score: Scalar = 0.0
    for k in range(K - 1):
        own, later = (np.arange(K) == k)[:, None], (np.arange(K) > k)[:, None]
        rest = (z * later).sum(0)
        length, proportions = z[k] + rest, z * later / rest
        direction = length * (own - proportions)
        bent = (information * direction).sum(1)
        precision = jnp.maximum((direction * bent).sum(0), _FLATTEST)
        shares = jnp.stack([z[k], rest]) / length
        mean = shares[0] + (direction * gradient).sum(0) / precision
        stick = Stick(jnp.stack([alpha[k], (alpha * later).sum(0)]), mean, precision)
        moved = stick.hop(random, stick.reflect(random, shares, correlation))
        proposed = jnp.where(own | later, length * (own * moved[0] + proportions * moved[1]), z)
        held = (proposed > _LEAST).all(0) & ~(target.data.is_known & target.present)
        z, moved = jnp.where(held, proposed, z), jnp.where(held, moved, shares)
        gradient -= bent * (moved[0] - shares[0])
        score += stick.entropy(moved)
    change = state.W.reshape(-1, state.W.shape[-1]).T @ kron(
        state.z - z, scaled_design(state, target)
    )
    score += log_logit_prior(alpha, z) + log_dirichlet_constant(alpha)
    stats = {
        "score": target.total(score * target.latent),
        "accept_z": target.mean((z != state.z).any(0)),
    }
    return state._replace(z=z, deviation=state.deviation + change), stats
