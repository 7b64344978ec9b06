"""The data against their fitted curves, and what is left over."""

from itertools import islice
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from scipy.special import ndtr

from cafmmm.data.basis.placement import common_points
from cafmmm.data.curves import Curves
from cafmmm.plots.drawing.canvas import add_legend, describe, name_variables, panels, plain
from cafmmm.plots.drawing.colours import PALETTE, line
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics.checks import mean_error, sizes_by_curve
from cafmmm.posterior.diagnostics.residuals import Residuals, averages, replicates, residuals_of
from cafmmm.posterior.diagnostics.thresholds import MEAN_ERROR

_MOST_POINTS, _MOST_DOTS, _REPLICATES, _NAMED = 400, 6000, 6, 3
_DATA: dict[str, Any] = {"color": "black", "marker": ".", "markersize": 4, "linewidth": 0}
_FIT: dict[str, Any] = {"color": PALETTE[1], "linewidth": 1.3}
_MODEL: dict[str, Any] = {"color": PALETTE[0], "linewidth": 1, "alpha": 0.6}
_BAND: dict[str, Any] = {"color": PALETTE[0], "alpha": 0.3, "linewidth": 0}


def plot_residuals(posterior: Posterior, ax: Any = None) -> np.ndarray:
    """See `Fit.plot_residuals`."""
    curves, real = posterior.problem.curves, residuals_of(posterior)
    others = list(islice(replicates(posterior), _REPLICATES))
    axes = panels(ax, 2 * len(curves.t_names) + 2, 2, (3.8, 2.7))
    for j, name in enumerate(curves.t_names):
        _along(axes[2 * j], axes[2 * j + 1], curves, real, j)
        describe(axes[2 * j], "Mean of the data and of the fit", name, curves.y_name)
        describe(axes[2 * j + 1], "Residuals and their mean", name, "data less fit")
    for one in axes[:2]:
        name_variables(one.xaxis, curves.t_labels)
    _by_curve(axes[-2], curves, real, others)
    _quantiles(axes[-1], real, others)
    band = Patch(**_BAND), f"{MEAN_ERROR.note} SD between curves"
    add_legend(axes[1], [(line(**_DATA), "data"), (line(**_FIT), "fit"), band])
    add_legend(axes[-1], [(line(**_DATA), "data"), (line(**_MODEL), "replicates")])
    return axes


def _along(left: Axes, right: Axes, curves: Curves, real: Residuals, axis: int) -> None:
    t = curves.t.reshape(len(real.y), -1)[:, axis]
    points, codes = common_points(t, len(curves), _MOST_POINTS)
    mean, error = averages(real.y, codes), mean_error(real, codes)
    left.plot(points, mean, **_DATA)
    left.plot(points, mean - error.mean, **_FIT)
    some = np.random.default_rng(0).permutation(len(t))[:_MOST_DOTS]
    right.plot(t[some], real.values[some], ".", color="0.75", markersize=1.5, rasterized=True)
    allowed = MEAN_ERROR.note * error.sd
    right.fill_between(points, -allowed, allowed, zorder=2.5, **_BAND)
    right.plot(points, error.mean, color="black", linewidth=1.2, zorder=3)
    # A few large residuals would flatten the mean; the quantiles show them.
    reach = 1.2 * max(np.quantile(np.abs(real.values), 0.99), np.abs(error.mean).max())
    if reach > 0:
        right.set_ylim(-reach, reach)


def _by_curve(ax: Axes, curves: Curves, real: Residuals, others: list[Residuals]) -> None:
    sizes, ranks = sizes_by_curve(real, curves), np.arange(1, len(curves) + 1)
    for other in others:
        ax.plot(ranks, np.sort(sizes_by_curve(other, curves)), **_MODEL)
    ax.plot(ranks, np.sort(sizes), **_DATA)
    worst = "Worst: " + ", ".join(curves.ids[np.argsort(-sizes, kind="stable")[:_NAMED]])
    ax.text(0.03, 0.97, plain(worst, 36), transform=ax.transAxes, va="top", size="small")
    ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
    describe(ax, "Size of each curve's residuals", "curves, best fit first", "RMS in noise SDs")


def _quantiles(ax: Axes, real: Residuals, others: list[Residuals]) -> None:
    normal = np.linspace(-4, 4, 81)
    normal = normal[ndtr(-np.abs(normal)) * len(real.y) >= 0.5]
    for other in others:
        ax.plot(normal, np.quantile(other.standardised, ndtr(normal)), **_MODEL)
    ax.plot(normal, np.quantile(real.standardised, ndtr(normal)), **_DATA)
    describe(ax, "Tails of the residuals", "normal quantile", "residual in noise SDs")
