"""How the lesser modes differ from the best: in which curves, and in which features."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cafmmm.data.names import listing
from cafmmm.posterior.arrays import chunks, pooled, spread
from cafmmm.posterior.core import Posterior, computed_once
from cafmmm.posterior.diagnostics import thresholds
from cafmmm.posterior.diagnostics.modes import chain_groups, mode_posterior
from cafmmm.posterior.identification.labels import match_features

_DRAWS = 100  # of each chain
_POINTS = 200


class Aligned(NamedTuple):
    """A mode, matched to the best one, whose features are numbered as in the whole fit.

    Attributes:
        posterior: a few of its draws.
        z: (N, K) posterior mean memberships.
        correlations: (K,) of those with the best mode's.
        moved: the positions of the curves whose memberships clearly differ, furthest first.
    """

    posterior: Posterior
    z: np.ndarray
    correlations: np.ndarray
    moved: np.ndarray


@computed_once
def aligned_modes(posterior: Posterior) -> list[Aligned]:
    """Every mode, best first."""
    modes = []
    for index in range(len(chain_groups(posterior))):
        few = mode_posterior(posterior, index).thinned(_DRAWS)
        z, variance = _moments(few)
        if index == 0:
            own = _moments(posterior.thinned(_DRAWS))[0]
            best, best_variance = (one[:, match_features(own, z)[0]] for one in (z, variance))
        labels, correlations = match_features(best, z)
        gap = np.abs(z[:, labels] - best)
        clear = gap > thresholds.DIFFERENT_SDS * np.sqrt(variance[:, labels] + best_variance)
        size = (gap * clear).max(axis=1)
        moved = np.argsort(-size)[: np.count_nonzero(size > thresholds.DIFFERENT_MEMBERSHIP)]
        few = replace(few, vertices=few.vertices[:, :, labels])
        modes.append(Aligned(few, z[:, labels], correlations, moved))
    return modes


def _moments(posterior: Posterior) -> np.ndarray:
    """The mean and the variance of the memberships, (2, N, K)."""
    parts = map(posterior.z_of, chunks(posterior.n_curves, posterior.sigma2.size))
    return np.hstack([[z.mean(axis=(0, 1)), z.var(axis=(0, 1))] for z in parts])


def mode_differences(posterior: Posterior) -> Iterator[str]:
    """A few sentences on each mode but the best."""
    if len(chain_groups(posterior)) == 1:
        return
    best, *others = aligned_modes(posterior)
    for index, other in enumerate(others, 1):
        shapes = list(_shapes(best.posterior, other.posterior))
        if not shapes:
            rest = "" if len(other.moved) else ", so look at the covariances and covariate effects"
            shapes = [f"Feature means at the mean covariates are alike{rest}."]
        yield " ".join([f"Mode {index} against mode 0.", *_curves(other), *shapes])


def _curves(other: Aligned) -> Iterator[str]:
    if other.posterior.n_features == 1:
        return
    ids, least = other.posterior.problem.curves.ids, thresholds.DIFFERENT_MEMBERSHIP
    if other.posterior.n_features == 2:
        start = f"Memberships correlate at {other.correlations[0]:.2f}"
    else:
        parts = (f"{value:.2f} in feature {k}" for k, value in enumerate(other.correlations, 1))
        start = f"Memberships correlate at {', '.join(parts)}"
    if len(other.moved):
        yield (
            f"{start}, and clearly differ by over {least} for {len(other.moved)} of {len(ids)} "
            f"curves, furthest first: {listing(ids[other.moved], 5)}."
        )
    else:
        yield f"{start}, and no curve's clearly differ by over {least}."


def _shapes(best: Posterior, other: Posterior) -> Iterator[str]:
    """Where each feature's mean differs most, of the points at which it clearly does."""
    problem, t = best.problem, best.grid[spread(len(best.grid), _POINTS)]
    x, values = best.statistics.x.mean(axis=0), problem.scale * problem.basis.evaluate(t).T
    first, second = (pooled(x @ one.mean_coefficients) @ values for one in (best, other))
    gap = second.mean(axis=0) - first.mean(axis=0)
    clear = np.abs(gap) > thresholds.DIFFERENT_SDS * np.sqrt(first.var(axis=0) + second.var(axis=0))
    for k in np.flatnonzero(clear.any(axis=1)):
        j = np.argmax(np.abs(gap[k]) * clear[k])
        yield (
            f"The mean of feature {k + 1} differs over {max(clear[k].mean(), 0.01):.0%} of the "
            f"points, most at {problem.curves._in_words(t[j])}, "
            f"where it is {abs(gap[k, j]):.3g} {'higher' if gap[k, j] > 0 else 'lower'}."
        )
