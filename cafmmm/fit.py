"""A fitted model. The work is done in `cafmmm.posterior`; this is its public face."""

import html
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from cafmmm.data.curves import Curves
from cafmmm.plots.methods import FitPlots
from cafmmm.posterior import criteria, eigen, export, quantities, storage, trajectories
from cafmmm.posterior.convergence import convergence
from cafmmm.posterior.coordinates import At
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnosis import Diagnosis, diagnose, take_mode
from cafmmm.posterior.prediction import Prediction, predict
from cafmmm.posterior.predictive import posterior_predictive

if TYPE_CHECKING:
    from cafmmm.specification import Model


class Fit(FitPlots):
    """The posterior of a model, from `Model.fit` or `load`. Immutable.

    Quantities are DataArrays of draws in the data's units, with features identified and labelled
    1 to K. `band` summarises them. Two arguments recur:

    - `at`: raw covariate values, as a dict of lists or a DataFrame, with every covariate of the
      formula. A single value is used in every row. None means each covariate's mean or commonest
      level. The values are kept as coordinates along the dimension `at`.
    - `t`: points, (n,) or (n, d) for surfaces. None means the data's own points if the curves
      share them and there are at most 400, and otherwise an even grid. For surfaces the dimension
      `t` counts the points, and has one coordinate for each axis.
    """

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior

    @property
    def curves(self) -> Curves:
        """The data that were fitted."""
        return self._posterior.problem.curves

    @property
    def model(self) -> "Model":
        """The model that was fitted, with its basis and `n_eigen` filled in."""
        from cafmmm.specification import Model

        posterior = self._posterior
        covariance = posterior.problem.covariance_design
        return Model(
            posterior.problem.design.formula,
            n_features=posterior.n_features,
            n_eigen=posterior.n_eigen,
            basis=posterior.problem.basis,
            covariance_formula=covariance.formula if covariance.variables else None,
            priors=posterior.priors,
        )

    def memberships(self, *, raw: bool = False) -> xr.DataArray:
        """Each curve's share in each feature: (chain, draw, curve, feature).

        `raw` gives the sampler's own draws, whose labels and scale are not identified.
        """
        return quantities.memberships(self._posterior, raw)

    def means(self, at: At = None, t: Any = None) -> xr.DataArray:
        """The features' mean functions: (chain, draw, at, feature, t)."""
        return quantities.means(self._posterior, at, t)

    def covariances(self, at: At = None, t: Any = None) -> xr.DataArray:
        """Covariance and cross-covariance surfaces: (chain, draw, feature, feature_2, t, t_2).

        With a covariance formula, `at` follows `draw`. By default `t` has at most 50 points.
        """
        return quantities.covariances(self._posterior, at, t)

    def noise_variance(self) -> xr.DataArray:
        """The variance of the measurement noise: (chain, draw)."""
        return quantities.noise_variance(self._posterior)

    def effects(self, t: Any = None) -> xr.DataArray:
        """The coefficient functions of the formula: (chain, draw, term, feature, t).

        Each is the change in a feature's mean per unit of its term, as the formula writes it.
        "Intercept" is the mean where all other terms are 0.
        """
        return quantities.effects(self._posterior, t)

    def eigenfunctions(self, at: At = None, t: Any = None) -> xr.DataArray:
        """Eigenfunctions of the features' joint covariance: (chain, draw, component, feature, t).

        They are orthonormal in L2, summed over features, and their signs agree across draws.
        With a covariance formula, `at` follows `draw`.
        """
        return eigen.eigenfunctions(self._posterior, at, t)

    def eigenvalues(self, at: At = None) -> xr.DataArray:
        """The eigenvalues of `eigenfunctions`, largest first: (chain, draw, component)."""
        return eigen.eigenvalues(self._posterior, at)

    def fitted(
        self,
        at: At = None,
        t: Any = None,
        *,
        curves: Sequence[Any] | str | None = None,
        seed: int = 0,
    ) -> xr.DataArray:
        """Each subject's own curve without noise: (chain, draw, curve, t).

        Args:
            at: covariates to change, such as `{"age": [6, 12]}`, which adds `at` before `t`.
                Each curve keeps its memberships, its scores and its other covariates.
            curves: ids (text), positions or a mask; by default all.
            seed: for the scores chi, which are drawn afresh.
        """
        return quantities.fitted(self._posterior, at, t, curves, seed)

    def trajectories(
        self, membership: Any, at: At = None, t: Any = None, *, group: Any = None, feature: int = 1
    ) -> xr.DataArray:
        """The mean curve of a subject with a given membership: (chain, draw, at, t).

        Args:
            membership: K shares that sum to 1; with two features, one number, the share in
                `feature`; or "mean", "median" or a percentile such as "90%" of the curves in
                `group`, taken in every draw. A percentile is of the share in `feature`, and the
                other features split the rest as they do on average in the group.
            group: covariate values such as `{"sex": "male"}`, or ids; by default all curves.
        """
        return trajectories.trajectories(self._posterior, membership, at, t, group, feature)

    def peaks(
        self,
        at: At = None,
        *,
        between: tuple[Any, Any] | None = None,
        membership: Any = None,
        group: Any = None,
        feature: int = 1,
    ) -> xr.Dataset:
        """`location` and `height` of each mean function's maximum: (chain, draw, at, feature).

        The search covers about 2,000 even points of the domain, or those `between` two bounds. A
        location at a bound means that the maximum is no peak. With `membership` or `group`, it is
        the maximum of `trajectories`, without `feature`. For surfaces, `location` ends in `axis`.
        """
        return trajectories.peaks(self._posterior, at, between, membership, group, feature)

    def predict(self, new_curves: Curves, *, seed: int = 0) -> Prediction:
        """Memberships, fitted curves and predictive density of new curves, without refitting."""
        return predict(self._posterior, new_curves, seed)

    def posterior_predictive(
        self,
        t: Any = None,
        *,
        curves: Sequence[Any] | str | None = None,
        new_subjects: bool = True,
        seed: int = 0,
    ) -> xr.DataArray:
        """Replicated curves with noise, at the subjects' covariates: (chain, draw, curve, t).

        With `new_subjects`, memberships and scores are drawn from the population; without, each
        subject keeps its own and only the noise is new. `curves` is as in `fitted`.
        """
        return posterior_predictive(
            self._posterior, t, curves=curves, new_subjects=new_subjects, seed=seed
        )

    def criteria(self) -> pd.Series:
        """`log_likelihood`, `aic`, `bic`, `dic`, `log_pml`, `elpd_waic` and `elpd_loo`.

        Smaller is better for `aic` and `dic`. Larger is better for the rest, the paper's `bic` too.
        """
        return criteria.criteria(self._posterior)

    def pointwise(self) -> pd.DataFrame:
        """Each curve's part in the criteria, by id: `log_cpo`, `elpd_loo`, `pareto_k` and more."""
        return criteria.pointwise(self._posterior)

    def diagnose(self) -> Diagnosis:
        """Whether the fit can be trusted, and if not, what to do."""
        return diagnose(self._posterior)

    def mode(self, index: int = 0) -> "Fit":
        """The chains of one of `diagnose().modes` as a fit of their own; 0 is the best."""
        return Fit(take_mode(self._posterior, index))

    def extend(
        self, draws: int | None = None, *, max_sweeps: int | None = None, progress: bool = True
    ) -> "Fit":
        """A longer fit: `draws` more a chain, or until converged or `max_sweeps` are spent."""
        from cafmmm.fitting import extend  # Only sampling needs JAX.

        return Fit(extend(self._posterior, draws=draws, max_sweeps=max_sweeps, progress=progress))

    def to_arviz(self, *, log_likelihood: bool = True) -> Any:
        """The fit as the installed ArviZ takes it: `InferenceData` (0.23) or `DataTree` (1.x).

        The posterior holds `noise_variance`, `membership`, `eigenvalue`, and at nine points
        `feature_mean` (at typical covariates) and `effect`. Beside it are sampler statistics, the
        observed data and, unless `log_likelihood` is False, each curve's log likelihood with its
        scores and memberships integrated out.
        """
        return export.to_arviz(self._posterior, log_likelihood)

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write one self-contained netCDF file, which `load` reads."""
        storage.save(self._posterior, path, overwrite)

    def __repr__(self) -> str:
        return "\n".join(["<Fit>", *(f"{name:<12}{text}" for name, text in self._facts().items())])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th style="text-align:left">{name}</th>'
            f'<td style="text-align:left">{html.escape(text)}</td></tr>'
            for name, text in self._facts().items()
        )
        return f"<table><caption>Fit</caption>{rows}</table>"

    def _facts(self) -> dict[str, str]:
        posterior = self._posterior
        problem, info, mixing = posterior.problem, posterior.record.info, convergence(posterior)
        facts = {"Data": f"{len(self.curves)} curves from {self.curves.source}"}
        facts["Formula"] = problem.design.formula
        if problem.covariance_design.variables:
            facts["Covariance"] = problem.covariance_design.formula
        facts["Size"] = (
            f"n_features {posterior.n_features}, n_eigen {posterior.n_eigen}, "
            f"n_basis {problem.basis.n_basis}"
        )
        chains, draws = posterior.shape
        facts["Draws"] = f"{chains} × {draws}, sampler {info['sampler']}, seed {info['seed']}"
        if taken := info.get("mode"):
            facts["Draws"] += f"; one mode, with {chains} of {taken['of_chains']} chains"
        facts["Verdict"] = (
            f"{self.diagnose().verdict} (R-hat {mixing.max_rhat:.3f}, ESS {mixing.min_ess:.0f})"
        )
        if self.diagnose().warnings:
            facts["Verdict"] += "; see the warnings of diagnose()"
        return facts


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote. Nothing in the file is run."""
    return Fit(storage.load(path))
