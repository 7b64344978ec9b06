"""Whether new curves are like the fitted ones, by their distance from what the fit expects.

The squared Mahalanobis distance of n points is chi-squared under the model, and its cube root is
then nearly Gaussian (Wilson and Hilferty 1931). Real curves vary more than any model says, so that
deviate is judged against the fitted curves' own.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import stdtr

from cafmmm.data.basis import Identity
from cafmmm.data.curves import Curves
from cafmmm.data.names import find_name, listing
from cafmmm.data.problem import Statistics
from cafmmm.model.state import Weights
from cafmmm.posterior.arrays import pooled, spread
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics.thresholds import ATYPICAL, FAR_OUTSIDE, TYPICALITY_DF
from cafmmm.posterior.quantities.scores import draw_scores, subject_coefficients

_DRAWS, _CURVES = 10, 1000  # of each chain, and of the fitted ones


def _distances(posterior: Posterior, data: Statistics, z: np.ndarray) -> np.ndarray:
    """(draw, n) given the memberships (chain, draw, n, K), for curves of weight 1."""
    few, z = posterior.thinned(_DRAWS), z[:, spread(z.shape[1], _DRAWS)]
    chi = draw_scores(few, None, statistics=data, z=z, weights=Weights(*np.ones((2, *z.shape[:3]))))
    c = subject_coefficients(few, z, chi, data.x, data.x_cov)
    c = (c - few.problem.offset) / few.problem.scale
    fitted = (data.gram[data.pattern] @ c[..., None])[..., 0]
    squares = data.sum_squares - (c * (2 * data.projection - fitted)).sum(3)
    return pooled(squares.clip(0) / few.sigma2[..., None] + (chi**2).sum(3))


def _deviates(distances: np.ndarray, n: np.ndarray) -> np.ndarray:
    return (np.cbrt(distances / n) - 1 + 2 / (9 * n)) / np.sqrt(2 / (9 * n))


def usual_scores(posterior: Posterior) -> list[float]:
    """The mean and SD of the fitted curves' deviates. A fit without its data has them stored."""
    if posterior.record.info.usual_scores is not None:
        return posterior.record.info.usual_scores
    data = posterior.statistics.of(rows := spread(posterior.n_curves, _CURVES))
    distances = _distances(posterior, data, posterior.z_of(rows))
    problem = posterior.problem
    if isinstance(problem.basis, Identity) and problem.basis._directions:
        lost = problem.basis.optimism(problem.curves)[rows] / problem.scale**2
        distances += lost / posterior.sigma2.mean()
    # Leaving a curve out of the fit adds half the variance to its distance, as in WAIC.
    deviates = _deviates(distances.mean(0) + distances.var(0) / 2, data.n_points)
    return [float(deviates.mean()), float(deviates.std(ddof=1))]


def typicality(
    posterior: Posterior, data: Statistics, z: np.ndarray, usual: list[float]
) -> np.ndarray:
    """(n,) the chance that a curve of the fitted population lies further out than each new one."""
    mean, sd = usual
    deviates = _deviates(_distances(posterior, data, z).mean(0), data.n_points)
    return stdtr(TYPICALITY_DF, (mean - deviates) / sd)


def doubts(posterior: Posterior, curves: Curves, chances: pd.Series) -> Iterator[str]:
    """Name the new curves that are unlike the fitted ones, in their covariates or their values."""
    fitted = posterior.problem.curves.covariates
    for name in posterior.problem.numeric_covariates():
        low, high = fitted[name].min(), fitted[name].max()
        new = pd.to_numeric(curves.covariates[find_name(name, curves.covariates, "covariate")])
        if (far := (new - new.clip(low, high)).abs() > FAR_OUTSIDE * (high - low)).any():
            yield (
                f"{name!r} runs from {low:g} to {high:g} in the fitted curves, but is far outside "
                f"that in {listing(new.index[far], 5)}. Check its unit, or leave these curves out."
            )
    if len(odd := chances[chances < ATYPICAL].sort_values()):
        yield (
            f"{len(odd)} of {len(chances)} new curves are unlike the fitted ones, where about "
            f"{ATYPICAL:.0%} would be by chance: {listing(odd.index, 5)}. Check their units and "
            "how they were prepared, and do not rely on their memberships."
        )
