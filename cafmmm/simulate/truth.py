"""The parameters of a simulated study, and how curves are drawn from them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cafmmm.data.basis import Basis
from cafmmm.data.basis.base import whole_number
from cafmmm.data.curves import Curves
from cafmmm.data.limits import check_limit
from cafmmm.errors import InputError
from cafmmm.posterior.quantities.coordinates import generator

# Separate streams: the truth does not depend on the sample size, and new curves are never the old.
PARAMETERS, CURVES, NEW_CURVES = range(3)

Population = Callable[[int, np.random.Generator], tuple[pd.DataFrame, np.ndarray]]


@dataclass(frozen=True)
class Term:
    """One column of a true design: a covariate, or its logarithm."""

    variable: str
    log: bool = False

    def __str__(self) -> str:
        return f"log({self.variable})" if self.log else self.variable

    def values(self, covariates: pd.DataFrame) -> np.ndarray:
        """The column, one value for each row of `covariates`."""
        if self.variable not in covariates:
            raise InputError(f"The truth depends on {self.variable!r}; give its values in `at`.")
        raw = covariates[self.variable].to_numpy(float)
        return np.log(raw) if self.log else raw


def design(terms: tuple[Term, ...], covariates: pd.DataFrame) -> np.ndarray:
    """The (rows, 1 + terms) design, intercept first. It shares no code with fitted designs."""
    return np.column_stack([np.ones(len(covariates)), *(t.values(covariates) for t in terms)])


@dataclass(frozen=True)
class PaperPopulation:
    """Normal covariates x1, x2, ..., and memberships from the paper's mixture of Dirichlets.

    A share `near_vertex` of the curves lies near each vertex, with Dirichlet weight `sharpness`
    on it and 1 on the others. The rest are uniform on the simplex.
    """

    n_features: int
    n_covariates: int
    covariate_sd: float
    near_vertex: float
    sharpness: float

    def __call__(self, n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
        k = self.n_features
        kind = rng.choice(k + 1, size=n, p=[*[self.near_vertex] * k, 1 - k * self.near_vertex])
        weights = rng.gamma(1 + (self.sharpness - 1) * np.eye(k + 1, k)[kind])
        x = rng.normal(0, self.covariate_sd, (n, self.n_covariates))
        covariates = pd.DataFrame(x, columns=[f"x{r + 1}" for r in range(self.n_covariates)])
        return covariates, weights / weights.sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class Truth:
    """Everything that generates curves, in the units of the data.

    Attributes:
        mean_coefficients: (K, Q, P), nu and then eta, for the columns `1, *terms`.
        loadings: (K, M, C, P), phi and then xi, for the columns `1, *covariance_terms`.
        population: draws the covariates and the (n, K) memberships of n curves.
        points: where curves are observed, (n,) or (n, d).
        points_per_curve: None if every curve has all of `points`; else the mean size of the
            random subset that each curve has.
    """

    name: str
    basis: Basis
    mean_coefficients: np.ndarray
    loadings: np.ndarray
    noise_variance: float
    terms: tuple[Term, ...]
    covariance_terms: tuple[Term, ...] = ()
    population: Population
    points: np.ndarray
    points_per_curve: int | None = None
    t_name: str = "t"
    y_name: str = "y"

    def draw(self, n_curves: int, seed: int, stream: int) -> tuple[Curves, np.ndarray]:
        """`n_curves` curves and their (N, K) memberships."""
        check_limit("curves", whole_number(n_curves, "n_curves", 1))
        check_limit("memory_bytes", 24 * n_curves * len(self.points))
        rng = generator(seed, stream, n_curves)
        covariates, z = self.population(n_curves, rng)
        chi = rng.standard_normal((n_curves, self.loadings.shape[1]))
        x, x_cov = design(self.terms, covariates), design(self.covariance_terms, covariates)
        coefficients = np.einsum("nk,nq,kqp->np", z, x, self.mean_coefficients, optimize=True)
        coefficients += np.einsum("nk,nm,nc,kmcp->np", z, chi, x_cov, self.loadings, optimize=True)

        values = coefficients @ self.basis.evaluate(self.points).T
        values += np.sqrt(self.noise_variance) * rng.standard_normal(values.shape)
        observed = self._observed(n_curves, rng)
        prefix = "new" if stream == NEW_CURVES else "sim"
        ids = [f"{prefix}{i + 1:0{len(str(n_curves))}d}" for i in range(n_curves)]
        dimensions = range(1, self.points.shape[1] + 1) if self.points.ndim > 1 else [""]
        curves = Curves(
            ids=np.array(ids),
            t=self.points[np.nonzero(observed)[1]],
            y=values[observed],
            offsets=np.concatenate([[0], np.cumsum(observed.sum(axis=1))]),
            covariates=covariates.set_axis(pd.Index(ids, name="id")),
            t_names=tuple(f"{self.t_name}{d}" for d in dimensions),
            y_name=self.y_name,
            source=f"Simulated {self.name} (seed {seed})",
            notes=(),
        )
        return curves, z

    def _observed(self, n_curves: int, rng: np.random.Generator) -> np.ndarray:
        """An (N, points) mask of where each curve is observed."""
        shape = (n_curves, len(self.points))
        if self.points_per_curve is None:
            return np.ones(shape, dtype=bool)
        spread = self.points_per_curve // 2
        counts = self.points_per_curve + rng.integers(-spread, spread + 1, size=(n_curves, 1))
        return rng.permuted(np.arange(shape[1]) < counts, axis=1)
