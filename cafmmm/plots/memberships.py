"""Each curve's memberships with summaries by group: a strip, a triangle or bars."""

from collections.abc import Sequence
from itertools import permutations, product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Polygon

from cafmmm.plots.drawing.canvas import Entry, add_legend, columns_for, describe, panels, plain
from cafmmm.plots.drawing.colours import Colouring, dot, line
from cafmmm.plots.drawing.functions import few
from cafmmm.posterior.arrays import chunks, pooled, spread
from cafmmm.posterior.core import Posterior, computed_once

_RANGE = (10, 90)
_RANGE_LABEL = "10th to 90th percentile"
_MOST_ROWS, _MOST_INTERVALS = 20, 300
_CORNERS = np.array([[0, 0], [1, 0], [0.5, np.sqrt(0.75)]])
_MEAN: dict[str, Any] = {"marker": "^", "markersize": 8, "markeredgecolor": "black", "zorder": 5}
_MEDIAN: dict[str, Any] = {"marker": "D", "markersize": 6, "markeredgecolor": "black", "zorder": 4}


@computed_once
def mean_memberships(posterior: Posterior) -> np.ndarray:
    """(N, K) posterior means."""
    thin = few(posterior)
    parts = chunks(thin.n_curves, thin.sigma2.size * thin.n_features)
    return np.concatenate([thin.z_of(part).mean(axis=(0, 1)) for part in parts])


def plot_memberships(posterior: Posterior, by: str | None = None, ax: Any = None) -> Axes:
    """See `Fit.plot_memberships`."""
    curves, z = posterior.problem.curves, mean_memberships(posterior)
    if posterior.n_features == 2:
        colouring = Colouring(curves, by, _MOST_ROWS)
        n_lines = 1 + max(text.count("\n") for text in _row_labels(colouring))
        height = 0.9 + len(colouring.groups) * (0.15 + 0.2 * n_lines)
        height = height if colouring.numbers is None else 2.7
        (ax,) = panels(ax, 1, 1, (4.6, height))
        _strip(ax, z[:, 0], colouring)
        ax.set_xlabel(
            plain(f"Membership in {posterior.name(0)} (the rest is in {posterior.name(1)})")
        )
        return ax
    colouring = Colouring(curves, by)
    draw, size = (_triangle, (4.0, 4.2)) if posterior.n_features == 3 else (_bars, (4.8, 3.2))
    (ax,) = panels(ax, 1, 1, size)
    colouring.explain(ax, draw(ax, z, colouring, posterior.names))
    return ax


def plot_membership_intervals(posterior: Posterior, by: str | None, ax: Any = None) -> np.ndarray:
    """Each curve's median and 95% interval, in rising order; a panel for each free feature.

    With subjects the intervals are theirs, and each curve is a dot at its subject's place.
    """
    subjects, count = posterior.statistics.subject, len(posterior.units)
    units = spread(count, _MOST_INTERVALS)
    owner = np.arange(count) if subjects is None else subjects
    rows, thin = np.flatnonzero(np.isin(owner, units)), few(posterior)
    draws = thin.z_of(rows) if subjects is None else thin.subject_z[:, :, units]
    ends = np.quantile(pooled(draws), [0.5, 0.025, 0.975], axis=0)
    colouring = Colouring(posterior.problem.curves.select(rows), by)
    n_panels = 1 if posterior.n_features == 2 else posterior.n_features
    n_columns = columns_for(n_panels)
    axes = panels(ax, n_panels, n_columns, (4.6 if n_panels == 1 else 3.3, 2.7), sharey=True)
    shown = f"{len(units)} of the " * (len(units) < count)
    shown += "curves" if subjects is None else "subjects"
    for k, one in enumerate(axes):
        median, lower, upper = ends[:, :, k]
        rank = median.argsort().argsort() + 1
        colours = colouring.rgba() if subjects is None else "0.5"
        one.vlines(rank, lower, upper, colors=colours, linewidth=0.9, alpha=0.6)
        if subjects is not None:
            one.plot(np.sort(rank), np.sort(median), color="black", linewidth=1.2, zorder=5)
            rank = rank[units.searchsorted(owner[rows])]
            median = mean_memberships(posterior)[rows, k]
        colouring.scatter(one, rank, median)
        describe(one, posterior.names[k], f"{shown}, in order", "membership" * (k % n_columns == 0))
    colouring.explain(axes[n_columns - 1])
    return axes


def _jitter(n: int) -> np.ndarray:
    """Offsets in (-1, 1) that steps of the golden ratio spread evenly."""
    return np.arange(n) * (1 + np.sqrt(5)) % 2 - 1


def _row_labels(colouring: Colouring) -> list[str]:
    return [plain(f"{group.label}\n(n = {group.members.sum()})", 24) for group in colouring.groups]


def _marks(colour: str) -> list[Entry]:
    return [(dot(colour=colour, **_MEAN), "mean"), (dot(colour="white", **_MEDIAN), "median")]


def _strip(ax: Axes, z: np.ndarray, colouring: Colouring) -> None:
    ax.set_xlim(-0.03, 1.03)
    describe(ax, y=colouring.name)
    if colouring.numbers is not None:
        colouring.scatter(ax, z, colouring.numbers)
        if missing := np.isnan(colouring.numbers).sum():
            describe(ax, f"{missing} not shown: {colouring.name} is missing")
        return
    colouring.scatter(ax, z, colouring.codes() - 0.12 + 0.16 * _jitter(len(z)))
    for row, group in enumerate(colouring.groups):
        own, y = z[group.members], row + 0.25
        ax.plot(np.percentile(own, _RANGE), [y, y], color="black", marker="|", linewidth=1)
        ax.plot(np.median(own), y, color="white", **_MEDIAN)
        ax.plot(own.mean(), y, color="black", **_MEAN)
    labels = _row_labels(colouring)
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.45, -0.45)
    add_legend(ax, [*_marks("black"), (line("black", linewidth=1), _RANGE_LABEL)])


def _triangle(ax: Axes, z: np.ndarray, colouring: Colouring, names: Sequence[str]) -> list[Entry]:
    for (k, one, other), share in product(((0, 1, 2), (1, 2, 0), (2, 0, 1)), (0.25, 0.5, 0.75)):
        ends = share * _CORNERS[k] + (1 - share) * _CORNERS[[one, other]]
        ax.plot(*ends.T, color="0.9", linewidth=0.7, zorder=0)
    ax.add_patch(Polygon(_CORNERS, fill=False, edgecolor="0.3", linewidth=0.8, zorder=1))
    for k, (corner, lift) in enumerate(zip(_CORNERS, (-11, -11, 10), strict=True)):
        place: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
        ax.annotate(plain(names[k], 20), corner, (0, lift), **place)
    colouring.scatter(ax, *(z @ _CORNERS).T)
    for group in colouring.groups:
        own, colour = z[group.members], group.colour if len(colouring.groups) > 1 else "0.3"
        # Three medians need not sum to 1, and can even all be 0.
        median = np.median(own, axis=0) + 1e-12
        outline = _between(*np.percentile(own, _RANGE, axis=0))
        ax.add_patch(Polygon(outline, fill=False, edgecolor=colour, linestyle="--", zorder=3))
        ax.plot(*(median / median.sum() @ _CORNERS), color=colour, **_MEDIAN)
        ax.plot(*(own.mean(axis=0) @ _CORNERS), color=colour, **_MEAN)
    # A colour bar leaves no room for the legend beside the triangle, so it goes above.
    top = 1.0 if colouring.numbers is None else 1.2
    ax.set(xlim=(-0.12, 1.12), ylim=(-0.1, top), aspect="equal")
    ax.set_axis_off()
    return [*_marks("white"), (line("0.3", lw=1, linestyle="--"), _RANGE_LABEL)]


def _between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The corners (n, 2) of the part of the triangle where each share is within its bounds."""
    corners = []
    for (i, j, k), first, second in product(permutations(range(3)), (low, high), (low, high)):
        point = np.empty(3)
        point[[i, j, k]] = first[i], second[j], 1 - first[i] - second[j]
        if low[k] - 1e-9 <= point[k] <= high[k] + 1e-9:
            corners.append(point @ _CORNERS)
    x, y = (corners - np.mean(corners, axis=0)).T
    return np.array(corners)[np.argsort(np.arctan2(y, x))]


def _bars(ax: Axes, z: np.ndarray, colouring: Colouring, names: Sequence[str]) -> list[Entry]:
    features, n_groups = np.arange(1, z.shape[1] + 1), len(colouring.groups)
    width = 0.84 / n_groups
    shifts = width * (np.arange(n_groups) - (n_groups - 1) / 2)
    for k in features:
        x = k + shifts[colouring.codes()] + 0.35 * width * _jitter(len(z))
        colouring.scatter(ax, x, z[:, k - 1])
    for shift, group in zip(shifts, colouring.groups, strict=True):
        own, x = z[group.members], features + shift
        colour = group.colour if colouring.numbers is None else "0.3"
        ax.bar(x, own.mean(axis=0), 0.92 * width, facecolor=(colour, 0.25), edgecolor=colour)
        ax.vlines(x, *np.percentile(own, _RANGE, axis=0), color="black", linewidth=1, zorder=3)
        ax.plot(x, np.median(own, axis=0), color="white", linestyle="", **_MEDIAN)
    ax.set_xticks(features, [plain(name.removeprefix("Feature "), 12) for name in names])
    # With a colour bar the legend is inside, above the highest possible share.
    ax.set(ylim=(0, 1.03 if colouring.numbers is None else 1.4), yticks=np.linspace(0, 1, 6))
    describe(ax, x="Feature", y="Membership")
    bar, whisker = Patch(facecolor="0.85", edgecolor="0.3"), dot("|", "black", markersize=12)
    return [(bar, "mean"), _marks("black")[1], (whisker, _RANGE_LABEL)]
