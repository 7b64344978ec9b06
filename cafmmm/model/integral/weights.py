"""A curve's weights in the integral: w in closed form, and log v as one more coordinate."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln

from cafmmm.model.inputs import Array, Data, MaybeArray, Scalar
from cafmmm.model.likelihood import Products, collapse
from cafmmm.model.noise import log_weight_prior, weighted
from cafmmm.model.state import Weights

_MAX_STEPS = 30
_DIFFERENCE = 0.1  # of log v


class WeightMode(NamedTuple):
    """Where each curve's weights lie at one z. All are (N,), or None without that weight."""

    weight: MaybeArray
    log_noise_weight: MaybeArray
    sd: MaybeArray  # of log v

    def node(self, uniform: Array) -> tuple[Array, Array]:
        """log v from a logistic proposal, and d log v / d uniform on the log scale."""
        # Below its mode, the log of a gamma variable has a tail of length sd².
        spread = self.sd * jnp.maximum(0.62, self.sd)
        log_v = self.log_noise_weight + spread * jnp.log(uniform / (1 - uniform))
        return log_v, jnp.log(spread / (uniform * (1 - uniform)))


class Likelihood(NamedTuple):
    """The likelihood of z and v, with chi and w integrated out. A df of None means no weight."""

    data: Data
    products: Products
    df: MaybeArray
    noise_df: MaybeArray

    def gaussian(self, weight: MaybeArray, log_v: MaybeArray) -> tuple[Data, Products]:
        """What has the paper's likelihood, given both weights."""
        if weight is None and log_v is None:
            return self.data, self.products
        weights = Weights(weight, None if log_v is None else jnp.exp(log_v))
        both, (rows, curves, squares) = weights.noise_precision, self.products
        return weighted(self.data, weights)[0], Products(rows, curves * both**0.5, squares * both)

    def at(self, z: Array, log_v: MaybeArray) -> tuple[Array, MaybeArray]:
        """log p(y, log v | z) without `normalizer`, and the squared Mahalanobis distance q.

        Given v the curve is multivariate t, and w ~ Gamma((df + n) / 2, (df + q) / 2).
        """
        collapsed, half = collapse(*self.gaussian(None, log_v), z), self.data.n_points / 2
        value, distance = collapsed.log_likelihood, None
        if self.df is not None:
            log_det = jnp.log(jnp.diagonal(collapsed.root)).sum(1)
            distance = jnp.maximum(2 * (log_det - value), 0.0)
            value = log_det - (self.df / 2 + half) * jnp.log1p(distance / self.df)
        if log_v is not None:
            value += half * log_v + log_weight_prior(jnp.exp(log_v), self.noise_df)
        return value, distance

    def log_constant(self) -> Scalar:
        """What `at` leaves out of the t density."""
        if self.df is None:
            return 0.0
        a, half = self.df / 2, self.data.n_points / 2
        return gammaln(a + half) - gammaln(a) - half * jnp.log(a)

    def peak(self, z: Array, log_v: MaybeArray) -> WeightMode:
        """The mode of log v, by Newton steps from `log_v`, and the mean of w there."""
        sd = None
        if log_v is not None:
            offsets = _DIFFERENCE * np.array([[-1.0], [0.0], [1.0]])

            def step(state: tuple) -> tuple:
                count, _, log_v, _ = state
                low, here, high = lax.map(lambda s: self.at(z, s)[0], log_v + offsets)
                curvature = (2 * here - low - high) / _DIFFERENCE**2
                curvature = jnp.maximum(curvature, 0.1 + self.noise_df / 2 * jnp.exp(log_v))
                move = (high - low) / (2 * _DIFFERENCE * curvature)
                rough = (move**2 * curvature).max() > 0.01
                return count + 1, rough, log_v + jnp.clip(move, -1.5, 1.0), lax.rsqrt(curvature)

            start = (0, True, log_v, jnp.ones_like(log_v))
            _, _, log_v, sd = lax.while_loop(lambda s: s[1] & (s[0] < _MAX_STEPS), step, start)
        if self.df is None:
            return WeightMode(None, log_v, sd)
        return WeightMode(
            (self.df + self.data.n_points) / (self.df + self.at(z, log_v)[1]), log_v, sd
        )
