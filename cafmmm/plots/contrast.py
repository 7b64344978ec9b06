"""Two groups' mean curves, and where they differ."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.patches import Patch

from cafmmm.data.names import label
from cafmmm.plots.drawing.canvas import panels
from cafmmm.plots.drawing.colours import PALETTE, Series
from cafmmm.plots.drawing.covariate_values import in_words
from cafmmm.plots.drawing.functions import Bands, Panel, band_entry, draw_functions, drawing_points
from cafmmm.plots.drawing.maps import Map, draw_maps
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.inference.contrast import GroupMeans, two_groups
from cafmmm.posterior.inference.groups import enough_draws
from cafmmm.posterior.quantities.bands import runs, sign_of
from cafmmm.posterior.quantities.coordinates import At, Axis
from cafmmm.posterior.quantities.functions import as_functions

_SHADE: dict[str, Any] = {"color": PALETTE[4], "alpha": 0.22, "linewidth": 0, "zorder": 0}


def plot_contrast(
    posterior: Posterior, a: Any, b: Any, at: At, subject: str | None, bands: Bands, ax: Any
) -> np.ndarray:
    """See `Fit.plot_contrast`."""
    thin, t = enough_draws(posterior), drawing_points(posterior)
    means = two_groups(thin, a, b, at, subject, seed=0)
    return draw_contrast(thin, means, [_name(a, "a"), _name(b, "b")], t, bands, ax)


def draw_contrast(
    posterior: Posterior, means: GroupMeans, names: list[str], t: np.ndarray, bands: Bands, ax: Any
) -> np.ndarray:
    """The means of two groups above their difference, with a column for each row of `at`."""
    curves, n = posterior.problem.curves, len(means.at.labels)
    held = [in_words({k: v[row] for k, v in means.at.extra.items()}) for row in range(n)]
    places = [f", at {words}" * bool(words) for words in held]
    title, quantity = " less ".join(names), f"difference in {curves.y_name}"
    draws = means.difference(posterior, t)
    differences = [Panel(title, t, draws.isel(at=[row]), bands) for row in range(n)]
    if t.ndim > 1:
        maps = []
        for panel, place in zip(differences, places, strict=True):
            median, clear = panel.ends["median"][0].to_numpy(), sign_of(panel.ends)[0].to_numpy()
            kind = band_entry(panel.ends)[1]
            maps.append(Map(title + place, t, median))
            maps.append(Map(f"Where the {kind} excludes 0", t, median * abs(clear)))
        return draw_maps(maps, curves.t_names, quantity, ax, 2, signed=True)

    axes = panels(ax, 2 * n, n, (4.2 if n == 1 else 3.3, 2.5), sharex=True, sharey="row")
    both = np.moveaxis(means.coefficients[::-1], 0, 3)  # the reference first, as in other figures
    draws = as_functions(posterior, "mean", both, t, means.at, Axis("side", np.arange(2)))
    shown = [Panel(f"Mean curves{places[j]}", t, draws.isel(at=j), bands) for j in range(n)]
    draw_functions(posterior, shown, Series("", names[::-1]), axes[:n], n)
    series = Series("", ["difference"], remarks=["Bands are for the population"], colour="black")
    key = [(Patch(**_SHADE), "band excludes 0")]
    look: dict[str, Any] = {"quantity": quantity, "signed": True, "more": key}
    draw_functions(posterior, differences, series, axes[n:], n, **look)
    edges = np.concatenate([t[:1], (t[1:] + t[:-1]) / 2, t[-1:]])
    for one, panel in zip(axes[n:], differences, strict=True):
        for first, last, _ in runs(sign_of(panel.ends)[0].to_numpy()):
            one.axvspan(edges[first], edges[last + 1], **_SHADE)
    return axes


def _name(group: Any, letter: str) -> str:
    if not isinstance(group, Mapping) or not group:
        return "all curves" if group is None else f"group {letter}"
    values = {name: np.atleast_1d(np.asarray(one, dtype=object)) for name, one in group.items()}
    return in_words({name: " or ".join(map(label, one)) for name, one in values.items()})
