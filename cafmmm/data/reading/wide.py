"""Tables with a row, a column or an array for each curve."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cafmmm.data.arrays import as_floats, flatten
from cafmmm.data.limits import check_limit
from cafmmm.data.names import fold, label, listing
from cafmmm.data.reading.columns import identify, read_covariates, repeat_error
from cafmmm.data.reading.draft import Draft
from cafmmm.data.reading.evidence import is_count
from cafmmm.data.reading.formats.frames import clean_cells
from cafmmm.data.reading.not_data import grid_signs, not_curves
from cafmmm.data.reading.numbers import read_numbers
from cafmmm.data.reading.options import Hints, option
from cafmmm.data.reading.points.grid import Grid, chosen_columns, find_grid
from cafmmm.data.reading.points.spellings import is_regular
from cafmmm.data.reading.points.times import Times, read_times, with_dates
from cafmmm.data.reading.roles import candidates, id_columns, other_columns
from cafmmm.data.reading.table import MISSING, Matrix, Table, looks_numeric, rough_numbers
from cafmmm.errors import InputError


def read_wide(table: Table, options: Hints) -> Draft:
    """Curves in rows."""
    key = id_columns(table, options)
    grid = find_grid(table, other_columns(table, key), options)
    # Without a header, the first curve would be taken for the grid.
    found = table.from_file and not (options.id or options.y or candidates(table, "id"))
    even = grid.times or (len(grid.points) > 2 and is_regular(grid.points))
    numbers = all(map(looks_numeric, table.names(grid.columns)))
    if found and table.header[0] and numbers and not even:
        raise InputError(
            f"The first row of {table.name} ({listing(table.header, 4)}) could be the grid or the "
            f"first curve. Give {option('header_row', table.from_file)} if it is the header, or "
            f"{option('header_row', 0)} if the file has none."
        )
    return _read_rows(table, key, grid, options, bool(options.id))


def read_columns(table: Table, axis: int | None, options: Hints) -> Draft:
    """Curves in columns. That of the points, `axis`, may also name rows of covariates."""
    notes, count = table.notes, len(table.cells)
    if axis is None:
        points = np.arange(1, count + 1) if options.points is None else options.points
        if points.shape != (count,):
            raise InputError(f"t has {points.size} points, but {table.name} has {count} rows.")
        table, axis = table.with_columns(other_columns(table)), 0
        table = table.renamed(["", *table.header], np.c_[points.astype(object), table.cells])
    if not table.header[axis] and options.points is None and is_count(table.cells[:, axis]):
        notes.append("t counts the rows; the option t (--t) can name a column of points.")
    table, days = with_dates(table, [*map(table.find, options.t[:-1]), axis])
    if len(options.t) > 1 and not days:
        raise InputError("Curves in columns have one column of t. Save surfaces as long tables.")
    curves = chosen_columns(table, options.y)
    if not curves:
        curves = other_columns(table, [axis], days)
        counters = [j for j in curves if j < axis and count > 2 and is_count(table.cells[:, j])]
        words = [j for j in curves if _only_words(table.cells[:, j], options)]
        for left_out, why in ((counters, "which numbers the rows"), (words, "with words only")):
            notes += [f"Left out {listing(table.names(left_out))}, {why}."] * bool(left_out)
        curves = [j for j in curves if j not in counters + words]
    header, ids = ["id", *map(label, table.cells[:, axis])], np.array(table.names(curves), object)
    cells, lines = np.c_[ids, table.cells[:, curves].T], np.arange(2, len(ids) + 2)
    flipped = replace(table, header=header, cells=cells, lines=lines, unit="column")
    flipped = flipped.checked().without(options.ignore)
    named, options = bool(options.y), replace(options, id=("id",), t=(), y=(), points=None)
    grid = find_grid(flipped, other_columns(flipped, [0]), options)
    if table.header[axis] and axis not in candidates(table, "id"):
        grid = grid._replace(name=table.header[axis])
    return _read_rows(flipped, [0], grid, options, named)


def _only_words(cells: np.ndarray, options: Hints) -> bool:
    """Whether a column holds remarks. A curve without values has only marks of missing ones."""
    if any(looks_numeric(cell) or re.search(r"^[-+]?\d", cell) for cell in cells):
        return False
    return not set(map(fold, cells)) <= MISSING | set(map(fold, options.missing))


def _read_rows(table: Table, key: list[int], grid: Grid, options: Hints, named: bool) -> Draft:
    check_limit("points", len(cells := table.cells) * len(grid.columns))
    if key:
        values = partial(rough_numbers, cells[:, grid.columns])
        table = table.with_rows(~not_curves(cells[:, key[0]], values, named, table.notes))
    # First rows may give the points again, as wavenumbers do after wavelengths.
    may_be_grid = key and not (named and table.unit == "column" or grid.labels)
    while may_be_grid and len(table.cells) > 2 and grid_signs(table, 0, grid.columns) > 1:
        table.notes.append(f"Left out {label(table.cells[0, 0])!r}: another grid, not a curve.")
        table = table.with_rows(np.arange(len(table.cells)) > 0)
    keys, covariates = _one_in_each_row(table, key, grid.columns, options)
    y = read_numbers(table, grid.columns, options, are_y=True).ravel()
    first, last = table.names([grid.columns[0], grid.columns[-1]])
    source = f"ids in {listing(name or 'the first column' for name in table.names(key))}"
    layout = (
        f"Layout: wide, one {'column' if table.unit == 'column' else 'row'} for each curve; "
        f"{source if key else 'no ids, so the curves are numbered'}; "
        f"values from {first!r} to {last!r}."
    )
    owner, place = np.divmod(np.arange(y.size), len(grid.points))
    # A curve starts at its first value, not at the first column.
    gaps = np.isnan(y) & (options.t_origin == "start")
    times = {0: grid.times.take(np.where(gaps, -1, place))} if grid.times else {}
    notes, about = [layout, *table.notes], {"t_names": [grid.name], "t_labels": grid.labels}
    return Draft(keys, owner, grid.points[place], y, covariates, notes, table.header, about, times)


def _one_in_each_row(table: Table, key: list[int], values: list[int], options: Hints) -> Any:
    """The `keys` and the covariates of a table in which each row is a curve."""
    owner, keys = identify(table, key, options)
    if len(keys) < len(owner):
        raise repeat_error(table, owner, key, [], values, "Each curve needs an id of its own.")
    rest = other_columns(table, values, key if len(key) == 1 else [])
    return keys, read_covariates(table, rest, owner, keys.index, options)


def read_arrays(table: Table, matrix: Matrix, options: Hints) -> Draft:
    """The curves in the table's `matrix`, with its columns as their ids and covariates."""
    key = id_columns(table, options) if matrix.ids is None else list(map(table.find, matrix.ids))
    rows, t = matrix.rows, matrix.t
    if key and getattr(rows, "ndim", 0) == 2:
        names, values = table.cells[:, key[0]], lambda: as_floats(rows, "y")[table.lines - 1]
        table = table.with_rows(~not_curves(names, values, True, table.notes))
    own_t = t is not None and not isinstance(t, Times) and len(t) == len(rows) and np.ndim(t[0]) > 0
    own_t = own_t and all(np.shape(a)[:1] == (np.size(b),) for a, b in zip(t, rows, strict=True))
    t = [t[line - 1] for line in table.lines] if own_t else t
    keys, covariates = _one_in_each_row(table, key, [], options)
    points, times = _numbered(t, own_t, table, options)
    t, y, offsets = flatten([rows[line - 1] for line in table.lines], points, keys.index.to_numpy())
    y[np.isin(y, rough_numbers(np.array(options.missing, dtype=object)))] = np.nan
    times = {k: one.take(t.reshape(len(t), -1)[:, k].astype(int)) for k, one in times.items()}
    owner = np.repeat(np.arange(len(keys)), np.diff(offsets))
    return Draft(keys, owner, t, y, covariates, table.notes, table.header, matrix.about, times)


def _numbered(t: Any, own_t: bool, table: Table, options: Hints) -> tuple[Any, dict[int, Times]]:
    """`t`, perhaps each curve's own, with each time as its position in the `Times` of its axis."""
    if isinstance(t, Times):
        return np.arange(len(t.values)), {0: t}
    is_surface = not own_t and isinstance(t, list) and np.ndim(t[0]) > 0
    axes: list[Any] = [[axis] for axis in t] if is_surface else [t if own_t else [t]]
    times = {}
    for k, parts in enumerate(axes):
        if t is not None and np.asarray(parts[0]).dtype.kind in "mMOSU":
            cells = [clean_cells(np.asarray(part)).ravel() for part in parts]
            if found := read_times(np.concatenate(cells), table.name, options, table.notes):
                ends = np.cumsum(list(map(len, cells)))
                times[k], axes[k] = found, np.split(np.arange(ends[-1]), ends[:-1])
    shared = [parts[0] for parts in axes]
    return axes[0] if own_t else shared if is_surface else shared[0], times
