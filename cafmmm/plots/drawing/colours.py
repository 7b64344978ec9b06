"""Colours and marks that tell series and groups apart, also for colour-blind readers."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgba_array
from matplotlib.lines import Line2D

from cafmmm.data.curves import Curves
from cafmmm.data.names import find_name, label
from cafmmm.plots.drawing.canvas import Entry, add_colourbar, add_legend

# Okabe and Ito's palette, less the yellow that is lost on white.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
ORDERED = ListedColormap(mpl.colormaps["viridis"](np.linspace(0, 0.82, 256)))
_OTHER, _MISSING = "#888888", "#C4C4C4"
_MARKERS = "osvPX*h"
_DASHES = ("-", "--", "-.", ":")
_FEW_NUMBERS = 5


class Series(NamedTuple):
    """The lines that each panel of a figure holds.

    `ordered` lines stand for rising numbers. `remarks` say what was held fixed or left out.
    """

    title: str
    labels: Sequence[str]
    ordered: bool = False
    remarks: Sequence[str] = ()
    colour: str | None = None  # of every line, in place of the palette's

    def style(self, j: int) -> dict[str, Any]:
        """The colour and dashes of line `j`."""
        if self.ordered and len(self.labels) > 1:
            return {"color": ORDERED(j / (len(self.labels) - 1)), "linestyle": "-"}
        colour = self.colour or PALETTE[j % len(PALETTE)]
        return {"color": colour, "linestyle": _DASHES[j % len(_DASHES)]}

    def entries(self) -> list[Entry]:
        """The lines in a legend."""
        return [(line(**self.style(j)), text) for j, text in enumerate(self.labels)]


def is_continuous(column: pd.Series) -> bool:
    """Whether `column` holds numbers with too many values to be groups."""
    return pd.api.types.is_numeric_dtype(column) and column.nunique() > _FEW_NUMBERS


def commonest(column: pd.Series, most: int = len(PALETTE)) -> list[Any]:
    """The `most` commonest values of `column`, in the order of its levels."""
    counts = column.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    return counts.index[counts > 0][:most].sort_values().tolist()


class Group(NamedTuple):
    """Some curves, by mask (N,), and their look."""

    label: str
    members: np.ndarray
    colour: str
    marker: str = "o"


class Colouring:
    """Curves coloured by the covariate `by`: in `groups`, or along a `scale` of its `numbers` (N,).

    Levels beyond the `most` commonest share one group.
    """

    def __init__(self, curves: Curves, by: str | None, most: int = len(PALETTE)) -> None:
        self.name = "" if by is None else find_name(by, curves.covariates.columns, "covariate")
        self.groups = [Group("all curves", np.ones(len(curves), dtype=bool), PALETTE[0])]
        self.numbers: np.ndarray | None = None
        if by is not None and is_continuous(column := curves.covariates[self.name]):
            self.numbers = column.to_numpy(dtype=float, na_value=np.nan)
            limits = Normalize(np.nanmin(self.numbers), np.nanmax(self.numbers))
            self.scale = ScalarMappable(limits, ORDERED.with_extremes(bad=_MISSING))
        elif by is not None:
            levels, missing = commonest(column, most), column.isna().to_numpy()
            groups = [
                Group(label(level), column.isin([level]).to_numpy(), *look)
                for level, *look in zip(levels, cycle(PALETTE), cycle(_MARKERS), strict=False)
            ]
            rest = ~column.isin(levels).to_numpy() & ~missing
            groups.append(Group(f"{column.nunique() - len(levels)} more", rest, _OTHER))
            groups.append(Group("missing", missing, _MISSING))
            self.groups = [group for group in groups if group.members.any()]

    def codes(self) -> np.ndarray:
        """(N,) the position in `groups` of each curve's group."""
        return np.argmax([group.members for group in self.groups], axis=0)

    def rgba(self) -> np.ndarray:
        """(N, 4) the colour of each curve."""
        if self.numbers is not None:
            return self.scale.to_rgba(self.numbers)
        return to_rgba_array([group.colour for group in self.groups])[self.codes()]

    def scatter(self, ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
        """One dot for each curve, smaller and fainter the more there are."""
        rgba, crowd = self.rgba(), np.clip(np.sqrt(150 / len(x)), 0.2, 1)
        for group in sorted(self.groups, key=lambda group: -group.members.sum()):
            own = group.members
            look = {"s": 20 * crowd, "alpha": 0.3 + 0.45 * crowd, "linewidths": 0, "zorder": 2}
            ax.scatter(x[own], y[own], c=rgba[own], marker=group.marker, **look)

    def explain(self, ax: Axes, more: Sequence[Entry] = (), lines: bool = False) -> None:
        """Add the colour bar or the legend, with `more` entries after the groups."""
        entries, title = list(more), ""
        if self.numbers is not None:
            missing = np.isnan(self.numbers).sum()
            add_colourbar(ax, self.scale, self.name + f" (grey: {missing} missing)" * bool(missing))
        elif self.name:
            title = self.name
            for j, group in enumerate(self.groups):
                key = line(group.colour) if lines else dot(group.marker, group.colour)
                entries.insert(j, (key, f"{group.label} (n = {group.members.sum()})"))
        if entries:
            add_legend(ax, entries, title, inside=self.numbers is not None)


def dot(marker: str, colour: str, **look: Any) -> Line2D:
    """A lone marker, for a legend."""
    return Line2D([], [], marker=marker, color=colour, linestyle="", **look)


def line(color: Any, **look: Any) -> Line2D:
    """A line, for a legend."""
    return Line2D([], [], color=color, **look)
