"""Figures that compare fits: criteria against the number of features, and CPO against CPO."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data.names import find_name, label
from cafmmm.errors import InputError
from cafmmm.plots.drawing.canvas import Entry, add_legend, columns_for, describe, panels
from cafmmm.plots.drawing.colours import PALETTE, Colouring, dot, line
from cafmmm.posterior.comparison.criteria import pointwise
from cafmmm.posterior.comparison.table import require_same_curves
from cafmmm.posterior.core import HasPosterior, posterior_of

_TITLES = {
    "log_likelihood": "Log likelihood",
    "aic": "AIC",
    "bic": "BIC",
    "dic": "DIC",
    "log_pml": "Log PML",
    "elpd_waic": "ELPD (WAIC)",
    "elpd_loo": "ELPD (LOO)",
}
_BEST: dict[str, Any] = {"markersize": 13, "markerfacecolor": "none"}
_MOST_FITS = 4


def plot_criteria(
    selection: Any,
    criteria: Sequence[str] | str = ("log_likelihood", "aic", "bic", "dic", "log_pml", "elpd_loo"),
    *,
    ax: Any = None,
) -> np.ndarray:
    """Criteria against the number of features, with the best ringed and unconverged fits crossed.

    Args:
        selection: the result of `choose_n_features`, or a table of `compare` whose names are the
            numbers of features.
        criteria: names from `Fit.criteria`. The bars of `elpd_loo` are two standard errors of the
            difference from the best.
        ax: one axes for each criterion, or a figure to fill; by default a new figure.

    Returns:
        The axes, (criteria,).

    Example:
        >>> model = cafmmm.Model("log(age)")
        >>> selection = cafmmm.choose_n_features(model, curves, [1, 2], draws=100)
        >>> cafmmm.plots.plot_criteria(selection, ["bic", "elpd_loo"]).shape
        (2,)
    """
    table = selection if isinstance(selection, pd.DataFrame) else getattr(selection, "table", None)
    usable = isinstance(table, pd.DataFrame) and {*_TITLES, "se_diff", "verdict"} <= set(table)
    if table is None or not usable or table.empty or not pd.api.types.is_integer_dtype(table.index):
        raise InputError(
            "plot_criteria needs the result of choose_n_features, or a table such as "
            "compare({2: two, 3: three}) whose names are the numbers of features."
        )
    asked = np.ravel(np.asarray(criteria, dtype=object))
    names = [find_name(name, _TITLES, "criterion") for name in asked]
    if not names:
        raise InputError("criteria is empty. Name at least one, or leave it out.")
    table, n_columns = table.sort_index(), columns_for(len(names))
    doubtful = table.index[table["verdict"] != "converged"]
    axes = panels(ax, len(names), n_columns, (3.2, 2.4))
    entries: list[Entry] = [(dot("o", PALETTE[1], **_BEST), "best")]
    for one, name in zip(axes, names, strict=True):
        values, smaller = table[name], name in ("aic", "dic")
        one.plot(values.index, values, color=PALETTE[0], marker="o", markersize=4)
        if name == "elpd_loo":
            bars = one.errorbar(values.index, values, 2 * table["se_diff"], color=PALETTE[0], ls="")
            entries.append((bars, "2 standard errors of the difference"))
        if name != "log_likelihood":  # which more features always raise
            best = values.idxmin() if smaller else values.idxmax()
            one.plot(best, values[best], "o", color=PALETTE[1], **_BEST)
        one.plot(doubtful, values[doubtful], "kx", markersize=8)
        one.set_xticks(values.index)
        one.margins(0.1)
        direction = f"{'smaller' if smaller else 'larger'} is better"
        title = "look for an elbow" if name == "log_likelihood" else direction
        describe(one, title.capitalize(), "Number of features", _TITLES[name])
    entries += [(dot("x", "black"), "not converged")] * bool(len(doubtful))
    add_legend(axes[n_columns - 1], entries)
    return axes


def plot_cpo(
    fits: Mapping[Any, HasPosterior], by: str | None = None, *, ax: Any = None
) -> np.ndarray:
    """Each curve's log conditional predictive ordinate under one fit against that under another.

    Args:
        fits: two to four fits of the same curves, by name. Each pair gets a panel, in which the
            curves above the line are better predicted by the fit on the vertical axis.
        by: a covariate that colours the curves.
        ax: one axes for each pair, or a figure to fill; by default a new figure.

    Returns:
        The axes, (pairs,).

    Example:
        >>> regression = cafmmm.Model("log(age)", n_features=1).fit(curves, draws=100)
        >>> axes = cafmmm.plots.plot_cpo({"regression": regression, "mixed": fit}, by="group")
    """
    if not isinstance(fits, Mapping) or not 2 <= len(fits) <= _MOST_FITS:
        raise InputError(
            f"plot_cpo needs a dict of 2 to {_MOST_FITS} fits by name, such as "
            "{'age': fit, 'none': other}."
        )
    posteriors = {name: posterior_of(fit, repr(name)) for name, fit in fits.items()}
    curves = {name: one.problem.curves for name, one in posteriors.items()}
    require_same_curves(curves)
    colouring = Colouring(next(iter(curves.values())), by)
    cpo = {name: pointwise(one)["log_cpo"].to_numpy() for name, one in posteriors.items()}
    pairs = list(combinations(cpo, 2))
    n_columns = columns_for(len(pairs))
    axes = panels(ax, len(pairs), n_columns, (3.4, 3.3))
    for one, pair in zip(axes, pairs, strict=True):
        x, y = (cpo[name] for name in pair)
        ends = [min(x.min(), y.min()), max(x.max(), y.max())]
        one.plot(ends, ends, color="0.5", linewidth=0.8)
        colouring.scatter(one, x, y)
        title = f"Log PML: {x.sum():.1f} (x), {y.sum():.1f} (y)"
        describe(one, title, *(f"Log CPO: {label(name)}" for name in pair))
    colouring.explain(axes[n_columns - 1], [(line("0.5", lw=0.8), "equal")])
    return axes
