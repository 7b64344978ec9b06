"""R-hat and effective sample size over the identified quantities."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cafmmm.posterior.arrays import spread
from cafmmm.posterior.core import Posterior, computed_once
from cafmmm.posterior.diagnostics import thresholds
from cafmmm.posterior.diagnostics.rhat import rhat_and_ess

CHECKED_CURVES = 300

_MEAN_POINTS = 12
_COVARIANCE_POINTS = 6


@dataclass(frozen=True, eq=False)
class Convergence:
    """The worst R-hat and bulk ESS.

    Attributes:
        table: `max_rhat`, `min_ess` and the number of `quantities` checked, for each of
            memberships, means, covariances and noise that varies in this model.
    """

    table: pd.DataFrame

    @property
    def max_rhat(self) -> float:
        """The largest rank-normalised split R-hat."""
        return float(self.table["max_rhat"].max())

    @property
    def min_ess(self) -> float:
        """The smallest bulk effective sample size."""
        return float(self.table["min_ess"].min())

    @property
    def converged(self) -> bool:
        """Whether R-hat <= 1.01 and ESS >= 400 throughout."""
        return self.max_rhat <= thresholds.MAX_RHAT and self.min_ess >= thresholds.MIN_ESS


@computed_once
def convergence(posterior: Posterior) -> Convergence:
    """Check memberships (of at most 300 curves), mean and covariance functions, and the noise."""
    rows = {}
    for family, draws in (checked(posterior) | {"noise": posterior.sigma2[:, :, None]}).items():
        rhat, ess = rhat_and_ess(draws)
        rows[family] = rhat.max(), ess.min(), len(rhat)
    columns = ["max_rhat", "min_ess", "quantities"]
    return Convergence(pd.DataFrame.from_dict(rows, orient="index", columns=columns))


def checked(posterior: Posterior) -> dict[str, np.ndarray]:
    """Draws (chain, draw, n) of each family of functions and memberships that the model has."""
    families = {"memberships": _memberships, "means": _means, "covariances": _covariances}
    return {name: draws for name, of in families.items() if (draws := of(posterior)).size}


def _memberships(posterior: Posterior) -> np.ndarray:
    """(chain, draw, n): the memberships of evenly spread curves and subjects, unless pinned."""
    z = posterior.z_of(spread(posterior.n_curves, CHECKED_CURVES))
    if posterior.n_subjects:
        zeta = posterior.subject_z[:, :, spread(posterior.n_subjects, CHECKED_CURVES)]
        z = np.concatenate([z, zeta], axis=2)
    if posterior.n_features == 2:
        z = z[..., :1]  # the other is its mirror image
    z = z.reshape(*posterior.shape, -1)
    # A curve that defines a facet is exactly 0 or 1 nearly always. If every chain agrees on that,
    # the ranks of its few other draws would only raise false alarms.
    pinned = [((z == end).mean(axis=1) >= thresholds.PINNED_SHARE).all(axis=0) for end in (0, 1)]
    return z[:, :, ~(pinned[0] | pinned[1])]


def _means(posterior: Posterior) -> np.ndarray:
    """(chain, draw, n): each feature's intercept and covariate effects at a few points."""
    values = posterior.mean_coefficients @ _basis_at(posterior, _MEAN_POINTS).T
    return values.reshape(*posterior.shape, -1)


def _covariances(posterior: Posterior) -> np.ndarray:
    """(chain, draw, n): the joint covariance at the mean covariates and a step along each."""
    x = posterior.statistics.x_cov
    values = _basis_at(posterior, _COVARIANCE_POINTS if posterior.n_features < 4 else 4)
    steps = np.diag(x.std(axis=0))
    steps[0] = 0
    parts, loadings = [], posterior.loadings_at(values.T)
    for row in x.mean(axis=0) + steps:
        functions = (row @ loadings).swapaxes(2, 3)
        functions = functions.reshape(*posterior.shape, posterior.n_scores, -1)
        upper = np.triu_indices(functions.shape[3])
        parts.append((functions.mT @ functions)[:, :, upper[0], upper[1]])
    return np.concatenate(parts, axis=2)


def _basis_at(posterior: Posterior, n_points: int) -> np.ndarray:
    grid = posterior.grid
    return posterior.problem.basis.evaluate(grid[spread(len(grid), n_points)])
