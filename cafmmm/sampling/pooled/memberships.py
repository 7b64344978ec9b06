"""z given the curves' coefficients c, one stick after another, for all curves at once.

Stick k shares what the earlier features leave between feature k and the later ones, which keep
their proportions. Its share t has the density Beta(alpha_k, sum of the later alphas) times a
Gaussian. A reflection about the Gaussian's mean moves a curve inside the simplex. One at a face
needs a hop, whose Weibull proposal has the prior's spike.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from cafmmm.model.batched import stored, total, weigh
from cafmmm.model.inputs import Array, Scalar
from cafmmm.model.memberships import log_logit_prior
from cafmmm.model.state import State
from cafmmm.sampling.pooled.coefficients import Coefficients
from cafmmm.sampling.runtime.variates import Variates, choose
from cafmmm.sampling.target import Stats, Target

_FLATTEST = 1e-6  # precision of a share, where two features coincide
_LEAST = 1e-300  # membership; a smaller one would underflow


def _log(values: Array) -> Array:
    """In a pass of its own. XLA calls the C library for it, and vectorises nothing around it."""
    return stored(jnp.log(stored(jnp.abs(values))))


class Shares(NamedTuple):
    """t and 1 - t, each (N,). Both are carried, as either can be tiny."""

    t: Array
    rest: Array

    def swapped(self, where: Array) -> "Shares":
        """With the two exchanged for some curves."""
        return choose(where, Shares(self.rest, self.t), self)

    def moved(self, accepted: Array, t: Array) -> "Shares":
        """With a new t where that is accepted, and lies inside the simplex."""
        return choose(stored(accepted & (t > 0) & (t < 1)), Shares(t, 1 - t), self)


class Stick(NamedTuple):
    """The conditional of the `Shares`, whose prior is Beta(a, b)."""

    a: Array  # (1 or N,)
    b: Array
    mean: Array  # (N,) of t, under the likelihood alone
    precision: Array  # (N,)

    def reflect(self, random: Variates, old: Shares, correlation: Scalar) -> Shares:
        """Overrelax against the likelihood and any peak of the prior, and accept on the rest."""
        a, b = jnp.maximum(self.a, 1.0), jnp.maximum(self.b, 1.0)
        peak, sharpness = a / (a + b), (a + b - 2) * (a + b) ** 2 / (a * b)
        precision = self.precision + sharpness
        mean, root = self.mean + sharpness / precision * (peak - self.mean), jnp.sqrt(precision)
        t = stored(mean + random.overrelaxed((old.t - mean) * root, correlation) / root)
        log_ratio = (self.a - 1) * _log(t / old.t) + (self.b - 1) * _log((1 - t) / old.rest)
        log_ratio += sharpness / 2 * (t - old.t) * (t + old.t - 2 * peak)
        return old.moved(random.accept(log_ratio), t)

    def hop(self, random: Variates, shares: Shares) -> Shares:
        """Propose one of the shares afresh, more often the one that the likelihood wants small."""
        N = len(self.mean)
        first = stored(random.uniform(N) > self.mean.clip(0.1, 0.9))
        old, (a, b) = shares.swapped(~first), Shares(self.a, self.b).swapped(~first)
        mean = jnp.where(first, self.mean, 1 - self.mean)
        # About the conditional's width, whether the mean lies inside the simplex or far outside.
        scale = 2 / (self.precision * (jnp.sqrt(mean**2 + 4 / self.precision) - mean))
        scale, exponential = stored((jnp.minimum(scale, 0.5), -jnp.log(random.uniform(N))))
        t = stored(scale * jnp.exp(_log(exponential) / a))
        log_ratio = exponential - jnp.exp(a * _log(old.t / scale))
        log_ratio += (b - 1) * _log((1 - t) / old.rest)
        log_ratio -= self.precision / 2 * (t - old.t) * (t + old.t - 2 * mean)
        return old.moved(random.accept(log_ratio), t).swapped(~first)

    def entropy(self, shares: Shares) -> Array:
        """That of the logit of t, roughly."""
        prior = 1 / (1 / self.a + 1 / self.a**2 + 1 / self.b + 1 / self.b**2)
        return (1 + _log(2 * np.pi / (self.precision * (shares.t * shares.rest) ** 2 + prior))) / 2


def update_memberships(
    random: Variates, state: State, target: Target, held: Coefficients, correlation: Scalar
) -> tuple[State, Stats]:
    """Move z (K, N), and give what integrating it out adds to the `score`, but for a constant.

    p(z_i | c_i, W, S, alpha) ∝ Dirichlet(z_i | alpha) N(c_i | W'(z_i ⊗ x_i), S / w_i)
    """
    K, z, alpha = len(state.z), state.z, target.alpha(state)
    information, gradient = held.quadratic(state, target)
    score: Scalar = 0.0
    for k in range(K - 1):
        own, later = (np.arange(K) == k)[:, None], (np.arange(K) > k)[:, None]
        rest = total(z[k + 1 :])
        length, proportions = z[k] + rest, z * later / rest
        direction = length * (own - proportions)
        bent = weigh(information, direction)
        precision = jnp.maximum(total(direction * bent), _FLATTEST)
        shares = stored(Shares(z[k] / length, rest / length))
        mean = shares.t + total(direction * gradient) / precision
        stick = Stick(alpha[k], total(alpha[k + 1 :]), *stored((mean, precision)))
        moved = stored(stick.hop(random, stick.reflect(random, shares, correlation)))
        proposed = jnp.where(own | later, length * (own * moved.t + proportions * moved.rest), z)
        taken = (reduce(jnp.minimum, proposed) > _LEAST) & ~(target.data.is_known & target.present)
        z, moved = stored(choose(stored(taken), (proposed, moved), (z, shares)))
        gradient -= bent * (moved.t - shares.t)
        score += stick.entropy(moved)
    score += log_logit_prior(alpha, z)
    stats = {
        "score": target.total(score * target.latent),
        "accept_z": target.mean((z != state.z).any(0)),
    }
    return state._replace(z=z), stats
