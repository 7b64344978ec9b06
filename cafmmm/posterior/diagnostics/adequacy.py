"""Checks of whether the model suits the data, each giving sentences for the diagnosis."""

from collections.abc import Iterator

import numpy as np

from cafmmm.posterior.arrays import pooled, spread
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics import thresholds
from cafmmm.posterior.diagnostics.modes import mode_posterior
from cafmmm.posterior.diagnostics.support import support_warnings
from cafmmm.posterior.quantities.coordinates import points
from cafmmm.posterior.quantities.scores import draw_scores, subject_coefficients

_DRAWS, _MEMBERSHIPS = 100, 10**6  # of each chain: draws, and at most so many times curves
_RESIDUAL_CURVES = 2000


def doubts_about_features(posterior: Posterior) -> tuple[str, ...]:
    """The `feature_warnings` of the best mode, computed once."""
    return posterior.cached("doubts", lambda: tuple(feature_warnings(mode_posterior(posterior))))


def feature_warnings(posterior: Posterior) -> Iterator[str]:
    """Signs that the data hold fewer features than were fitted."""
    n_features = posterior.n_features
    if n_features == 1:
        return
    yield from support_warnings(posterior)

    few = posterior.thinned(int(np.clip(_MEMBERSHIPS // posterior.n_curves, 10, _DRAWS)))
    raw, z = pooled(few.record.sites["z"]), pooled(few.z)
    mean = z.mean(axis=0)
    between, within = mean.var(axis=0).sum(), z.var(axis=0).mean(axis=0).sum()
    raw_sd = np.median(raw.std(axis=1).max(axis=1))
    if raw_sd < thresholds.CONSTANT_SD or between < thresholds.CONSTANT_SIGNAL * within:
        yield (
            "Memberships are nearly constant: the data hardly tell one curve's from another's, so "
            "the features are an extrapolation. Try fewer features."
        )
    elif np.median(raw.max(axis=1).min(axis=1)) < thresholds.EMPTY_LARGEST:
        yield "A feature is empty: no curve has 5% of it in the raw draws. Try fewer features."
    elif mean.mean(axis=0).min() < thresholds.EMPTY_MEAN:
        shares = mean.mean(axis=0)
        yield (
            f"{posterior.names[shares.argmin()]} is nearly empty, with a mean membership of "
            f"{shares.min():.3f}. Look for outlying curves, or try fewer features."
        )


def model_notes(posterior: Posterior) -> Iterator[str]:
    """Too few eigenfunctions, clusters, and conditions of the paper's Lemma 2.1 that fail.

    The lemma's condition on the design is not here, because `Design` refuses to break it.
    """
    # A shared covariance is free in every direction, so it misses none.
    excess, chance = (
        (0, 0) if posterior.shared_covariance else _residual_excess(posterior.thinned(2))
    )
    if excess > max(thresholds.MISSED_VARIANCE, thresholds.MISSED_OVER_CHANCE * chance):
        yield (
            f"n_eigen = {posterior.n_eigen} looks too small: the residuals vary {excess:.1f} times "
            "as much as noise in one direction. Memberships may be standing in for a missing "
            "eigenfunction; refit with a larger n_eigen."
        )
    if posterior.n_features == 1:
        return
    if (
        posterior.problem.known is None
        and (share := _level_share(posterior)) > thresholds.MOSTLY_LEVEL
    ):
        yield (
            f"The features differ mostly ({share:.0%}) in overall level. If that is not of "
            'interest, take it off with curves.transform("center") (--transform center).'
        )
    if np.median(posterior.record.sites["alpha"].sum(axis=-1)) < thresholds.CLUSTERED_ALPHA:
        yield (
            "Nearly every curve belongs wholly to one feature, so these data look more like "
            "clusters than blends. Chains mix slowly on such data, and can split the clusters in "
            "different ways. Try a feature for each cluster, or a covariate that tells them apart."
        )
    n_points, n_basis = posterior.statistics.n_points, posterior.problem.basis.n_basis
    if posterior.n_eigen == 0:  # The lemma is about the paper's form.
        return
    if short := np.count_nonzero(n_points <= n_basis):
        yield (
            f"{short} of {len(n_points)} curves have no more points than the {n_basis} basis "
            "functions, so the paper's Lemma 2.1 does not guarantee that the model is identified. "
            "A smaller basis may restore that."
        )
    z = posterior.thinned(_DRAWS).z.mean(axis=(0, 1))
    first, second = np.triu_indices(posterior.n_features)
    products = z[:, first] * z[:, second] * np.where(first == second, 1, 2)
    if (rank := np.linalg.matrix_rank(products, rtol=thresholds.RANK_TOLERANCE)) < len(first):
        yield (
            f"The memberships take too few distinct values (the matrix C of the paper's Lemma 2.1 "
            f"has rank {rank}, not {len(first)}), so some covariances between features rest on "
            "the prior alone."
        )


def _level_share(posterior: Posterior) -> float:
    """The share of the first contrast between the features' means that is a constant."""
    rows = posterior.thinned(_DRAWS).mean_coefficients.mean((0, 1))
    means = posterior.statistics.x.mean(0) @ rows
    values = (means - means.mean(0)) @ points(posterior.problem, None)[1].T
    first = np.linalg.svd(values, full_matrices=False)[2][0]
    return float(first.sum() ** 2 / len(first))


def _residual_excess(posterior: Posterior) -> tuple[float, float]:
    """The largest variance of the projected residuals over that of noise, and what chance gives."""
    data, rows = posterior.statistics, spread(posterior.n_curves, _RESIDUAL_CURVES)
    z, gram = posterior.z_of(rows), data.gram[data.pattern[rows]]
    chi = draw_scores(posterior, np.random.default_rng(0), rows, z=z)
    coefficients = pooled(subject_coefficients(posterior, z, chi, data.x[rows], data.x_cov[rows]))
    coefficients = (coefficients - posterior.problem.offset) / posterior.problem.scale
    residuals = data.projection[rows] - (gram @ coefficients[..., None])[..., 0]
    residuals *= np.sqrt(pooled(posterior.curve_weights(rows).noise_precision))[..., None]

    sizes, directions = np.linalg.eigh(gram.sum(axis=0))
    seen = sizes > 1e-8 * sizes[-1]
    white = residuals @ (directions[:, seen] / np.sqrt(sizes[seen]))
    largest = np.linalg.eigvalsh(white.mT @ white)[:, -1] / pooled(posterior.sigma2)
    return float(np.median(largest)), (1 + np.sqrt(seen.sum() / len(rows))) ** 2  # Marchenko-Pastur
