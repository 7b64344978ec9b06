"""The figures and the report, as methods of a fit. Matplotlib loads at the first call."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cafmmm.errors import InputError
from cafmmm.posterior.core import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PERCENTILES = ("10%", "median", "90%")


class FitPlots:
    """The `plot_*` methods and `report` of `Fit`.

    Figures are in the data's units. Lines are posterior medians, and `prob` and `simultaneous` set
    their bands as in `band`. Surfaces are drawn as heat maps of the median, one for each line. `ax`
    is one axes for each panel, or a figure or subfigure to fill; by default a new figure is made.
    """

    _posterior: Posterior

    def plot_overview(self, by: str | None = None, *, group: str | None = None) -> "Figure":
        """A new figure of the feature means across `by`, above the memberships by `group`.

        `group` is by default the first covariate with a few levels. The title names the data's
        source. With one feature there are only the means.
        """
        from cafmmm.plots.overview import plot_overview

        return plot_overview(self._posterior, by, group)

    def plot_means(
        self,
        by: str | None = None,
        *,
        values: Any = None,
        group: str | None = None,
        at: Mapping[str, Any] | None = None,
        prob: float = 0.95,
        simultaneous: bool = False,
        ax: Any = None,
    ) -> np.ndarray:
        """Each feature's mean function across a covariate. Returns the axes, (groups × features,).

        Args:
            by: the covariate that varies between lines; by default the formula's first numeric
                one, or else its first factor.
            values: its values; by default its levels, or four round numbers that span the data.
            group: a factor of the formula, whose levels each get a row of panels.
            at: one value for each of the other covariates; by default a typical one.
            prob, simultaneous: the band, as in `band`.
            ax: one axes for each panel, or a figure to fill; by default a new figure.
        """
        from cafmmm.plots.functions import Bands
        from cafmmm.plots.means import plot_means

        return plot_means(self._posterior, by, values, group, at, Bands(prob, simultaneous), ax)

    def plot_effects(
        self,
        terms: Sequence[str] | str | None = None,
        *,
        prob: float = 0.95,
        simultaneous: bool = False,
        ax: Any = None,
    ) -> np.ndarray:
        """The change in each feature's mean per unit of each term. Returns the axes, (terms,).

        `terms` are names from `effects`; by default the first six after the intercept.
        """
        from cafmmm.plots.functions import Bands
        from cafmmm.plots.means import plot_effects

        return plot_effects(self._posterior, terms, Bands(prob, simultaneous), ax)

    def plot_memberships(self, by: str | None = None, *, ax: Any = None) -> "Axes":
        """Each curve's posterior mean memberships, by any covariate. Returns one axes.

        Two features make a strip, three a triangle, and any other number bars. Each group has its
        mean, its median and its 10th to 90th percentile. A numeric `by` colours the curves, and is
        the vertical axis of the strip.
        """
        from cafmmm.plots.memberships import plot_memberships

        return plot_memberships(self._posterior, by, ax)

    def plot_trajectories(
        self,
        by: str | None = None,
        *,
        values: Any = None,
        group: str | None = None,
        at: Mapping[str, Any] | None = None,
        memberships: Sequence[Any] | str = PERCENTILES,
        feature: int = 1,
        prob: float = 0.95,
        simultaneous: bool = False,
        ax: Any = None,
    ) -> np.ndarray:
        """Mean curves across `by` at some memberships. Returns the axes, (groups × memberships,).

        Args:
            group: any factor. Each level gets a row, with the percentiles of its own curves.
            memberships: a list, with a column for each; see `membership` in `trajectories`.
            feature: the feature that percentiles are of.
            by, values, at, prob, simultaneous, ax: as in `plot_means`.
        """
        from cafmmm.plots.functions import Bands
        from cafmmm.plots.trajectories import plot_trajectories

        bands = Bands(prob, simultaneous)
        return plot_trajectories(
            self._posterior, by, values, group, at, memberships, feature, bands, ax
        )

    def plot_covariances(
        self, at: Mapping[str, Any] | None = None, *, ax: Any = None
    ) -> np.ndarray:
        """Posterior mean covariance surfaces, in squared units. Returns the axes, (K (K + 1) / 2,).

        Each feature's comes first, then each pair's, with the first of the pair along x. `at` sets
        the covariates of a covariance formula. For surfaces, it is the covariance at each point.
        """
        from cafmmm.plots.covariances import plot_covariances

        return plot_covariances(self._posterior, at, ax)

    def plot_eigenfunctions(
        self,
        n_components: int = 3,
        *,
        at: Mapping[str, Any] | None = None,
        prob: float = 0.95,
        simultaneous: bool = False,
        ax: Any = None,
    ) -> np.ndarray:
        """Up to `n_components` of `eigenfunctions`. Returns the axes, (components,)."""
        from cafmmm.plots.covariances import plot_eigenfunctions
        from cafmmm.plots.functions import Bands

        return plot_eigenfunctions(self._posterior, n_components, at, Bands(prob, simultaneous), ax)

    def plot_fitted(
        self,
        curves: Sequence[Any] | str | None = None,
        *,
        prob: float = 0.95,
        simultaneous: bool = False,
        ax: Any = None,
    ) -> np.ndarray:
        """Single subjects' data and fitted curves. Returns the axes, (curves,).

        `curves` holds ids (text), positions or a mask; by default six that span the membership in
        feature 1. A surface takes two panels, observed and fitted, and three are shown.
        """
        from cafmmm.plots.functions import Bands
        from cafmmm.plots.subjects import plot_fitted

        return plot_fitted(self._posterior, curves, Bands(prob, simultaneous), ax)

    def plot_predictive_check(self, *, seed: int = 0, ax: Any = None) -> np.ndarray:
        """The data against replicated studies. Returns the axes, (2 × dimensions of t,).

        A replicate has new subjects with the same covariates and points. Percentiles and standard
        deviations are compared in bins of t, for at most 200 curves.
        """
        from cafmmm.plots.predictive import plot_predictive_check

        return plot_predictive_check(self._posterior, seed, ax)

    def plot_traces(self, *, ax: Any = None) -> np.ndarray:
        """Each chain's draws of identified quantities. Returns the axes, at most (K + 3,).

        They are each feature's mean at typical covariates and one membership, each the worst by
        R-hat among several, then the largest eigenvalue and the noise variance.
        """
        from cafmmm.plots.traces import plot_traces

        return plot_traces(self._posterior, ax)

    def report(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write one self-contained HTML page: verdict, data, figures, tables and methods."""
        from cafmmm.plots.report import write_report

        write_report(self._posterior, path, overwrite)


def posterior_of(fit: object, name: str) -> Posterior:
    """The posterior of the argument `name`, which must be a fit."""
    if not isinstance(fit, FitPlots):
        raise InputError(f"{name} must be a Fit from Model.fit or load, not {type(fit).__name__}.")
    return fit._posterior
