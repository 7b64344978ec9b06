"""The parameters of a simulated study, and how curves are drawn from them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data.basis import Basis
from cafmmm.data.curves import Curves
from cafmmm.data.limits import check_limit
from cafmmm.errors import InputError, whole_number
from cafmmm.posterior.quantities.coordinates import generator

# Separate streams: the truth does not depend on the sample size, and new curves are never the old.
PARAMETERS, CURVES, NEW_CURVES = range(3)

Population = Callable[[int, np.random.Generator], tuple[pd.DataFrame, np.ndarray]]


def variables(terms: tuple[str, ...]) -> list[str]:
    """The covariate of each term of a true design, which is one such as "age" or "log(age)"."""
    return [term.removeprefix("log(").removesuffix(")") for term in terms]


def design(terms: tuple[str, ...], covariates: pd.DataFrame) -> np.ndarray:
    """The (rows, 1 + terms) design, intercept first. It shares no code with fitted designs."""
    columns = [np.ones(len(covariates))]
    for term, name in zip(terms, variables(terms), strict=True):
        if name not in covariates:
            raise InputError(f"The truth depends on {name!r}; give its values in `at`.")
        raw = covariates[name].to_numpy(float)
        columns.append(raw if term == name else np.log(raw))
    return np.column_stack(columns)


def numbered_terms(count: int) -> tuple[str, ...]:
    """x1, x2, ..."""
    return tuple(f"x{j + 1}" for j in range(count))


def paper_population(
    k: int, n_covariates: int, sd: float, near_vertex: float, sharpness: float, n: int, rng: Any
) -> tuple[pd.DataFrame, np.ndarray]:
    """Normal covariates x1, x2, ..., and K memberships from the paper's mixture of Dirichlets.

    A share `near_vertex` of the curves lies near each vertex, with Dirichlet parameter `sharpness`
    on it and 1 on the others. The rest are uniform on the simplex.
    """
    kind = rng.choice(k + 1, size=n, p=[*[near_vertex] * k, 1 - k * near_vertex])
    gammas = rng.gamma(1 + (sharpness - 1) * np.eye(k + 1, k)[kind])
    x = pd.DataFrame(rng.normal(0, sd, (n, n_covariates)), columns=numbered_terms(n_covariates))
    return x, gammas / gammas.sum(axis=1, keepdims=True)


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
    terms: tuple[str, ...]
    covariance_terms: tuple[str, ...] = ()
    population: Population
    points: np.ndarray
    points_per_curve: int | None = None
    t_names: tuple[str, ...] | None = None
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
        curves = Curves(
            ids=ids,
            t=self.points[np.nonzero(observed)[1]],
            y=values[observed],
            offsets=np.concatenate([[0], np.cumsum(observed.sum(axis=1))]),
            covariates=covariates,
            t_names=self.t_names,
            y_name=self.y_name,
            source=f"Simulated {self.name} (seed {seed})",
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
