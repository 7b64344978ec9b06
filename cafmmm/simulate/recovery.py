"""R-MISE and membership RMSE of a fit against a simulated truth (paper, section 3.1)."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from cafmmm.api.fit import Fit
from cafmmm.errors import InputError
from cafmmm.posterior.arrays import spread
from cafmmm.simulate.truth import variables

# Medians of covariance surfaces cost draws × points², so both are capped.
MAX_POINTS = 25
MAX_DRAWS = 1000


def recovery_errors(study: Any, fit: Fit) -> pd.Series:
    """See `Study.errors`."""
    if fit.curves.fingerprint() != study.curves.fingerprint():
        raise InputError("This fit is of other curves. Fit `study.curves` to measure its errors.")
    z = _median(fit.memberships())
    k = study.n_features
    if z.shape[1] != k:
        raise InputError(
            f"The fit has {z.shape[1]} features and the truth has {k}, so they cannot be matched. "
            f"Fit with n_features={k}."
        )
    # For each true feature, the fitted one, so that memberships are closest overall.
    _, order = linear_sum_assignment(((study.memberships[:, :, None] - z[:, None]) ** 2).sum(0))
    problem, grid = fit._posterior.problem, study.curves.grid()
    t = grid[spread(len(grid), MAX_POINTS)]

    def compared(name: str, terms: tuple[str, ...], used: tuple[str, ...]) -> np.ndarray:
        """The percentage error of each feature's mean (K,), or each pair's covariance (K, K)."""
        at, weights = _quadrature(study.curves.covariates, [*variables(terms), *used])
        truth = getattr(study, name)(at, t)
        estimate = _median(getattr(fit, name)(at[list(used)] if used else None, t))
        n = 1 if name == "means" else 2
        estimate = estimate.reshape(-1, *[k] * n, len(t) ** n)[:, *np.ix_(*[order] * n)]
        truth = truth.reshape(-1, *estimate.shape[1:])
        size, error = ((weights * (x**2).sum(-1).T).sum(-1).T for x in (truth, truth - estimate))
        return 100 * error / np.where(size > 0, size, np.nan)

    mean = compared("means", study._truth.terms, problem.design.variables)
    of_covariance = study._truth.covariance_terms, problem.covariance_design.variables
    covariance = compared("covariances", *of_covariance)
    return pd.Series(
        {
            "mean_rmise": mean.mean(),
            "covariance_rmise": np.diag(covariance).mean(),
            "cross_covariance_rmise": covariance[np.triu_indices(k, 1)].mean() if k > 1 else np.nan,
            "membership_rmse": np.sqrt(np.mean((z[:, order] - study.memberships) ** 2)),
            "noise_ratio": _median(fit.noise_variance()) / study.noise_variance,
        },
        dtype=float,
    )


def _median(draws: Any) -> np.ndarray:
    """The median over the leading (chain, draw) axes."""
    values = np.asarray(draws)
    kept = values[:, :: -(-values.shape[0] * values.shape[1] // MAX_DRAWS)]
    return np.median(kept, axis=(0, 1))


def _quadrature(covariates: pd.DataFrame, names: Sequence[str]) -> tuple[pd.DataFrame, np.ndarray]:
    """Nodes and weights over the observed range or the levels of each named covariate."""
    columns = list(dict.fromkeys(names))
    # Two Gauss-Legendre nodes are exact for a linear effect; more serve curved ones.
    nodes, node_weights = np.polynomial.legendre.leggauss(3 if len(columns) <= 2 else 2)
    values, weights = [], []
    for name in columns:
        column = covariates[name]
        if pd.api.types.is_numeric_dtype(column):
            values.append(column.min() + (nodes + 1) / 2 * (column.max() - column.min()))
            weights.append(node_weights)
        else:
            values.append(column.unique())
            weights.append(np.ones(column.nunique()))
    at = pd.DataFrame(list(product(*values)), columns=columns)
    return at, np.array([np.prod(row) for row in product(*weights)])
