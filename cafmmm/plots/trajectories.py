"""Mean curves at chosen memberships, alone or beside function-on-scalar regression."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cafmmm.errors import InputError
from cafmmm.plots.drawing.covariate_values import CovariateValues, Lines, require_in_formula
from cafmmm.plots.drawing.functions import Bands, Panel, draw_functions, drawing_points, few
from cafmmm.plots.overview import marked
from cafmmm.posterior.comparison.table import require_same_curves
from cafmmm.posterior.core import HasPosterior, Posterior, posterior_of
from cafmmm.posterior.quantities.trajectories import PERCENTILES, Whose, trajectories


def plot_trajectories(
    posterior: Posterior, lines: Lines, whose: Whose, bands: Bands = (), ax: Any = None
) -> np.ndarray:
    """See `Fit.plot_trajectories`. `whose.membership` lists one for each column."""
    chosen, memberships = CovariateValues(posterior, lines), whose.membership
    listed = [memberships] if np.isscalar(memberships) else memberships
    if not isinstance(listed, list | tuple | np.ndarray) or not len(listed):
        raise InputError(f"memberships must be a list such as {PERCENTILES}, not {memberships!r}.")
    if posterior.n_features == 1 and memberships is PERCENTILES:
        listed = ["mean"]  # every percentile is 1
    shown = [
        _panel(posterior, chosen, level, whose._replace(membership=membership), bands)
        for level in chosen.levels
        for membership in listed
    ]
    series = chosen.series
    if posterior.n_features > 1 and any(isinstance(membership, str) for membership in listed):
        whom = "the population" if whose.population else "these subjects, not the population"
        series = series._replace(remarks=[f"Bands are for {whom}", *series.remarks])
    return draw_functions(posterior, shown, series, ax, len(listed))


def plot_against_regression(
    fit: HasPosterior,
    regression: HasPosterior,
    by: str | None = None,
    *,
    values: Any = None,
    group: str | None = None,
    at: Mapping[str, Any] | None = None,
    prob: float = 0.95,
    simultaneous: bool = False,
    ax: Any = None,
) -> np.ndarray:
    """Trajectories at the mean membership, beside those of function-on-scalar regression.

    Args:
        fit: a fit with any number of features.
        regression: a fit of the same curves and covariates with `n_features=1`.
        by, values, group, at, prob, simultaneous, ax: as in `Fit.plot_trajectories`.

    Returns:
        The axes, (2 × groups,), in reading order and in the data's units.

    Example:
        >>> regression = cafmmm.Model("log(age)", n_features=1).fit(curves, draws=100)
        >>> axes = cafmmm.plots.plot_against_regression(fit, regression, by="age")
    """
    mixed, single = posterior_of(fit, "fit"), posterior_of(regression, "regression")
    if single.n_features != 1:
        raise InputError(
            f"regression has {single.n_features} features. Function-on-scalar regression is the "
            "same Model with n_features=1."
        )
    require_same_curves({"fit": mixed.problem.curves, "regression": single.problem.curves})
    for one, other in ((mixed, single), (single, mixed)):
        for name in one.problem.design.variables:
            require_in_formula(name, other.problem.design)
    chosen, bands = CovariateValues(mixed, (by, values, group, at)), (prob, simultaneous)
    sides = {"Mixed membership, at its mean": mixed, "Function-on-scalar regression": single}
    shown = [
        _panel(posterior, chosen, level, Whose("mean"), bands, title)
        for level in chosen.levels
        for title, posterior in sides.items()
    ]
    return marked(mixed, draw_functions(mixed, shown, chosen.series, ax, 2))


def _panel(
    posterior: Posterior,
    chosen: CovariateValues,
    level: Any,
    whose: Whose,
    bands: Bands,
    title: str = "",
) -> Panel:
    t = drawing_points(posterior)
    members = {chosen.group: level} if chosen.group and isinstance(whose.membership, str) else None
    thin = few(posterior, max(len(t), posterior.n_curves))
    draws = trajectories(thin, whose._replace(group=members), chosen.at(level), t)
    title = title or _title(whose.membership, posterior.name(whose.feature - 1))
    return Panel(chosen.titled(title, level), t, draws, bands)


def _title(membership: Any, feature: str) -> str:
    if not isinstance(membership, str):
        shares = np.ravel(np.asarray(membership, dtype=float))
        text = ", ".join(f"{share:.3g}" for share in shares)
        return f"Membership {text}" + f" in {feature}" * (len(shares) == 1)
    if membership == "mean":
        return "Mean membership"
    if membership == "median":
        return f"Median of {feature}"
    return f"Percentile {membership.rstrip('% ')} of {feature}"
