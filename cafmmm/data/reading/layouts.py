"""The curves of a table in each layout: long, wide, in columns, or as arrays."""

import re
from dataclasses import replace
from functools import partial
from itertools import chain, combinations, product
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data.arrays import as_floats, flatten
from cafmmm.data.limits import check_limit
from cafmmm.data.names import fold, label, listing
from cafmmm.data.reading.columns import group_rows, identify, read_covariates, repeat_error
from cafmmm.data.reading.draft import Draft
from cafmmm.data.reading.evidence import is_count, is_monotone, numbers_in
from cafmmm.data.reading.formats.frames import clean_cells
from cafmmm.data.reading.not_data import grid_signs, not_curves
from cafmmm.data.reading.numbers import parse_numbers, read_numbers
from cafmmm.data.reading.options import Hints, option
from cafmmm.data.reading.points.grid import Grid, chosen_columns, find_grid, grid_of_names
from cafmmm.data.reading.points.spellings import is_regular, name_families
from cafmmm.data.reading.points.times import Times, is_time, read_times, with_dates
from cafmmm.data.reading.roles import (
    axis_weight,
    bare,
    candidates,
    id_columns,
    other_columns,
    role_choices,
)
from cafmmm.data.reading.table import MISSING, Matrix, Table, looks_numeric, rough_numbers
from cafmmm.errors import InputError

Roles = tuple[list[int], list[int], list[int]]  # The id's and t's columns, and those y could be.


def find_roles(table: Table, grid: list[int], options: Hints) -> list[Roles]:
    """Each way in which the table could be long. `grid` has the columns with numbered names."""
    keys, axes, values = (role_choices(table, role, options) for role in ("id", "t", "y"))
    unnamed = table.header[0] == "" and fold(table.cells[0, 0]) not in MISSING
    if not keys and unnamed and pd.Index(table.cells[:, 0]).has_duplicates:
        keys = [[0]]
    left = other_columns(table, *keys, *axes, *values)
    if not keys and axes and values and len(left) == 1:
        keys = [left] * (len(set(table.cells[:, left[0]])) < max(2, len(table.cells)))
    named = axes or [[j] for j in left if j not in grid and axis_weight(table.header[j], True)]
    pairs = []
    # Beside numbered measures, the ids take in what else tells the curves apart, as a condition.
    if not options.id and (not keys or grid and not candidates(table, "y")):
        known, labels = keys[0] if keys else [], [j for j in left if j not in grid]
        pairs = [(key, axis) for axis in named[:4] if (key := _key(table, known, axis, labels))]
    found = []
    for key, axis in pairs or product(keys, axes or [[]]):
        # Covariates are constant within a curve, so t and y are among the columns that are not.
        owner = group_rows(table, key)
        settled = (axis and values) or owner.max() + 1 == len(owner)
        free = [] if settled else [j for j in left if j not in key + axis]
        free = [j for j in free if _pairs(table, owner, j) > owner.max() + 1]
        numeric = [j for j in free if table.mostly_numbers(j) or not free[1:]]
        likely = [one[0] for one in named if one[0] in free]
        likely = likely or (free if not grid or options.y or options.layout else [])
        shared = [j for j in likely if _is_shared(table, owner, j)]
        for own in [axis] if axis else [[j] for j in (shared or likely)[:4]]:
            found.append((key, own, sum(values, []) or [j for j in numeric if j not in own]))
    return [roles for roles in found if roles[2]]


def _key(table: Table, known: list[int], axis: list[int], others: list[int]) -> list[int]:
    """`known` and the fewest `others` with which the rows fill most of a grid of ids by points."""
    rows, points = len(table.cells), group_rows(table, axis).max() + 1
    sizes = {j: len(set(table.cells[:, j])) for j in others[:20] if "" not in table.cells[:, j]}
    labels = [j for j in sizes if j not in axis and 1 < sizes[j] <= rows / 2]
    labels.sort(key=table.mostly_numbers)
    for extra in chain(*(combinations(labels[:8], count) for count in range(not known, 4))):
        key = sorted([*known, *extra])
        filled = (group_rows(table, key).max() + 1) * points < 1.5 * rows
        if filled and group_rows(table, key + axis).max() + 1 == rows:
            return key
    return []


def _pairs(table: Table, owner: np.ndarray, j: int) -> int:
    """The number of distinct cells that the curves have in a column, summed over the curves."""
    return len(pd.unique(owner * len(owner) + pd.factorize(table.cells[:, j])[0]))


def _is_shared(table: Table, owner: np.ndarray, j: int) -> bool:
    """Whether a column could be a grid that all curves have."""
    most = min(1.2 * np.bincount(owner).max(), 0.75 * len(owner))
    points = table.mostly_numbers(j) or is_time(table.cells[0, j])
    return points and len(set(table.cells[:, j])) <= most and _pairs(table, owner, j) == len(owner)


def as_matrix(table: Table, owner: np.ndarray, axis: int, value: int) -> np.ndarray:
    """The rough values with a row for each curve; a single gap each if they share no grid."""
    place = pd.factorize(table.cells[:, axis])[0]
    shape = owner.max() + 1, place.max() + 1
    if shape[0] * shape[1] > 10 * len(place):
        return np.full((shape[0], 1), np.nan)
    matrix = np.full(shape, np.nan)
    matrix[owner, place] = rough_numbers(table.cells[:, value])
    return matrix


def unpaired(table: Table) -> Table | None:
    """Pairs of columns of points and of values, as in time, a, time.1, b, as a long table."""
    stem, *others = {re.sub(r"\d+$", "", bare(name)) for name in table.header[::2]}
    if len(table.header) < 4 or len(table.header) % 2 or others or not axis_weight(stem):
        return None
    ordered = all(is_monotone(x[x == x], 2) for x in map(numbers_in, table.cells[:, :3:2].T))
    if not ordered or any({0, 1} <= set(family) for family in name_families(table.header)):
        return None
    names = np.array(table.header[1::2], dtype=object)
    t, y = (table.cells[:, side::2].T.ravel() for side in (0, 1))
    long = table.renamed(["id", "t", "y"], np.column_stack([names.repeat(len(table.cells)), t, y]))
    notes = [*table.notes, "Each column of values has a column of points before it."]
    long = replace(long, lines=np.tile(table.lines, len(names)), notes=notes)
    return long.with_rows((t != "") | (y != ""))


def read_long(
    table: Table, key: list[int], axes: list[int], value: list[int], options: Hints
) -> Draft:
    """One row for each value, with its curve's id, its point and perhaps the covariates."""
    check_limit("points", len(table.cells))
    if options.points is not None:
        raise InputError(f"{table.name} carries its own points, so t can only name them.")
    if len(value) > 1 or len({*key, *axes, *value}) < len(key) + len(axes) + 1:
        got = "; ".join(listing(table.names(found)) for found in (key, axes, value))
        raise InputError(f"A long table needs different columns for id, t and one y; got {got}.")
    owner, names = pd.factorize(table.cells[:, key[0]])
    values = partial(as_matrix, table, owner, axes[0], value[0])
    table = table.with_rows(~not_curves(names, values, bool(options.id), table.notes)[owner])
    owner, keys = identify(table, key, options)

    dated, days = with_dates(table, axes)
    # A date that is constant within each curve is a covariate, unless t names it.
    days = days if days and (axes[1:] or _pairs(table, owner, days[0]) > len(keys)) else []
    table, axes = (dated, axes[-1:]) if days else (table, axes)
    points, written = zip(*(_points(table, j, options) for j in axes), strict=True)
    t = np.column_stack(points)
    y = read_numbers(table, value, options, are_y=True)[:, 0]
    seen = ~np.isnan(y)
    if (unplaced := np.isnan(t).any(axis=1) & seen).any():
        raise InputError(
            f"The value in {table.where(int(unplaced.argmax()))} has no "
            f"{' or '.join(table.names(axes))}. Fill it in, or remove the row."
        )
    places = pd.DataFrame(np.column_stack([owner, t])[seen])
    if not options.keep_repeats and places.duplicated().any():
        codes = places.groupby(list(places)).ngroup().to_numpy()
        advice = f"If these are repeated measurements, give {option('keep_repeats', True)}."
        raise repeat_error(table.with_rows(seen), codes, key, axes, value, advice)
    rest = other_columns(table, axes, days, value, key if len(key) == 1 else [])
    if options.y and (measures := [j for j in rest if _is_measure(table, j, owner, t)]):
        table.notes.append(f"Left out {listing(table.names(measures))}, which vary within curves.")
        rest = [j for j in rest if j not in measures]
    if doubtful := [one for one in keys.index if fold(one) in MISSING]:
        table.notes.append(f"{listing(doubtful)} was read as an id, not as a missing one.")
    covariates = read_covariates(table, rest, owner, keys.index, options)
    layout = (
        f"Layout: long, one row for each value; ids in {listing(table.names(key))}; points in "
        f"{listing(table.names([*days, *axes]))}; values in {listing(table.names(value))}."
    )
    about = {"t_names": table.names(axes), "y_name": table.header[value[0]]}
    times = {k: one for k, one in enumerate(written) if one}
    return Draft(keys, owner, t, y, covariates, [layout, *table.notes], table.header, about, times)


def _points(table: Table, j: int, options: Hints) -> tuple[np.ndarray, Times | None]:
    """The points in a column: numbers, times, or names such as X6.5 and 'week 2'."""
    cells, name = table.cells[:, j], f"{table.header[j]!r} of {table.name}"
    if times := read_times(cells, name, options, table.notes):
        return times.utc, times
    if table.mostly_numbers(j) or not parse_numbers(cells, table, options)[1].any():
        return read_numbers(table, [j], options, are_y=False)[:, 0], None
    place, distinct = pd.factorize(pd.Series(cells).mask(cells == ""))
    if list(map(len, name_families(names := list(map(label, distinct))))) != [len(names)]:
        raise InputError(
            f"Cannot read points from {listing(names, 4)} in {name}. Write them as numbers, or as "
            "times such as 2024-03-31 08:15 or 1:30:00, or name another column as t (--t)."
        )
    grid = grid_of_names(names, table.name, table.notes, options)
    table.notes.append(f"{names[-1]!r} and those like it were read as points.")
    return np.append(grid.points, np.nan)[place], grid.times and grid.times.take(place)


def _is_measure(table: Table, j: int, owner: np.ndarray, t: np.ndarray) -> bool:
    """Whether a column varies in most curves. In a few, it is a covariate with a slip."""
    codes, distinct = pd.factorize(table.cells[:, j])
    known = np.array([fold(cell) not in MISSING for cell in distinct])[codes]
    curves = pd.Series(codes[known]).groupby(owner[known])
    # Off a shared grid, words that vary may tell curves apart although no point repeats.
    plain = 2 * len(pd.unique(t[:, 0])) <= len(t) or table.mostly_numbers(j) or is_time(distinct[0])
    return plain and 2 * (curves.nunique() > 1).sum() > (curves.size() > 1).sum()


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
