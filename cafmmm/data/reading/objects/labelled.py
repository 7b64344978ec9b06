"""Arrays with named dimensions: xarray objects, and all that is read through them."""

import math
import re
from typing import Any

import numpy as np

from cafmmm.data.limits import check_limit
from cafmmm.data.names import find_name, fold, listing
from cafmmm.data.reading.formats.frames import table_from_frame, table_of_curves
from cafmmm.data.reading.options import Hints, option
from cafmmm.data.reading.points.dates import is_time
from cafmmm.data.reading.roles import AXES, MAYBE_AXES, UNITS, bare
from cafmmm.data.reading.table import Matrix, Table, clean_cell, looks_numeric
from cafmmm.errors import InputError


def table_from_xarray(data: Any, name: str, options: Hints) -> Table:
    """A DataArray or Dataset. What lies along the dimensions of curves alone is a covariate."""
    holder = data
    if hasattr(data, "data_vars"):
        names = [key for key, variable in data.data_vars.items() if variable.ndim > 1]
        if not names and len(data.sizes) == 1:  # The columns of a table.
            frame = data.to_dataframe()
            return table_from_frame(frame.reset_index(drop=not data.indexes), name)
        if not options.y and len(names) != 1:
            raise InputError(
                f"{name} has {len(names)} variables that could be curves: {listing(names)}. Name "
                f"one with {option('y', 'NAME')}."
            )
        data = data[find_name((options.y or names)[0], names, "variable")]
    if options.points is not None:
        raise InputError(f"{name} carries its own points, so t can only name them.")
    check_limit("points", data.size)
    axes = [find_name(axis, data.dims, "dimension") for axis in options.t]
    wanted = {fold(column): len(values) for column, values in options.where.items()}
    fixed = [dim for dim in data.dims if wanted.get(fold(dim)) == 1 and dim not in axes]
    others = [dim for dim in data.dims if dim not in axes]
    along = _curve_dimensions(data, others, fixed, name, options)
    axes += [dim for dim in data.dims if dim not in along and dim not in axes]
    if not axes:
        raise InputError(f"{name} needs a dimension of curves and one of points.")

    sizes = {dim: data.sizes[dim] for dim in along}
    check_limit("curves", count := math.prod(sizes.values()))
    variables = getattr(holder, "variables", {k: c.variable for k, c in holder.coords.items()})
    columns = {
        str(key): variable.set_dims(sizes).values.ravel()
        for key, variable in variables.items()
        if variable.dims and set(variable.dims) <= set(along)
    }
    key = [str(dim) for dim in along if dim not in fixed] or [str(along[0])]
    for dim, index in zip(along, np.indices(tuple(sizes.values())), strict=True):
        if len(along) > 1 or dim in fixed:
            columns.setdefault(str(dim), index.ravel() + 1)
    if key[0] not in columns:
        key = ["id"] if "id" in columns else []
    elif len(key) == 1 and "id" not in columns and fold(key[0]) not in wanted:
        columns["id"], key = columns.pop(key[0]), ["id"]
    values = data.transpose(*along, *axes).values.reshape(count, *(data.sizes[a] for a in axes))
    grids = [data[axis].values for axis in axes]
    layout = f"Layout: labelled array; curves along {listing(along)}; points along {listing(axes)}."
    about = {"t_names": list(map(str, axes)), "y_name": str(data.name or "y")}
    matrix = Matrix(values, grids if len(axes) > 1 else grids[0], key, layout, about)
    return table_of_curves(name, columns, matrix, list(data.attrs.get("cafmmm_notes", ())))


def _curve_dimensions(
    data: Any, dims: list[Any], fixed: list[Any], name: str, options: Hints
) -> list[Any]:
    """Those that run over subjects, and those that cannot be points, such as named channels."""
    firsts = {dim: clean_cell(data[dim].values[0]) for dim in dims if data.sizes[dim]}
    words = [dim for dim, one in firsts.items() if not (looks_numeric(one) or is_time(one))]
    chosen = [dim for dim in dims if dim in words or fold(dim) in map(fold, options.where)]
    free = [dim for dim in dims if dim not in fixed]
    named = options.id or data.attrs.get("cafmmm_ids", ())
    found = [find_name(one, dims, "dimension") for one in named]
    if not found:
        usual = [dim for dim in free if re.fullmatch(f"id|({UNITS})s?(id)?", bare(str(dim)))]
        others = [dim for dim in free if not re.fullmatch(AXES, bare(str(dim)))]
        unlike = [dim for dim in others if not re.fullmatch(MAYBE_AXES, bare(str(dim)))]
        guesses = (usual, others, unlike, [dim for dim in others if dim in words], others or fixed)
        found = next((guess for guess in guesses if len(guess) == 1), [])
    if not found:
        raise InputError(
            f"Cannot tell which dimension of {name} runs over the curves: {listing(dims)}. Name it "
            f"with {option('id', 'NAME')}."
        )
    return list(dict.fromkeys([*found, *chosen]))
