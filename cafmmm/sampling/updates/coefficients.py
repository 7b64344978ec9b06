"""All of W as one Gaussian block, whose precision is called A."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from cafmmm.model.batched import kron
from cafmmm.model.coefficient_prior import (
    loading_precision,
    mean_spectrum,
    prior_pull,
    row_precisions,
)
from cafmmm.model.inputs import Array
from cafmmm.model.likelihood import curve_coefficients, projected_residuals, regressors
from cafmmm.model.state import State
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.target import Stats, Target


def _dense(random: Variates, state: State, target: Target, design: Array) -> Array:
    """Factorise A itself, at a cost of (K J P)³."""
    data, rows, P = target.data, len(design), state.W.shape[-1]
    weighted = design * (target.beta / state.sigma2)
    grams = data.gram[data.pattern].reshape(-1, P * P)
    blocks = (kron(weighted, design) @ grams).reshape(rows, rows, P, P)
    prior = row_precisions(state, target.hyper).reshape(rows, 1, P, P)
    precision = (blocks + np.eye(rows)[..., None, None] * prior).transpose(0, 2, 1, 3)
    linear = weighted @ data.projection.T
    return random.gaussian(precision.reshape(rows * P, rows * P), linear.ravel())


def _enveloped(random: Variates, state: State, target: Target, design: Array) -> Array:
    """Factorise a Kronecker sum E >= A instead, at a cost of (K J)³.

    W + E⁻¹(gradient + noise of covariance 2E - A) is a Gibbs step in a model with an auxiliary
    variable of covariance E - A, so it is exact. Where the data outweigh the prior, E is nearly A
    and the draw nearly independent of the last.
    """
    data, hyper, (K, J, P) = target.data, target.hyper, state.W.shape
    precision, (sizes, grid_axes) = target.beta / state.sigma2, target.spectrum
    fitted = curve_coefficients(data, state.W, state.z, state.chi)
    residuals = precision * projected_residuals(data, fitted)
    prior = state.with_rows(mean_spectrum(state, hyper), loading_precision(state)).W
    bound = prior.max(-1, keepdims=True)
    slack = state._replace(W=jnp.sqrt(jnp.maximum(bound - prior, 0.0)) * random.normal(K, J, P))
    slack = slack.with_rows(means=slack.means @ hyper.axes.T)
    force = design @ residuals.T + (slack.W - prior_pull(state, hyper)).reshape(K * J, P)

    unit = lax.rsqrt(bound).reshape(K * J, 1)
    gram = (design @ design.T) * (precision * unit * unit.T)
    axes, values = lax.linalg.eigh(gram, symmetrize_input=False)
    axes = unit * axes
    variance = 1 / (1 + jnp.maximum(values, 0.0)[:, None] * jnp.maximum(sizes, 0.0))
    step = variance * (axes.T @ force @ grid_axes) + jnp.sqrt(variance) * random.normal(K * J, P)
    return state.W.reshape(K * J, P) + axes @ step @ grid_axes.T


def update_coefficients(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Draw nu, eta, phi and xi together: W (K, J, P), as a vector of length K J P.

        W | z, chi, sigma², tau, gamma, delta ~ N(A⁻¹ b, A⁻¹)
        A = sum_i u_i u_i' ⊗ G_i / sigma² + blockdiag(each row's prior precision)
        b = sum_i u_i ⊗ B_i'y_i / sigma²

    Supplement 2.1 and 4.2 give the conditional of one row at a time; this is their joint. On a
    shared grid the step leaves it invariant, but depends a little on the last W.
    """
    design = kron(state.z, regressors(target.data, state.chi))
    W = (_enveloped if target.data.shared_grid else _dense)(random, state, target, design)
    return state._replace(W=W.reshape(state.W.shape)), {}
