"""How the variance between curves divides among covariates, memberships and the rest."""

import numpy as np
import xarray as xr

from cafmmm.posterior.arrays import chunks
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics.residuals import noise_sd
from cafmmm.posterior.quantities.coordinates import Axis, labelled
from cafmmm.posterior.quantities.scores import crossed

PARTS = ("covariates", "memberships", "subjects", "scores", "noise")


def variance_explained(posterior: Posterior) -> xr.DataArray:
    """(chain, draw, part), summing to 1. Variances are averaged over the observed points.

    The curves' means are regressed on the design: the fit is the covariates' part, and the rest is
    the memberships'. So no part is negative, even if memberships depend on covariates.
    """
    data, n_curves = posterior.statistics, posterior.n_curves
    gram = np.tensordot(np.bincount(data.pattern), data.gram, 1) / data.n_points.sum()
    orthonormal = np.linalg.qr(data.x)[0]  # its first column is constant

    def size(design: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The mean square of the curves `design` (d, n, J) @ `rows` (d, m, J, P), summed over m."""
        products = (rows @ gram @ rows.mT).sum(axis=1)
        return (design.mT @ design * products).sum(axis=(1, 2)) / n_curves

    parts = np.empty((posterior.sigma2.size, len(PARTS)))
    per_feature = n_curves * data.x.shape[1] + posterior.n_scores * data.x_cov.shape[1] * len(gram)
    for part in chunks(len(parts), posterior.n_features * per_feature):
        few = posterior.with_draws(np.unravel_index([range(len(parts))[part]], posterior.shape))
        z, score_sd = few.z[0], few.curve_weights().weight[0, :, :, None] ** -0.5
        u, v = crossed(z, data.x), crossed(z * score_sd, data.x_cov)
        mean = few.mean_coefficients.reshape(len(u), 1, u.shape[2], -1)
        along = orthonormal.T @ u
        parts[part, 0] = size(along[:, 1:], mean)
        parts[part, 1] = size(u - orthonormal @ along, mean)
        rows = few.loadings.swapaxes(2, 3).reshape(len(v), -1, v.shape[2], len(gram))
        own, shared = np.split(rows, [posterior.n_scores - posterior.n_subject_scores], axis=1)
        parts[part, 2], parts[part, 3] = size(crossed(z, data.x_cov), shared), size(v, own)
        relative = noise_sd(few)[0] / posterior.problem.scale
        parts[part, 4] = np.average(relative**2, axis=1, weights=data.n_points)
    sizes = np.maximum(parts, 0).reshape(*posterior.shape, -1)
    names = Axis("part", np.array(PARTS, dtype=object))
    shares = labelled("variance_explained", sizes / sizes.sum(axis=2, keepdims=True), names)
    return shares if posterior.n_subjects else shares.drop_sel(part="subjects")
