"""Simulated curves together with the truth behind them."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cafmmm.api.fit import Fit
from cafmmm.data.basis import Basis
from cafmmm.data.curves import Curves
from cafmmm.posterior.quantities.coordinates import At
from cafmmm.simulate.recovery import recovery_errors
from cafmmm.simulate.truth import NEW_CURVES, Truth, design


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
