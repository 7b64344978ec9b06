"""The scores chi, which are not stored but drawn again, and the coefficients that they give."""

import numpy as np

from cafmmm.data.problem import Statistics
from cafmmm.model.scores import Scores
from cafmmm.model.shared import Deviations
from cafmmm.model.state import Weights
from cafmmm.posterior.arrays import chunks, pooled
from cafmmm.posterior.core import Posterior


def crossed(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Each curve's Kronecker product (..., n, A B), of (..., n, A) and (n, B)."""
    return (left[..., None] * right[:, None]).reshape(*left.shape[:-1], -1)


def mix(coefficients: np.ndarray, z: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Each curve's own mixture of the features, at its own covariates.

    Takes `coefficients` (draw, K, ..., Q, P), which may be mean coefficients or loadings,
    `z` (draw, n, K) and `x` (n, Q). Gives (draw, n, ..., P).
    """
    design, ordered = crossed(z, x), np.moveaxis(coefficients, -2, 2)
    flat = ordered.reshape(len(z), design.shape[2], ordered[0, 0, 0].size)
    return (design @ flat).reshape(z.shape[:2] + ordered.shape[3:])


def _added(loadings: np.ndarray, z: np.ndarray, scores: np.ndarray, x: np.ndarray) -> np.ndarray:
    """What `scores` (draw, n, M) add to the coefficients, by `loadings` (draw, K, M, C, P)."""
    if loadings.shape[1] == loadings.shape[3] == 1:  # alike for all curves
        return scores @ loadings[:, 0, :, 0]
    return np.einsum("dnm,dnmp->dnp", scores, mix(loadings, z, x))


def subject_coefficients(
    posterior: Posterior, z: np.ndarray, chi: np.ndarray, x: np.ndarray, x_cov: np.ndarray
) -> np.ndarray:
    """Basis coefficients (chain, draw, n, P) of subjects' curves, in the user's units.

    Takes identified `z` (chain, draw, n, K), scores as from `draw_scores`, and both designs.
    """
    ends = posterior.n_eigen, posterior.n_scores - posterior.n_subject_scores
    own, shared, psi = np.split(pooled(chi), ends, axis=2)
    coefficients = mix(pooled(posterior.mean_coefficients), pooled(z), x)
    for loadings, scores in ((posterior.own_loadings, own), (posterior.subject_loadings, psi)):
        if scores.size:
            coefficients += _added(pooled(loadings), pooled(z), scores, x_cov)
    if posterior.shared_covariance:
        coefficients += shared @ pooled(posterior.shared_loadings)
    problem = posterior.problem
    return problem.offset + problem.scale * coefficients.reshape(*z.shape[:3], -1)


def draw_scores(
    posterior: Posterior,
    rng: np.random.Generator | None,
    curves: np.ndarray | slice = slice(None),
    *,
    statistics: Statistics | None = None,
    z: np.ndarray | None = None,
    weights: Weights | None = None,
) -> np.ndarray:
    """Scores (chain, draw, n, n_scores) from their conditional, or its mean if `rng` is None.

    They multiply `posterior.loadings`, so they are chi and then R'u, each over √w, and last the
    subject's stored psi. `curves` holds positions. For curves that the fit never saw, pass their
    `statistics`, their memberships `z` (chain, draw, n, K) and their `weights`.
    """
    data = posterior.statistics if statistics is None else statistics
    z = pooled(posterior.z_of(curves) if z is None else z)
    w, v = map(pooled, posterior.curve_weights(curves) if weights is None else weights)
    x, x_cov, projection = data.x[curves], data.x_cov[curves], data.projection[curves]
    used, pattern = np.unique(data.pattern[curves], return_inverse=True)
    grams, spread = data.gram[used], pattern if len(used) > 1 else [0]
    alike = posterior.shared_covariance and (v == 1).all()
    means = pooled(posterior.mean_coefficients)
    psi = pooled(posterior.subject_scores(data, curves))
    n_own = posterior.n_scores - psi.shape[2]
    loadings = pooled(posterior.own_loadings if alike else posterior.loadings[:, :, :, :n_own])
    gram, M, P = grams[spread], loadings.shape[2], projection.shape[1]
    sigma2 = pooled(posterior.sigma2)[:, None, None, None]

    def drawn(law: Scores, part: slice) -> np.ndarray:
        if rng is None:
            return law.mean()
        return law.mean() + law.deviation(rng) / np.sqrt(w[part, :, None, None])

    scores = np.empty((*z.shape[:2], n_own))
    size = projection.size * (M + 1) + alike * 4 * gram.size
    for part in chunks(len(z), size):
        mean = mix(means[part], z[part], x)
        if psi.size:
            mean += _added(pooled(posterior.subject_loadings)[part], z[part], psi[part], x_cov)
        residuals = projection[:, :, None] - gram @ mean[..., None]
        own = mix(loadings[part], z[part], x_cov).mT
        if not alike:
            law = Scores.given(gram, own, residuals, sigma2[part] / v[part, :, None, None])
            scores[part] = drawn(law, part)[..., 0]
            continue
        # chi with u integrated out, then u given chi: one P × P solve a grid, and none a curve.
        root = pooled(posterior.record.sites["shared_root"])[part, None]
        shared = Deviations.given(grams, root, sigma2[part])
        if M:
            kept, white = (shared.whitened(one)[:, spread] for one in (np.eye(P), grams))
            chi = drawn(Scores.given(white, own, kept @ residuals, sigma2[part]), part)
            scores[part, :, :M], residuals = chi[..., 0], residuals - gram @ (own @ chi)
        normal = 0.0 if rng is None else rng.standard_normal(residuals.shape)
        by_curve = shared._replace(factor=shared.factor[:, spread])
        u = by_curve.draw(residuals, normal / np.sqrt(w[part, :, None, None]))
        scores[part, :, M:] = u[..., 0] @ root[:, 0]
    return np.concatenate([scores, psi], axis=2).reshape(*posterior.shape, len(x), -1)
