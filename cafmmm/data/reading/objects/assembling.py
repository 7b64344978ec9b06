"""The parts of an object as one table: curves, points, ids and covariates."""

import re
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data.arrays import as_rows
from cafmmm.data.names import find_name, label, listing
from cafmmm.data.reading.formats.frames import table_from_frame, table_of_columns
from cafmmm.data.reading.objects import anatomy
from cafmmm.data.reading.objects.anatomy import ID, Columns, Parts, T, home, is_named, unlabelled
from cafmmm.data.reading.objects.labelled import table_from_xarray
from cafmmm.data.reading.options import Hints, option
from cafmmm.data.reading.points.grid import grid_of_names
from cafmmm.data.reading.points.times import is_time
from cafmmm.data.reading.roles import either
from cafmmm.data.reading.table import Matrix, Table
from cafmmm.errors import InputError

Labels = list[Any] | None


def table_from_parts(content: Any, name: str, options: Hints) -> Table:
    """A matrix, a list of curves, or named parts that may have parts of their own."""
    content = anatomy.by_field(content)
    named, in_frame = isinstance(content, Mapping | SimpleNamespace), isinstance(content, Columns)
    parts = dict(anatomy.flatten(content, options)) if named else {"y": content}
    if (frame := anatomy.plain_table(parts, name, options)) is not None:
        return table_from_frame(frame, name)
    if options.points is not None and len(parts) > 1:
        if not options.y and not anatomy.candidates(parts):
            parts = {"y": parts}  # A list whose names are the ids.
        parts = {path: part for path, part in parts.items() if not is_named(path, T)}
    path = anatomy.curves_part(parts, name, options)
    y = parts.pop(path)
    if getattr(y, "ndim", 0) > 2 and (cube := _cube(y, path, parts, options)) is not None:
        return table_from_xarray(cube, name, replace(options, y=()))

    y, row_names, column_names = _without_names(y)
    # A plain column of a data frame has a value for each curve, whatever its name.
    plain = {k for k, one in parts.items() if not home(k) and getattr(one, "ndim", 2) == 1}
    near = {k: one for k, one in parts.items() if options.t or not in_frame or k not in plain}
    t_path = anatomy.points_part(y, path, near, name, options) if options.points is None else None
    t = _as_points(options.points if t_path is None else parts.pop(t_path), row_names, name)
    layout = f"Layout: arrays; curves in {repr(path) if named else 'one array'}"
    settled = in_frame or options.layout
    flipped = not settled and anatomy.in_columns(y, t, (row_names, column_names), parts, name)
    if flipped or options.layout == "columns":
        y, row_names, column_names = np.asanyarray(y).T, column_names, row_names
        layout += ", one in each column"
    layout += f"; points in {t_path!r}." if t_path else "."
    if isinstance(y, list) and not all(map(np.isscalar, y)):  # MATLAB has no vectors of one.
        y = [[one] if np.isscalar(one) else one for one in y]
        t = [[one] if np.isscalar(one) else one for one in t] if anatomy.is_list_of_curves(t) else t
    rows, notes, about = as_rows(y), [layout], dict[str, Any]()
    header = list(map(label, column_names or ()))
    if t is None and np.ndim(rows[0]) == 1 and len(set(header)) == len(header) > 0:
        grid = grid_of_names(header, name, notes, options)
        t, about = grid.times or grid.points, {"t_names": [grid.name], "t_labels": grid.labels}
    elif t is None:
        notes.append(f"No points were given, so t counts from 1; see {option('t', 'FILE')}.")
    elif not settled and np.ndim(t[0]) == 0 and getattr(rows, "shape", ()) == (len(t), len(t)):
        notes.append(f"Rows were read as curves; else give {option('layout', 'columns')}.")
    if t_path and f"{home(path)}rangeval" in parts:
        # fda.usc keeps the labels of its axes beside the matrix. One may be an expression of R.
        found: Any = (parts.get(f"{home(path)}names.{key}") for key in ("xlab", "ylab"))
        xlab, ylab = (str(one.item()) if getattr(one, "size", 0) == 1 else None for one in found)
        about = {"t_names": xlab and [xlab], "y_name": ylab or "y"}

    columns = _covariates(parts, y, row_names, in_frame, notes)
    ids = [find_name(one, columns, f"part of {name} called") for one in options.id]
    if in_frame:  # Its ids are found as in any table, and row names are the last resort.
        columns = columns if row_names is None else {"": row_names} | columns
    elif not ids and len(ids := [column for column in columns if is_named(column, ID)]) > 1:
        raise either("id", ids, name)
    elif not ids and row_names is not None:
        ids, columns = ["id"], {"id": row_names} | columns
    matrix = Matrix(rows, t, None if in_frame and not ids else ids, about)
    return table_of_columns(name, columns, columns.values(), len(rows), notes=notes, matrix=matrix)


def _without_names(y: Any) -> tuple[Any, Labels, Labels]:
    """The values, and the names of their rows and columns."""
    if isinstance(y, Mapping):
        return list(y.values()), list(y), None
    if not hasattr(y, "coords"):
        return y, None, None
    names = [list(y.coords[dim].values) if dim in y.coords else None for dim in y.dims]
    return y.values, names[0], names[-1]


def _as_points(t: Any, ids: Labels, name: str) -> Any:
    if isinstance(t, Mapping):
        if ids is None or set(t) != set(ids):
            raise InputError(f"The times are named {listing(t, 3)}, unlike the curves of {name}.")
        return [t[one] for one in ids]
    t = np.asarray(t) if isinstance(t, pd.Series | pd.Index | pd.DataFrame) else unlabelled(t)
    shape = getattr(t, "shape", None)
    return np.ravel(t) if shape == () or (shape and len(shape) == 2 and 1 in shape) else t


def _cube(y: Any, path: str, parts: Parts, options: Hints) -> Any:
    """An array of three or more dimensions, named after the vectors that have their lengths."""
    vectors = {k: np.asarray(one) for k, one in parts.items() if getattr(one, "ndim", 0) == 1}
    axes = [key for key in vectors if is_named(key, T) and len(vectors[key]) in y.shape]
    if hasattr(y, "coords") and is_time(y[y.dims[0]].values[0]) and not axes:
        return y  # Its first dimension is that of the points.
    if not axes or options.points is not None:
        return None
    axes.sort(
        key=lambda key: "time" not in anatomy.leaf(key)
    )  # Time is usually the last dimension.
    ids = [key for key in vectors if is_named(key, ID)]
    words = [k for k, v in vectors.items() if v.dtype.kind in "OSU" and len(set(v)) == len(v)]
    dims, coords = [""] * y.ndim, dict[str, Any]()
    for key in dict.fromkeys([*axes, *ids, *words]):
        free = [k for k, size in enumerate(y.shape) if size == len(vectors[key]) and not dims[k]]
        if free:
            dims[free[-1 if key in axes else 0]] = own = key.rpartition(".")[2]
            coords[own] = vectors.pop(key)
    dims = [dim or f"dim{k}" for k, dim in enumerate(dims, 1)]
    first = next((k for k, dim in enumerate(dims) if not is_named(dim, T)), 0)
    coords |= {k: (dims[first], one) for k, one in vectors.items() if len(one) == y.shape[first]}
    attrs = {"cafmmm_ids": [dims[0]] if first == 0 else []}
    return import_module("xarray").DataArray(unlabelled(y), coords, dims, path, attrs)


def _covariates(parts: Parts, y: Any, ids: Labels, in_frame: bool, notes: list[str]) -> Parts:
    """The vectors, and the columns of matrices and data frames, with a row for each curve."""
    columns, unfit = dict[str, Any](), []
    for path, part in parts.items():
        key = path.rpartition(".")[2]
        key = path if in_frame or key in columns or key in parts else key
        if getattr(part, "shape", ()) == (1, len(y)):
            part = np.ravel(part)
        shape: tuple[int, ...] = getattr(part, "shape", ())
        wide = len(shape) == 2 and anatomy.is_numeric(part) and shape[1] > 5
        wide = wide and (in_frame or shape == getattr(y, "shape", ()))
        owner = re.sub(r"(argvals|rangeval|names\.\w+)$", "", path)  # That of a label of fdata.
        if owner != path and {f"{owner}argvals", f"{owner}rangeval"} & set(parts):
            continue
        if shape[:1] != (len(y),) or len(shape) > 2 or wide or f"{home(path)}argvals" in parts:
            unfit.append(path)
        elif len(shape) == 1:
            columns[key] = unlabelled(part)
        else:
            frame = part.to_pandas() if hasattr(part, "to_pandas") else pd.DataFrame(part)
            if isinstance(frame.columns, pd.RangeIndex):
                frame.columns = pd.Index([f"{key}{j + 1}" for j in frame.columns])
            # The rows go in the order of `ids`, if those are their names.
            own, wanted = pd.Index(map(label, frame.index)), list(map(label, ids or ()))
            named = own.is_unique and not isinstance(frame.index, pd.RangeIndex)
            if named and set(own) == set(wanted):
                frame = frame.iloc[own.get_indexer(wanted)]
            columns |= {str(k): column.array for k, column in frame.items()}
    if unfit:
        notes.append(f"Left out {listing(unfit)}: other curves, or not one row for each curve.")
    return columns
