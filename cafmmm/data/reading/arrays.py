"""Tables that hold a whole curve in each row, as arrays and objects become."""

from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data import arrays
from cafmmm.data.names import label
from cafmmm.data.reading.columns import curves_in_rows
from cafmmm.data.reading.draft import Draft
from cafmmm.data.reading.not_data import not_curves
from cafmmm.data.reading.options import Hints
from cafmmm.data.reading.points.dates import Times
from cafmmm.data.reading.points.times import read_times
from cafmmm.data.reading.roles import id_columns
from cafmmm.data.reading.table import Matrix, Table, clean_cells


def read_arrays(table: Table, matrix: Matrix, options: Hints) -> Draft:
    """The curves in the table's `matrix`, with its columns as their ids and covariates."""
    key = id_columns(table, options) if matrix.ids is None else list(map(table.find, matrix.ids))
    if key and getattr(values := matrix.rows, "ndim", 0) == 2:
        names = table.cells[:, key[0]]
        table = table.with_rows(
            ~not_curves(names, lambda: arrays.as_floats(values, "y"), True, table.notes)
        )
        matrix = table.matrix or matrix
    texts = {table.header[j]: list(map(label, table.cells[:, j])) for j in key}
    keys = pd.DataFrame(texts, dtype=object) if key else None
    ids, covariates = curves_in_rows(table, key, keys, [], options)
    ids = arrays.as_ids([one or None for one in ids])

    points, times = _numbered(table, matrix, options)
    t, y, offsets = arrays.flatten(matrix.rows, points, ids)
    y[np.isin(y, pd.to_numeric(list(options.missing), errors="coerce"))] = np.nan
    places = t.reshape(len(t), -1).T if times else t
    times = {axis: one.take(places[axis].astype(int)) for axis, one in times.items()}
    owner, notes = np.repeat(np.arange(len(ids)), np.diff(offsets)), [matrix.layout, *table.notes]
    return Draft(ids, owner, t, y, covariates, keys, notes, table.header, matrix.about, times)


def _numbered(table: Table, matrix: Matrix, options: Hints) -> tuple[Any, dict[int, Times]]:
    """`matrix.t` with each time replaced by its position in the `Times` of its axis."""
    if matrix.t is None:
        return None, {}
    if matrix.times:
        return np.arange(len(matrix.t)), {0: matrix.times}
    is_surface = not matrix.own_t and isinstance(matrix.t, list) and np.ndim(matrix.t[0]) > 0
    shared = [[axis] for axis in matrix.t] if is_surface else [[matrix.t]]
    axes: list[Any] = [matrix.t] if matrix.own_t else shared
    times = {}
    for k, parts in enumerate(axes):
        if np.asarray(parts[0]).dtype.kind in "mMOSU":
            cells = [clean_cells(np.asarray(part)).ravel() for part in parts]
            if found := read_times(np.concatenate(cells), table.name, options, table.notes):
                ends = np.cumsum(list(map(len, cells)))
                times[k], axes[k] = found, np.split(np.arange(ends[-1]), ends[:-1])
    if is_surface:
        return [parts[0] for parts in axes], times
    return axes[0] if matrix.own_t else axes[0][0], times
