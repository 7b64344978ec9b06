"""The features' mean functions, and the covariates' effects on them."""

from typing import Any

import numpy as np

from cafmmm.data.names import find_name
from cafmmm.errors import InputError
from cafmmm.plots.drawing.colours import Series
from cafmmm.plots.drawing.covariate_values import CovariateValues, Lines, require_in_formula
from cafmmm.plots.drawing.functions import Bands, Panel, draw_functions, drawing_points, few
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.quantities import functions

_MOST_TERMS = 6


def plot_means(posterior: Posterior, lines: Lines, bands: Bands = (), ax: Any = None) -> np.ndarray:
    """See `Fit.plot_means`."""
    chosen, t = CovariateValues(posterior, lines), drawing_points(posterior)
    if chosen.group is not None:
        require_in_formula(chosen.group, posterior.problem.design)
    thin, shown = few(posterior, len(t)), []
    for level in chosen.levels:
        draws = functions.means(thin, chosen.at(level), t)
        for k, name in enumerate(posterior.names):
            shown.append(Panel(chosen.titled(name, level), t, draws.isel(feature=k), bands))
    n_columns = posterior.n_features if chosen.group else None
    return draw_functions(posterior, shown, chosen.series, ax, n_columns)


def plot_effects(
    posterior: Posterior, terms: Any = None, bands: Bands = (), ax: Any = None
) -> np.ndarray:
    """See `Fit.plot_effects`."""
    columns, t = posterior.problem.design.columns, drawing_points(posterior)
    chosen, remark = list(columns[1 : _MOST_TERMS + 1] or columns), ""
    if terms is not None:
        asked = np.ravel(np.asarray(terms, dtype=object))
        if not (chosen := [find_name(term, columns, "term") for term in asked]):
            raise InputError("terms is empty. Name at least one, or leave it out.")
    elif len(columns) > _MOST_TERMS + 1:
        remark = f"First {_MOST_TERMS} of {len(columns) - 1} terms"
    draws = functions.effects(few(posterior, len(t) * len(columns)), t)
    shown = [Panel(term, t, draws.isel(term=columns.index(term)), bands) for term in chosen]
    series, y = Series("", posterior.names, remarks=(remark,)), posterior.problem.curves.y_name
    look: dict[str, Any] = {"quantity": f"effect on {y}", "signed": True, "same_units": False}
    return draw_functions(posterior, shown, series, ax, **look)
