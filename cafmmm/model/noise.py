"""The noise model: weights that make curves unequal, and their gamma prior.

Curve i is B (mean_i + (phi_i chi_i + u_i) / √w_i) plus noise of variance sigma² / (w_i v_i). Its
data times √(w_i v_i) follow the paper's model with scaled designs, so every update applies to them.
"""

import jax.numpy as jnp
from jax.scipy.special import gammaln

from cafmmm.model.inputs import Array, Data, Hyper, Scalar, namespace
from cafmmm.model.state import Weights


def weighted(data: Data, weights: Weights) -> tuple[Data, Scalar]:
    """The data that have noise of variance sigma², and the log Jacobian (N,) of the scaling."""
    if all(weight is None for weight in weights):
        return data, 0.0
    both, v = weights.noise_precision, weights.noise_weight
    root = both**0.5
    scaled = data._replace(
        projection=data.projection * root,
        sum_squares=data.sum_squares * both,
        x=data.x * root,
        x_cov=data.x_cov if v is None else data.x_cov * v**0.5,
    )
    return scaled, data.n_points / 2 * namespace(both).log(both)


def log_weight_prior(weight: Array, df: Scalar) -> Array:
    """Log density of log w, where w ~ Gamma(df / 2, df / 2); element by element."""
    half = df / 2
    return half * (jnp.log(half) + jnp.log(weight) - weight) - gammaln(half)


def log_df_prior(df: Scalar, hyper: Hyper) -> Array:
    """Log density of log df, up to a constant."""
    h = hyper.numbers
    return -0.5 * (jnp.log(df / h["df_median"]) / h["df_log_sd"]) ** 2
