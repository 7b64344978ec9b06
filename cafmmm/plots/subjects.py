"""Single subjects' data, with their fitted curves."""

from typing import Any

import numpy as np

from cafmmm.errors import InputError
from cafmmm.plots.curves import observed
from cafmmm.plots.drawing.colours import Series, dot
from cafmmm.plots.drawing.functions import Bands, Panel, draw_functions, drawing_points, few
from cafmmm.plots.drawing.maps import Map, draw_maps
from cafmmm.plots.memberships import mean_memberships
from cafmmm.posterior.arrays import spread
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.quantities.coordinates import Which, chosen_curves
from cafmmm.posterior.quantities.functions import fitted

_BY_DEFAULT, _MOST = 6, 36


def plot_fitted(
    posterior: Posterior, curves: Which = None, bands: Bands = (), ax: Any = None
) -> np.ndarray:
    """See `Fit.plot_fitted`."""
    data, z, t = posterior.problem.curves, mean_memberships(posterior), drawing_points(posterior)
    if curves is None:
        positions = np.argsort(z[:, 0], kind="stable")[spread(len(z), _BY_DEFAULT // t.ndim)]
    else:
        positions = chosen_curves(posterior, curves)[1]
    if len(positions) > _MOST:
        raise InputError(f"One figure holds {_MOST} curves, not {len(positions)}. Choose fewer.")
    draws = fitted(few(posterior, len(t)), None, t, positions.tolist(), seed=0)
    shown = []
    for j, i in enumerate(positions):
        shares = "\nmembership " + ", ".join(f"{share:.2f}" for share in z[i])
        title = f"id {data.ids[i]}" + shares * (posterior.n_features > 1)
        shown.append(Panel(title, t, draws.isel(curve=[j]), bands))

    if t.ndim == 2:
        maps = []
        for i, panel in zip(positions, shown, strict=True):
            maps.append(Map(f"Observed: id {data.ids[i]}", *observed(data, i)))
            maps.append(Map(f"Fitted: {panel.title}", t, panel.ends["median"].to_numpy()[0]))
        return draw_maps(maps, data.t_names, data.y_name, ax, 2)
    series, more = Series("", ["fitted"]), [(dot(".", "black"), "observed")]
    axes = draw_functions(posterior, shown, series, ax, more=more)
    for one, i in zip(axes, positions, strict=True):
        points, values = observed(data, i)
        one.plot(points, values, "k.", markersize=4 if len(values) < 100 else 1.5, zorder=1.5)
    return axes
