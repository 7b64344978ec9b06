"""The eigen decomposition of the features' joint covariance, in every draw."""

from typing import Any

import numpy as np
import xarray as xr

from cafmmm.posterior.core import Posterior
from cafmmm.posterior.quantities.coordinates import (
    At,
    Axis,
    Which,
    allocate,
    chosen_curves,
    generator,
    labelled,
    numbered,
    with_covariates,
)
from cafmmm.posterior.quantities.functions import as_functions, features, loadings_at
from cafmmm.posterior.quantities.own_curves import latent


def eigenvalues(posterior: Posterior, at: At = None) -> xr.DataArray:
    """(chain, draw, [at,] component), largest first."""
    at_dims, factors, _ = _factors(posterior, at)
    values = np.linalg.svd(factors, compute_uv=False)[..., : _rank(posterior)] ** 2
    return labelled("eigenvalue", values, *at_dims, numbered("component", values.shape[-1]))


def eigenfunctions(posterior: Posterior, at: At = None, t: Any = None) -> xr.DataArray:
    """(chain, draw, [at,] component, feature, t), orthonormal over features and t together."""
    at_dims, factors, root = _factors(posterior, at)
    vectors = _vectors(posterior, factors)
    shape = (*vectors.shape[:-1], posterior.n_features, len(root))
    axes = (*at_dims, numbered("component", vectors.shape[-2]), features(posterior))
    coefficients = vectors.reshape(shape) @ np.linalg.inv(root)
    return as_functions(posterior, "eigenfunction", coefficients, t, *axes)


def scores(
    posterior: Posterior, at: At = None, curves: Which = None, seed: int = 0
) -> xr.DataArray:
    """(chain, draw, [at,] curve, component): the coordinates of chi' phi in `eigenfunctions`."""
    at_dims, factors, _ = _factors(posterior, at)
    curve_dim, rows = chosen_curves(posterior, curves)
    rotation = factors @ _vectors(posterior, factors).mT
    axes = (*at_dims, curve_dim, numbered("component", rotation.shape[-1]))
    values = allocate(posterior, *axes)
    for part, _, chi in latent(posterior, rows, generator(seed)):
        values[..., part, :] = (chi[:, :, None] if at_dims else chi) @ rotation
    return with_covariates(labelled("score", values, *axes), posterior.problem.curves)


def _rank(posterior: Posterior) -> int:
    """The pooled covariances within and between subjects span the same P directions."""
    return posterior.n_scores if posterior.n_eigen else posterior.problem.basis.n_basis


def _vectors(posterior: Posterior, factors: np.ndarray) -> np.ndarray:
    """Eigenvectors (..., component, K P), with signs that agree across draws."""
    vectors = np.linalg.svd(factors, full_matrices=False)[2][..., : _rank(posterior), :]
    for component in np.moveaxis(vectors, -2, 0):
        flat = component.reshape(-1, component.shape[-1])
        # The draws' principal axis does not depend on their signs; its largest entry fixes its own.
        reference = np.linalg.eigh(flat.T @ flat)[1][:, -1]
        reference *= np.sign(reference[np.abs(reference).argmax()])
        component *= np.where(component @ reference < 0, -1.0, 1.0)[..., None]
    return vectors


def _factors(posterior: Posterior, at: At) -> tuple[list[Axis], np.ndarray, np.ndarray]:
    """Loadings (..., M, K P) in an orthonormal basis, and the matrix (P, P) that leads there."""
    at_dims, loadings = loadings_at(posterior, at)
    root = np.linalg.cholesky(posterior.problem.basis.inner_product())
    shape = (*loadings.shape[:-2], posterior.n_features * len(root))
    return at_dims, (loadings @ root).reshape(shape), root
