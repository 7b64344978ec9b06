"""Simulated curves with the truth behind them, and a fit's errors (paper, section 3.1)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from cafmmm.api.fit import Fit
from cafmmm.data.basis import Basis
from cafmmm.data.curves import Curves
from cafmmm.errors import InputError
from cafmmm.posterior.arrays import spread
from cafmmm.posterior.quantities.coordinates import At
from cafmmm.simulate.truth import NEW_CURVES, Truth, design, variables

# Medians of covariance surfaces cost draws × points², so both are capped.
MAX_POINTS = 25
MAX_DRAWS = 1000


@dataclass(frozen=True, eq=False)
class Study:
    """Simulated curves and their truth. The functions of `cafmmm.simulate` make one.

    Attributes:
        curves: the data; their `source` starts with "Simulated".
        memberships: (curve, feature) true memberships; rows sum to 1.

    Example:
        >>> study.formula, study.n_features
        ('log(age)', 2)
    """

    curves: Curves
    memberships: np.ndarray = field(repr=False)
    _truth: Truth = field(repr=False)

    @property
    def basis(self) -> Basis:
        """The basis whose span holds the noise-free curves."""
        return self._truth.basis

    @property
    def formula(self) -> str:
        """The formula of the true means."""
        return " + ".join(self._truth.terms) or "1"

    @property
    def covariance_formula(self) -> str | None:
        """The formula of the true covariances, or None if they depend on no covariate."""
        return " + ".join(self._truth.covariance_terms) or None

    @property
    def n_features(self) -> int:
        """The true number of features, K."""
        return self._truth.loadings.shape[0]

    @property
    def n_eigen(self) -> int:
        """The true number of eigenfunctions, M."""
        return self._truth.loadings.shape[1]

    @property
    def noise_variance(self) -> float:
        """The true variance of the noise at one point, in squared units of y."""
        return self._truth.noise_variance

    def means(self, at: At = None, t: ArrayLike | None = None) -> np.ndarray:
        """True feature means, (at, feature, t), in the units of y.

        `at` holds raw covariates (default: their averages); `t` defaults to the observed points.

        Example:
            >>> study.means({"age": [4, 10]}).shape
            (2, 2, 33)
        """
        x = design(self._truth.terms, self._covariates(at))
        return np.einsum("aq,kqp->akp", x, self._truth.mean_coefficients) @ self._evaluate(t).T

    def covariances(self, at: At = None, t: ArrayLike | None = None) -> np.ndarray:
        """True covariances, (feature, feature_2, t, t_2), in squared units of y.

        As in `Fit.covariances`, an `at` axis comes first when they depend on covariates.

        Example:
            >>> study.covariances(t=[8, 9, 10]).shape
            (2, 2, 3, 3)
        """
        x = design(self._truth.covariance_terms, self._covariates(at))
        functions = np.einsum("ac,kmcp->akmp", x, self._truth.loadings) @ self._evaluate(t).T
        surfaces = np.einsum("akms,almt->aklst", functions, functions)
        return surfaces if self._truth.covariance_terms else surfaces[0]

    def new_curves(self, n: int, seed: int = 0) -> "Study":
        """A study of `n` other curves from the same truth, whatever the seed.

        Example:
            >>> len(study.new_curves(5).curves)
            5
        """
        return Study(*self._truth.draw(n, seed, NEW_CURVES), self._truth)

    def errors(self, fit: Fit) -> pd.Series:
        """How far a fit's posterior medians are from the truth, with features matched to it.

        Returns:
            `mean_rmise`, `covariance_rmise` and `cross_covariance_rmise`: the integrated squared
            error of each function as a percentage of its integrated square, averaged over the
            features or their pairs (NaN where there is none). The integrals run over the observed
            range of t and of each covariate. Also `membership_rmse`, and `noise_ratio`, the
            estimated noise variance over the true one.

        Example:
            >>> rmse = study.errors(fit)["membership_rmse"]
        """
        return recovery_errors(self, fit)

    def _covariates(self, at: At) -> pd.DataFrame:
        if at is None:
            return self.curves.covariates.mean(numeric_only=True).to_frame().T
        return pd.DataFrame(at)

    def _evaluate(self, t: ArrayLike | None) -> np.ndarray:
        return self.basis.evaluate(self.curves.grid() if t is None else np.asarray(t))


def recovery_errors(study: Study, fit: Fit) -> pd.Series:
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
        at, widths = _quadrature(study.curves.covariates, [*variables(terms), *used])
        truth = getattr(study, name)(at, t)
        estimate = _median(getattr(fit, name)(at[list(used)] if used else None, t))
        n = 1 if name == "means" else 2
        estimate = estimate.reshape(-1, *[k] * n, len(t) ** n)[:, *np.ix_(*[order] * n)]
        truth = truth.reshape(-1, *estimate.shape[1:])
        size, error = ((widths * (x**2).sum(-1).T).sum(-1).T for x in (truth, truth - estimate))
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
    """Nodes, and the widths they stand for, over the range or levels of each named covariate."""
    columns = list(dict.fromkeys(names))
    # Two Gauss-Legendre nodes are exact for a linear effect; more serve curved ones.
    nodes, node_widths = np.polynomial.legendre.leggauss(3 if len(columns) <= 2 else 2)
    values, widths = [], []
    for name in columns:
        column = covariates[name]
        if pd.api.types.is_numeric_dtype(column):
            values.append(column.min() + (nodes + 1) / 2 * (column.max() - column.min()))
            widths.append(node_widths)
        else:
            values.append(column.unique())
            widths.append(np.ones(column.nunique()))
    at = pd.DataFrame(list(product(*values)), columns=columns)
    return at, np.array([np.prod(row) for row in product(*widths)])
