"""The data as they were read."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from cafmmm.data.curves import Curves, require_curves
from cafmmm.errors import whole_number
from cafmmm.plots.drawing.canvas import columns_for, describe, name_variables, panels
from cafmmm.plots.drawing.colours import Colouring
from cafmmm.plots.drawing.covariate_values import in_words
from cafmmm.plots.drawing.functions import require_drawable
from cafmmm.plots.drawing.maps import Map, draw_maps
from cafmmm.posterior.arrays import spread

_MOST_CURVES, _MOST_SURFACES = 300, 6
_SPARSE = 12  # points in a typical curve


def plot_curves(
    curves: Curves, by: str | None = None, *, max_curves: int | None = None, ax: Any = None
) -> Axes | np.ndarray:
    """The observed curves in their own units, coloured by the covariate `by`.

    Args:
        max_curves: of more curves than this (300), a fixed random sample is drawn, and the title
            says so. Surfaces get one panel each (6), evenly spread over `by`.
        ax: the axes to draw on, or a figure to fill; by default a new figure.

    Returns:
        The axes; for surfaces an array (n,) of them.

    Example:
        >>> ax = cafmmm.plots.plot_curves(curves, by="age")
    """
    require_curves(curves)
    require_drawable(len(curves.t_names))
    colouring = Colouring(curves, by)
    default = _MOST_CURVES if curves.t.ndim == 1 else _MOST_SURFACES
    most = default if max_curves is None else whole_number(max_curves, "max_curves", 1)
    if curves.t.ndim == 2:
        return _surfaces(curves, colouring.name, most, ax)

    # A random order also keeps any one group from lying on top of the others.
    shown = np.random.default_rng(0).permutation(len(curves))[:most]
    lines = [np.column_stack(observed(curves, i)) for i in shown]
    rgba, counts = colouring.rgba()[shown], np.diff(curves.offsets)[shown]
    alpha = float(np.clip(np.sqrt(40 / len(shown)), 0.3, 0.9))
    (ax,) = panels(ax, 1, 1, (4.2, 3.3))
    ax.add_collection(LineCollection(lines, colors=rgba, linewidths=0.8, alpha=alpha))
    dotted = (counts == 1) | (np.median(counts) <= _SPARSE)
    if dotted.any():
        own = np.repeat(dotted, counts)
        colours = np.repeat(rgba, counts, axis=0)[own]
        ax.scatter(*np.concatenate(lines)[own].T, c=colours, s=6, alpha=alpha, linewidths=0)
    ax.autoscale_view()
    describe(ax, sample_note(len(shown), len(curves)), curves.t_names[0], curves.y_name)
    name_variables(ax.xaxis, curves.t_labels)
    colouring.explain(ax, lines=True)
    return ax


def observed(curves: Curves, position: int) -> tuple[np.ndarray, np.ndarray]:
    """The points and the values of one curve."""
    own = slice(*curves.offsets[position : position + 2])
    return curves.t[own], curves.y[own]


def sample_note(shown: int, total: int) -> str:
    """Words for a figure that shows only some curves; none if it shows all."""
    return f"{shown:,} of {total:,} curves" * (shown < total)


def _surfaces(curves: Curves, by: str, most: int, ax: Any) -> np.ndarray:
    table = curves.covariates.reset_index(drop=True)
    order = (table.sort_values(by, kind="stable") if by else table).index.to_numpy()
    maps = []
    for i in order[spread(len(curves), most)]:
        about = in_words({by: table[by].astype(object).fillna("missing")[i]} if by else {})
        maps.append(Map(f"id {curves.ids[i]}\n{about}", *observed(curves, i)))
    quantity = f"{curves.y_name}\n{sample_note(len(maps), len(curves))}"
    return draw_maps(maps, curves.t_names, quantity, ax, columns_for(len(maps)))
