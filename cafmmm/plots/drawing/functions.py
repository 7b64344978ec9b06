"""Panels of functions of t: lines with bands for curves, and heat maps for surfaces."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from cafmmm.data.basis import Identity
from cafmmm.errors import InputError
from cafmmm.plots.drawing.canvas import (
    Entry,
    add_legend,
    columns_for,
    describe,
    name_variables,
    panels,
    starts_row,
)
from cafmmm.plots.drawing.colours import Series
from cafmmm.plots.drawing.maps import Map, draw_maps
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.quantities.bands import band

_MOST_DRAWS, _FEWEST_DRAWS = 1000, 200
_MOST_NUMBERS = 1_000_000
_BAND_ALPHA = 0.2

Bands = tuple[Any, ...]  # `prob` and `simultaneous` as `band` takes them, or () for its defaults


class Panel:
    """The `ends` (series, T) of the band of `draws` (chain, draw, series, t), at the points `t`."""

    def __init__(self, title: str, t: np.ndarray, draws: xr.DataArray, bands: Bands) -> None:
        self.title, self.t, self.ends = title, t, band(draws, *bands)


def band_entry(ends: xr.Dataset) -> Entry:
    """A result of `band` in a legend."""
    text = f"{100 * ends.attrs['prob']:g}% band\n({ends.attrs['kind']})"
    return Patch(color="0.3", alpha=_BAND_ALPHA, lw=0), text


def few(posterior: Posterior, per_draw: int = 1) -> Posterior:
    """As many draws as a figure needs: 1,000, or down to 200 if each costs `per_draw` numbers."""
    total = min(_MOST_DRAWS, max(_FEWEST_DRAWS, _MOST_NUMBERS // per_draw))
    return posterior.thinned(max(1, total // posterior.shape[0]))


def drawing_points(posterior: Posterior) -> np.ndarray:
    """Even points (T,) or (T, 2) that are dense enough to look smooth."""
    basis = posterior.problem.basis
    require_drawable(basis.n_dimensions)
    return basis.grid(max(121, 4 * basis.n_basis) if basis.n_dimensions == 1 else 31)


def require_drawable(n_dimensions: int) -> None:
    """Refuse a domain that does not fit on a page."""
    if n_dimensions > 2:
        raise InputError(
            f"These data have {n_dimensions} dimensions, and this figure can show 1 or 2. Draw "
            "slices yourself, from quantities such as fit.means(t=points)."
        )


def draw_functions(
    posterior: Posterior,
    shown: Sequence[Panel],
    series: Series,
    ax: Any,
    n_columns: int | None = None,
    *,
    quantity: str | None = None,
    signed: bool = False,
    same_units: bool = True,
    more: Sequence[Entry] = (),
) -> np.ndarray:
    """Draw the panels and their key, and return the axes. `signed` values are compared with 0."""
    curves = posterior.problem.curves
    quantity, n_columns = quantity or curves.y_name, n_columns or columns_for(len(shown))
    if len(curves.t_names) == 2:
        titles = [f"{series.title} = {one}" if series.title else one for one in series.labels]
        maps = [
            Map(f"{panel.title}\n{title}", panel.t, values)
            for panel in shown
            for title, values in zip(titles, panel.ends["median"].to_numpy(), strict=True)
        ]
        key = "\n".join([quantity, *series.remarks])
        across = n_columns if len(titles) == 1 else len(titles)
        per_scale = len(maps) if same_units else len(titles)
        return draw_maps(maps, curves.t_names, key, ax, across, signed, per_scale)

    axes = panels(ax, len(shown), n_columns, sharey=same_units)
    for one, panel in zip(axes, shown, strict=True):
        if signed:
            one.axhline(0, color="0.6", linewidth=0.8)
        draw_lines(posterior, one, panel.t, panel.ends, series)
        describe(one, panel.title, curves.t_names[0], quantity * starts_row(one))
    remarks = [(Patch(visible=False), remark) for remark in series.remarks if remark]
    entries = [*more, *series.entries(), band_entry(shown[0].ends), *remarks]
    add_legend(axes[min(n_columns, len(axes)) - 1], entries, series.title)
    return axes


def draw_lines(posterior: Posterior, ax: Axes, t: Any, ends: xr.Dataset, series: Series) -> None:
    """Draw one panel of curves with their bands."""
    discrete = isinstance(posterior.problem.basis, Identity)
    lines = zip(*(ends[name].to_numpy() for name in ("median", "lower", "upper")), strict=True)
    for j, (median, lower, upper) in enumerate(lines):
        style = series.style(j)
        faint = {"color": style["color"], "alpha": _BAND_ALPHA}
        if discrete:  # plain vectors have no values between their points
            ax.vlines(t, lower, upper, linewidth=min(6, 150 / len(t)), **faint)
            ax.plot(t, median, marker="o", markersize=3, linewidth=0.6, **style)
        else:
            ax.fill_between(t, lower, upper, linewidth=0, **faint)
            ax.plot(t, median, linewidth=1.5, **style)
    if discrete:
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=not (t % 1).any()))
    else:
        ax.margins(x=0.01)
    name_variables(ax.xaxis, posterior.problem.curves.t_labels)
