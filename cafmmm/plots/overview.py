"""What sums up a fit: one figure, and a mark on all figures if it is not usable."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure, FigureBase

from cafmmm.data.curves import Curves
from cafmmm.plots.drawing.canvas import Sheet, new_figure, plain
from cafmmm.plots.drawing.covariate_values import first_factor
from cafmmm.plots.means import plot_means
from cafmmm.plots.memberships import plot_memberships
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics.diagnosis import usable


def plot_overview(
    posterior: Posterior, by: str | None, group: str | None, figure: Figure | None = None
) -> Figure:
    """See `Fit.plot_overview`. An empty `figure` is used in place of a new one."""
    group, lines = first_factor(posterior) if group is None else group, (by, None, None, None)
    parts: list[Callable[[FigureBase], object]] = [lambda ax: plot_means(posterior, lines, ax=ax)]
    parts += [lambda ax: plot_memberships(posterior, group, ax)] * (posterior.n_features > 1)
    # Each part is first drawn alone, which finds its size and any mistake in the arguments.
    sizes = []
    for draw in parts:
        draw(sheet := Sheet())
        sizes.append(sheet.get_size_inches())
    widths, heights = zip(*sizes, strict=True)
    figure = figure or new_figure()
    figure.set_size_inches(max(widths), sum(heights) + 0.4)
    rows = figure.subfigures(len(parts), height_ratios=heights, squeeze=False)
    for draw, row in zip(parts, rows.ravel(), strict=True):
        draw(row)
    figure.suptitle(plain(title(posterior.problem.curves), int(9 * max(widths))))
    return figure


def marked(posterior: Posterior, drawn: Any) -> Any:
    """The axes or figure `drawn`, with a line above the first panel if the fit is not usable."""
    if not usable(posterior):
        ax = drawn.axes[0] if isinstance(drawn, Figure) else np.ravel(drawn)[0]
        mark = ax.annotate("This fit is not usable", (0.5, 1.1), xycoords=ax.title)
        mark.set(ha="center", va="bottom", color="#b3261e", fontweight="bold")
    return drawn


def title(curves: Curves) -> str:
    """Where the data came from, and how many they are."""
    count = f"{len(curves):,} {'curves' if curves.t.ndim == 1 else 'surfaces'}"
    return count if curves.source == "arrays" else f"{curves.source}: {count}"
