"""Turning the points, covariates and curves that a user asks for into arrays with labels."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from cafmmm.data.arrays import as_floats
from cafmmm.data.curves import Curves
from cafmmm.data.formula import Design
from cafmmm.data.limits import check_limit
from cafmmm.data.names import find_name, label, listing
from cafmmm.data.problem import Problem
from cafmmm.errors import InputError, warn, whole_number
from cafmmm.posterior.core import Posterior

At: TypeAlias = Mapping[str, Any] | pd.DataFrame | None
Which: TypeAlias = Sequence[Any] | str | None  # curves, as `Curves.select` takes them, or all

_OWN_GRID_POINTS = 400
_RESERVED = (  # the dimensions, and the variables of `band`
    *("chain", "draw", "sample", "curve", "at", "term", "component", "axis"),
    *("feature", "feature_2", "t", "t_2", "median", "lower", "upper"),
)


class Axis(NamedTuple):
    """One dimension of a result: its name, its labels, and further labels along it."""

    name: str
    labels: np.ndarray
    extra: Mapping[str, np.ndarray] = {}

    def second(self) -> "Axis":
        """The same dimension again, as in a covariance."""
        return Axis(f"{self.name}_2", self.labels, {f"{k}_2": v for k, v in self.extra.items()})


def numbered(name: str, size: int) -> Axis:
    """A dimension labelled 1 to `size`."""
    return Axis(name, np.arange(1, size + 1))


def labelled(name: str, values: np.ndarray, *axes: Axis, taken: Sequence[str] = ()) -> xr.DataArray:
    """`values` (chain, draw, ...) with the dimensions `axes` after those two.

    The axes' further labels avoid the names `taken`.
    """
    coords: dict[str, Any] = {"chain": range(values.shape[0]), "draw": range(values.shape[1])}
    coords |= {axis.name: axis.labels for axis in axes}
    for axis in reversed(axes):  # so that it is a covariate that gives way to an axis of t
        coords |= _further(axis, [*coords, *taken])
    dims = ("chain", "draw", *(axis.name for axis in axes))
    return xr.DataArray(values, dims=dims, coords=coords, name=name)


def with_covariates(draws: xr.DataArray, curves: Curves, taken: Sequence[str] = ()) -> xr.DataArray:
    """`draws` with the covariates of its curves as coordinates along `curve`, for `groupby`."""
    axis = at_axis(curves.covariates.loc[draws["curve"].to_numpy()])._replace(name="curve")
    return draws.assign_coords(_further(axis, [*draws.coords, draws.name, *taken]))


def _further(axis: Axis, taken: Sequence[Any]) -> dict[str, Any]:
    """The coordinates of `axis.extra`.

    A name that is in use gets a suffix. A "/", which netCDF forbids, becomes "_", and the name with
    its slash is then the `long_name`.
    """
    coords: dict[str, Any] = {}
    for given in sorted(axis.extra, key=lambda one: "/" in one):
        name = given.replace("/", "_")
        while name in (*coords, *_RESERVED, *taken):
            name += "_covariate" if axis.name in ("at", "curve", "subject") else "_axis"
        coords[name] = axis.name, axis.extra[given], {"long_name": given} if "/" in given else {}
    return coords


def allocate(posterior: Posterior, *axes: Axis) -> np.ndarray:
    """An empty result (chain, draw, ...), unless it would be past the memory limit."""
    shape = (*posterior.shape, *(len(axis.labels) for axis in axes))
    advice = "Ask for fewer points with t=, or for fewer curves or covariate values."
    try:
        check_limit("memory_bytes", 8 * math.prod(shape))
        return np.empty(shape)
    except (InputError, MemoryError) as error:
        raise InputError(f"A result of shape {shape} is too large. {advice} {error}") from error


def default_points(problem: Problem, at_most: int | None = None) -> np.ndarray:
    """The curves' own points if they share at most `at_most` (400), and otherwise even ones."""
    t, dimensions = problem.curves.grid(), len(problem.curves.t_names)
    shared = 2 * np.diff(problem.curves.offsets).max() >= len(t)
    if shared and len(t) <= (at_most or _OWN_GRID_POINTS):
        return t
    return problem.basis.grid(at_most and max(2, int(at_most ** (1 / dimensions))))


def points(problem: Problem, t: Any, at_most: int | None = None) -> tuple[Axis, np.ndarray]:
    """The dimension `t`, by default at the `default_points`, and the basis (T, P) along it."""
    basis, names = problem.basis, problem.curves.t_names
    t = as_floats(default_points(problem, at_most) if t is None else t, "t")
    values = basis.evaluate(t)
    if not len(values):
        raise InputError("t is empty. Give at least one point, or leave it out.")
    axis, variables = point_axis(names, t), dict(enumerate(problem.curves.t_labels, 1))
    if variables:
        named = np.array([variables.get(point, "") for point in axis.labels], dtype=object)
        axis = axis._replace(extra={"variable": named})
    return axis, values


def point_axis(names: Sequence[str], t: np.ndarray) -> Axis:
    """The dimension `t`. For surfaces it counts the points, with a coordinate for each axis."""
    if len(names) == 1:
        return Axis("t", t.ravel())
    t = t.reshape(-1, len(names))
    return Axis("t", np.arange(len(t)), dict(zip(names, t.T, strict=True)))


def settings(posterior: Posterior, at: At, design: Design) -> tuple[Axis, np.ndarray]:
    """The dimension `at`, and the standardised `design` (A, Q) along it; by default typical."""
    typical = design.typical()
    frame = pd.DataFrame([typical]) if at is None else covariate_table(posterior, at)
    if missing := [name for name in design.variables if name not in frame]:
        example = ", ".join(f"{name!r}: {typical[name]!r}" for name in missing)
        raise InputError(
            f"at has no values for {listing(missing)}, which {design.formula!r} needs. "
            f"One value will do for all rows, such as {example}."
        )
    return at_axis(frame), design.matrix(frame)


def covariate_table(posterior: Posterior, at: At) -> pd.DataFrame:
    """`at` as a table under the data's covariate names. A single value is used in every row."""
    known, at = posterior.problem.curves.covariates.columns, {} if at is None else at
    if isinstance(at, pd.DataFrame):
        # A table may come with other columns, such as the id; one with no covariate is a mistake.
        table = at[[name for name in at.columns if name in known]]
        at = dict((table if table.shape[1] else at).items())
    if not isinstance(at, Mapping):
        raise InputError(f"at must be a dict of lists or a DataFrame of covariates, not {at!r}.")
    columns = {
        find_name(name, known, "covariate"): np.atleast_1d(np.asarray(values, dtype=object))
        for name, values in at.items()
    }
    shapes = {column.shape for column in columns.values()} - {(1,)} or {(1,)}
    shape = shapes.pop()
    if shapes or len(shape) != 1 or not shape[0]:
        sizes = ", ".join(f"{name!r} has {column.size}" for name, column in columns.items())
        raise InputError(f"at needs one value or an equally long list for each covariate: {sizes}.")
    lists = {name: np.broadcast_to(column, shape).tolist() for name, column in columns.items()}
    frame = pd.DataFrame(lists, index=range(shape[0]))
    _warn_of_values(posterior.problem, frame)
    return frame


def _warn_of_values(problem: Problem, frame: pd.DataFrame) -> None:
    """Warn of covariates that no formula uses, and of numbers beyond the fitted ones."""
    covariates, designs = problem.curves.covariates, problem.designs
    if unused := [name for name in frame if not any(name in one.variables for one in designs)]:
        warn(
            f"at gives {listing(unused)}, which the formulas do not use, so the result ignores it. "
            "Add it to the formula, or choose subjects with group= where that is offered."
        )
    for name in frame.columns.intersection(problem.numeric_covariates()):
        low, high = covariates[name].min(), covariates[name].max()
        values, slack = pd.to_numeric(frame[name], errors="coerce"), 1e-9 * (high - low)
        if len(beyond := values[(values < low - slack) | (values > high + slack)].unique()):
            warn(
                f"{name!r} runs from {low:g} to {high:g} in the fitted curves, so the result "
                f"at {', '.join(f'{value:g}' for value in beyond[:5])} is an extrapolation. "
                "Keep to that range."
            )


def at_axis(frame: pd.DataFrame) -> Axis:
    """The dimension `at`, with each raw covariate of `frame` as a coordinate."""
    columns = {str(name): column.to_numpy() for name, column in frame.items()}
    return Axis("at", np.arange(len(frame)), columns)


def chosen_curves(posterior: Posterior, which: Which) -> tuple[Axis, np.ndarray]:
    """The dimension `curve` and its positions, for what `Curves.select` takes; by default all."""
    curves = posterior.problem.curves
    ids = curves.ids if which is None else curves.select(which).ids
    return Axis("curve", ids), pd.Index(curves.ids).get_indexer(pd.Index(ids))


def members(posterior: Posterior, group: Any) -> np.ndarray:
    """Positions of the curves with given covariate values, or of what `Curves.select` takes."""
    if not isinstance(group, Mapping):
        return chosen_curves(posterior, group)[1]
    covariates = posterior.problem.curves.covariates
    inside = np.ones(len(covariates), dtype=bool)
    for name, value in group.items():
        column = covariates[find_name(name, covariates.columns, "covariate")]
        wanted = {label(one) for one in np.atleast_1d(np.asarray(value, dtype=object))}
        inside &= column.map(label).isin(wanted).to_numpy()
        if not inside.any():
            raise InputError(
                f"No curve is in the group {dict(group)!r}. "
                f"{name!r} takes the values {listing(column.dropna().unique())}."
            )
    return np.flatnonzero(inside)


def generator(seed: int, *stream: int) -> np.random.Generator:
    """The random numbers of a user's `seed`, or of one of its independent streams."""
    return np.random.default_rng([whole_number(seed, "seed", 0), *stream])
