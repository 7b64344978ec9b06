"""The modes of a fit side by side: feature means, and memberships against the best mode's."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from cafmmm.plots.drawing.canvas import add_legend, describe, panels, plain
from cafmmm.plots.drawing.colours import Series
from cafmmm.plots.drawing.functions import band_entry, draw_lines, drawing_points
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics.differences import Aligned, aligned_modes
from cafmmm.posterior.diagnostics.stacking import weighed_modes
from cafmmm.posterior.quantities import functions
from cafmmm.posterior.quantities.bands import band

_NAMED = 3


def plot_modes(posterior: Posterior, ax: Any = None) -> np.ndarray:
    """A panel for each feature's mean, unless it is a surface, and one for its memberships."""
    modes, K, curves = aligned_modes(posterior), posterior.n_features, posterior.problem.curves
    names = [f"{j} (weight {mode.weight:.2f})" for j, mode in enumerate(weighed_modes(posterior))]
    series = Series("mode", names)
    n_means = K * (curves.t.ndim == 1)
    n_shares = K if K > 2 else K - 1  # of two, the second mirrors the first
    n_columns = K if K > 2 else n_means + n_shares
    axes = panels(ax, n_means + n_shares, n_columns, (3.1, 2.8))
    entries = series.entries()
    if n_means:
        t = drawing_points(posterior)
        means = [functions.means(mode.posterior, None, t).isel(at=0) for mode in modes]
        for k, one in enumerate(axes[:n_means]):
            ends = xr.concat([band(draws.isel(feature=k)) for draws in means], "mode")
            draw_lines(posterior, one, t, ends, series)
            quantity = curves.y_name * (k == 0)
            describe(one, f"Mean of {posterior.name(k)}", curves.t_names[0], quantity)
            if k:
                one.sharey(axes[0])
        axes[0].autoscale_view()
        entries.append(band_entry(ends))
    for k, one in enumerate(axes[n_means:]):
        _shares(one, modes, k, series, curves.ids)
        describe(one, f"Membership in {posterior.name(k)}")
    add_legend(axes[min(n_columns, len(axes)) - 1], entries, series.title)
    return axes


def _shares(ax: Axes, modes: list[Aligned], k: int, series: Series, ids: np.ndarray) -> None:
    best = modes[0].z[:, k]
    ax.axline((0, 0), slope=1, linewidth=0.8, **series.style(0))
    size = 14 * np.clip(np.sqrt(150 / len(best)), 0.2, 1)
    for j, mode in enumerate(modes[1:], 1):
        ax.scatter(best, mode.z[:, k], size, series.style(j)["color"], alpha=0.7, linewidths=0)
    named: list[np.ndarray] = []
    for row in modes[1].moved[:_NAMED]:
        point = np.array([best[row], modes[1].z[row, k]])
        if all(abs(point[1] - other[1]) > 0.06 for other in named):  # or the names would overlap
            side = 1 if point[0] < 0.5 else -1
            look: dict[str, Any] = {"ha": "left" if side > 0 else "right", "va": "center"}
            ax.text(point[0] + 0.03 * side, point[1], plain(ids[row], 14), size="x-small", **look)
            named.append(point)
    ax.set(xlim=(-0.04, 1.04), ylim=(-0.04, 1.04))
    other = "mode 1" if len(modes) == 2 else "the other modes"
    describe(ax, "", "in mode 0", f"in {other}")
