"""The maxima of mean curves and of subjects' own curves."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from cafmmm.data.arrays import as_floats
from cafmmm.data.names import listing
from cafmmm.errors import InputError, warn
from cafmmm.posterior.arrays import chunks
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.quantities import coordinates
from cafmmm.posterior.quantities.coordinates import At, Axis, allocate, chosen_curves, labelled
from cafmmm.posterior.quantities.functions import features, means_at
from cafmmm.posterior.quantities.own_curves import Designs, own_curves
from cafmmm.posterior.quantities.trajectories import Whose, trajectory_coefficients

Between = tuple[Any, Any] | None
Runs = Iterable[tuple[Any, np.ndarray]]  # indices into a result, with coefficients (..., P)

_POINTS = 2001
_VARIABLES = ("location", "height", "is_peak")


def peaks(posterior: Posterior, at: At, between: Between, whose: Whose, curves: Any) -> xr.Dataset:
    """See `Fit.peaks`."""
    of_features = whose.membership is None and whose.group is None
    of_features &= not whose.population and whose.subject is None
    if curves is not None:
        if not of_features:
            raise InputError(
                "curves gives each subject's own peak, so leave out membership, group, population "
                "and subject."
            )
        found = _of_subjects(posterior, at, between, curves, whose.seed)
    elif of_features:
        at_dim, coefficients = means_at(posterior, at)
        found = maxima(posterior, [(..., coefficients)], between, at_dim, features(posterior))
    else:
        whose = whose._replace(membership="mean") if whose.membership is None else whose
        at_dim, coefficients = trajectory_coefficients(posterior, whose, at)
        found = maxima(posterior, [(..., coefficients)], between, at_dim)
    _warn_of_bounds(found["is_peak"])
    return found


def maxima(posterior: Posterior, runs: Runs, between: Between, *axes: Axis) -> xr.Dataset:
    """`location`, `height` and `is_peak` (chain, draw, *axes) of the curves in `runs`."""
    grid, height = search_grid(posterior, between), allocate(posterior, *axes)
    basis, place = posterior.problem.basis.evaluate(grid), np.empty(height.shape, dtype=np.int32)
    for index, coefficients in runs:
        flat = coefficients.reshape(-1, basis.shape[1])
        parts = [(flat[part] @ basis.T).argmax(axis=1) for part in chunks(len(flat), len(basis))]
        place[index] = np.concatenate(parts).reshape(coefficients.shape[:-1])
        height[index] = np.vecdot(coefficients, basis[place[index]])
    edge = (grid == grid.min(axis=0)) | (grid == grid.max(axis=0))
    inside = ~edge.reshape(len(grid), -1).any(axis=1)
    along = [Axis("axis", np.array(posterior.problem.curves.t_names, dtype=object))]
    variables = [
        labelled("location", grid[place], *axes, *along[: grid.ndim - 1], taken=_VARIABLES),
        labelled("height", height, *axes, taken=_VARIABLES),
        labelled("is_peak", inside[place], *axes, taken=_VARIABLES),
    ]
    return xr.Dataset({variable.name: variable for variable in variables})


def _of_subjects(
    posterior: Posterior, at: At, between: Between, which: Any, seed: int
) -> xr.Dataset:
    curves, designs = posterior.problem.curves, Designs(posterior, at)
    everyone = isinstance(which, str) and which == "all" and which not in curves.ids
    curve_dim, rows = chosen_curves(posterior, None if everyone else which)
    runs = own_curves(posterior, designs, rows, seed)
    found = maxima(posterior, runs, between, curve_dim, designs.at)
    found = found.isel(at=0, drop=True) if at is None else found
    named = coordinates.with_covariates(found["height"], curves, _VARIABLES)
    return found.assign_coords(named.coords)


def _warn_of_bounds(is_peak: xr.DataArray) -> None:
    at_bound = is_peak.mean(("chain", "draw")) < 0.5
    if not at_bound.any():
        return
    which, kind = "The maximum", "mean curves"
    ever = at_bound.any("at") if "at" in at_bound.dims else at_bound
    if "feature" in ever.dims:
        numbers = ever["feature"].to_numpy()[ever.to_numpy()]
        which += f" of feature{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"
    if "curve" in ever.dims:
        which += f" of {listing(ever['curve'].to_numpy()[ever.to_numpy()], 5)}"
        kind = "curves"
    warn(
        f"{which} is at a bound of the range in most draws, for {int(at_bound.sum())} of "
        f"{at_bound.size} {kind}, so it is no peak. See is_peak, and search around the peak "
        "that you mean with between=(lo, hi)."
    )


def search_grid(posterior: Posterior, between: Between) -> np.ndarray:
    """The even points among which a maximum is sought."""
    basis = posterior.problem.basis
    grid = basis.grid(max(3, round(_POINTS ** (1 / basis.n_dimensions))))
    if between is None:
        return grid
    bounds = as_floats(between, "between")
    if bounds.shape != (2, *grid.shape[1:]):
        raise InputError(f"between needs a lower and an upper bound of t, not {between!r}.")
    inside = ((grid >= bounds[0]) & (grid <= bounds[1])).reshape(len(grid), -1).all(axis=1)
    if not inside.any():
        raise InputError(f"No points lie between {between!r}: the basis covers {basis.extent()}.")
    return grid[inside]
