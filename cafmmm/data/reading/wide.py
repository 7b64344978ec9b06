"""Tables with one row, or one column, for each curve."""

import re
from dataclasses import replace

import numpy as np

from cafmmm.data.limits import check_limit
from cafmmm.data.names import fold, listing
from cafmmm.data.reading import columns
from cafmmm.data.reading.draft import Draft
from cafmmm.data.reading.evidence import counts_rows
from cafmmm.data.reading.not_data import not_curves, without_other_grids
from cafmmm.data.reading.numbers import read_numbers, refuse_missing_codes
from cafmmm.data.reading.options import Hints, option
from cafmmm.data.reading.points.grid import Grid, chosen_columns, find_grid
from cafmmm.data.reading.points.spellings import is_regular
from cafmmm.data.reading.points.times import with_dates
from cafmmm.data.reading.roles import bare, candidates, id_columns, other_columns
from cafmmm.data.reading.table import MISSING, Table, looks_numeric, rough_numbers
from cafmmm.errors import InputError


def read_wide(table: Table, options: Hints) -> Draft:
    """Curves in rows."""
    key = id_columns(table, options)
    grid = find_grid(table, other_columns(table, key), options)
    # Without a header, the first curve would be taken for the grid.
    found = table.from_file and not (options.id or options.y or candidates(table, "id"))
    even = grid.times or (len(grid.points) > 2 and is_regular(grid.points))
    if (
        found
        and table.header[0]
        and not even
        and all(map(looks_numeric, table.names(grid.columns)))
    ):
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
        table, axis = table.with_columns(other_columns(table, [])), 0
        table = table.renamed(["", *table.header], np.c_[points.astype(object), table.cells])
    if not table.header[axis] and options.points is None and counts_rows(table.cells[:, axis]):
        notes.append("t counts the rows; the option t (--t) can name a column of points.")
    days = [table.find(name) for name in options.t[:-1]]
    days = days or [j for j in other_columns(table, [axis]) if bare(table.header[j]) == "date"]
    joined = with_dates(table, days, axis)
    if len(options.t) > 1 and not joined:
        raise InputError(
            "Curves in columns have one column of points. Save surfaces as long tables."
        )
    curves = chosen_columns(table, options.y)
    if not curves:
        curves = other_columns(table, [axis], days if joined else [])
        counters = [j for j in curves if j < axis and count > 2 and counts_rows(table.cells[:, j])]
        words = [j for j in curves if _only_words(table.cells[:, j], options)]
        for left_out, why in ((counters, "which numbers the rows"), (words, "with words only")):
            notes += [f"Left out {listing(table.names(left_out))}, {why}."] * bool(left_out)
        curves = [j for j in curves if j not in counters + words]
    flipped = (joined or table).with_columns([axis, *curves]).transposed().without(options.ignore)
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
    check_limit("curves", len(table.cells))
    check_limit("points", len(table.cells) * len(grid.columns))
    if key:
        cells = table.cells
        names, values = cells[:, key[0]], lambda: rough_numbers(cells[:, grid.columns])
        table = table.with_rows(~not_curves(names, values, named, table.notes))
        if not (named and table.unit == "column" or grid.labels):
            table = without_other_grids(table, grid.columns)
    keys = columns.read_keys(table, key, options) if key else None
    ids, covariates = columns.curves_in_rows(table, key, keys, grid.columns, options)
    y = read_numbers(table, grid.columns, options)
    refuse_missing_codes(y, f"The values in {table.name}", options)
    first, last = table.names([grid.columns[0], grid.columns[-1]])
    source = f"ids in {listing(name or 'the first column' for name in table.names(key))}"
    layout = (
        f"Layout: wide, one {'column' if table.unit == 'column' else 'row'} for each curve; "
        f"{source if key else 'no ids, so the curves are numbered'}; "
        f"values from {first!r} to {last!r}."
    )
    owner, place = np.divmod(np.arange(y.size), len(grid.points))
    # A curve starts at its first value, not at the first column.
    gaps = np.isnan(y.ravel()) & (options.t_origin == "start")
    times = {0: grid.times.take(np.where(gaps, -1, place))} if grid.times else {}
    flat, about = (
        (ids, owner, grid.points[place], y.ravel()),
        {"t_names": [grid.name], "t_labels": grid.labels},
    )
    return Draft(*flat, covariates, keys, [layout, *table.notes], table.header, about, times)
