"""Which columns of a wide table are the grid, and at which points."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cafmmm.data.names import fold, listing
from cafmmm.data.reading.numbers import parse_numbers
from cafmmm.data.reading.options import Hints, option
from cafmmm.data.reading.points import spellings
from cafmmm.data.reading.points.spellings import MINUS, Label, is_regular, name_families
from cafmmm.data.reading.points.times import Times, disguised_times, is_time, parse_times
from cafmmm.data.reading.table import Table
from cafmmm.errors import InputError

# Numbers after these go on where another set of points ends, as week1 does after day6.
_STRETCH = re.compile(
    r"(second|minute|hour|day|week|month|year)s?|sec|min|hr|wk|mo|yr|[ap]m|[dhlmnprw]|neg|pos|minus"
    r"|plus|pre|post|before|after|left|right|base(line)?|night"
)
_LIKE_POINT = re.compile(r"^(?!header).*\d|^(base(line)?|bl|pre|post|zero|initial|final|birth)$")


class Grid(NamedTuple):
    """The columns of values, the point of each, a name for the axis, and those of variables."""

    columns: list[int]
    points: np.ndarray
    name: str = "t"
    times: Times | None = None
    labels: tuple[str, ...] = ()


def find_grid(table: Table, columns: list[int], options: Hints) -> Grid:
    """Which of `columns` hold the values, and at which points."""
    chosen = chosen_columns(table, options.y) or columns
    found = name_families(table.header, chosen)
    if options.y and options.points is not None:
        grid = Grid(chosen, options.points)
    elif options.y and list(map(len, found)) != [len(chosen)]:
        table.notes.append("The values name no one grid, so t numbers them; t can give points.")
        grid = Grid(chosen, np.arange(1.0, len(chosen) + 1), labels=tuple(table.names(chosen)))
    elif found:
        grid = _named(table, chosen, found, options)
    else:
        raise InputError(
            f"Found no points among {listing(table.names(columns))} in {table.name}. Name them by "
            "numbers (6, 6.5, ...), or give the first and last column of values as y (--y A:B)."
        )
    if options.points is not None:
        if options.points.shape != (len(grid.columns),):
            raise InputError(
                f"t has {options.points.size} points, but {table.name} has {len(grid.columns)} "
                f"columns of values: {listing(table.names(grid.columns), 4)}."
            )
        grid = Grid(grid.columns, options.points)
    if (same := pd.Index(grid.points).duplicated(keep=False)).any() and not options.keep_repeats:
        raise InputError(
            f"The columns {listing(table.names(np.array(grid.columns)[same]))} of {table.name} "
            f"repeat a point. Remove the copies, or keep them with {option('keep_repeats', True)}."
        )
    near = range(min(grid.columns) - 1, max(grid.columns) + 2)
    strays = [j for j in sorted(set(columns) - set(grid.columns)) if table.mostly_numbers(j)]
    strays = [j for j in strays if j in near[1:-1] or _LIKE_POINT.search(fold(table.header[j]))]
    if strays:
        table.notes.append(
            f"{listing(table.names(strays))} were read as covariates. If they are more points of "
            "the grid, name them like the others."
        )
    return grid


def grid_of_names(names: list[str], source: str, notes: list[str], options: Hints) -> Grid:
    """The points that all of `names` spell."""
    header = Table(source, names, np.empty((0, len(names))), np.empty(0), notes=notes)
    return find_grid(header, [], replace(options, y=(f"{names[0]}:{names[-1]}",), points=None))


def _named(table: Table, columns: list[int], found: list[dict[int, Label]], options: Hints) -> Grid:
    """The grid that the names of the largest family spell."""
    grid, first = list(found[0]), next(iter(found[0].values()))
    texts, names = [parts.number for parts in found[0].values()], table.names(grid)
    if first.suffix == spellings.TIME:
        return _timed(grid, texts, table, options)
    points, _ = parse_numbers(np.array(texts, dtype=object), table, Hints(decimal=options.decimal))
    if np.isnan(points).any() or (first.prefix.endswith(MINUS) and points[0] > points[-1]):
        raise InputError(
            f"Cannot tell the points, or their signs, from {listing(names)} in {table.name}. "
            "Rename them as plain numbers."
        )
    if not options.y:
        _refuse_rivals(table, columns, found, points)
    written = [re.sub(r"^\D*|\D*$", "", name) for name in names]
    plain = not first.suffix and points.min() >= 0
    if plain and (times := disguised_times(written, first.prefix, options, table.notes)):
        table.notes.append(f"Names such as {names[-1]!r} were read as times.")
        return _timed(grid, times, table, options)
    if changed := [k for k, j in enumerate(grid) if found[0][j] != spellings.split_label(names[k])]:
        name, point = names[changed[0]], points[changed[0]]
        table.notes.append(f"{name!r} was read as t = {point:g}, and the others likewise.")
    unit = first.suffix.strip(" _()[]")
    return Grid(grid, points, f"t ({unit})" if unit else "t")


def _timed(columns: list[int], texts: list[str], table: Table, options: Hints) -> Grid:
    times = parse_times(texts, table.name, options, table.notes)
    return Grid(columns, times.utc, times=times)


def chosen_columns(table: Table, names: tuple[str, ...]) -> list[int]:
    """The columns that `y` names: singly, as first:last, or as 'fa' names fa_1, fa_2, ..."""
    columns, stems = list[int](), dict[str, Any]()
    for family in name_families(table.header)[::-1] if names else ():
        stems |= {fold(side).strip("_ ."): family for side in [*family.values()][0][::2] if side}
    for name in names:
        parts = name.split(":")
        if table.has(name) or len(parts) == 1 and fold(name).strip("_ .") not in stems:
            columns.append(table.find(name))
        elif half := len(parts) // 2:  # Clock times have colons of their own.
            first, last = sorted(table.find(":".join(end)) for end in (parts[:half], parts[half:]))
            columns += range(first, last + 1)
        else:
            columns += stems[fold(name).strip("_ .")]
    return list(dict.fromkeys(columns))


def _refuse_rivals(
    table: Table, columns: list[int], found: list[dict[int, Label]], points: np.ndarray
) -> None:
    """Stop when covariates could pass for points of the grid, or points for covariates."""
    grid, (prefix, _, suffix) = list(found[0]), next(iter(found[0].values()))
    # A name that starts like a point, or is a spreadsheet's error, may be a damaged point.
    alike = re.compile(re.escape(fold(prefix)) + r"(?:[-+.]?\d|(?:nan?|n/a|-?inf|#.+[!?a])$)")
    others = [j for family in found[1:] for j in family]
    rivals = {j for j in columns if j not in found[0] and alike.match(fold(table.header[j]))}
    rivals |= set(others if prefix or len(others) >= len(grid) else ())
    # x1 and x2 before x6, x6.5, x7, ...: a count from 1, and then a grid of its own.
    count = int(np.cumprod(points == np.arange(1, len(points) + 1)).sum())
    has_own_grid = len(grid) - count > max(count, 2) and is_regular(points[count:])
    if prefix and count and has_own_grid and not rivals:
        rivals = set(() if is_regular(points[count - 1 :]) else grid[:count])
        grid, others = grid[count:], grid[:count]
    if not rivals:
        return
    whole = option("y", f"{table.header[min(found[0])]}:{table.header[max(found[0])]}")
    fix = "list all columns of values in the option y, and their points in t"
    span = f"{table.header[grid[0]]}:{table.header[grid[-1]]}"
    choice = span if grid[-1] - grid[0] < len(grid) else (prefix or suffix).strip("_ .")
    # No option may lead to part of the grid. Covariates count from 1, and measures repeat points.
    own, *rest = ([parts.number for parts in family.values()] for family in found)
    apart = all(one in (own[: len(one)], [str(k + 1) for k in range(len(one))]) for one in rest)
    words = re.findall(r"[^\W\d_]+", fold(" ".join(table.names(others))))
    apart &= rivals <= set(others) and not any(_STRETCH.fullmatch(w) or is_time(w) for w in words)
    raise InputError(
        f"In {table.name}, {listing(table.names(sorted(rivals)), 4)} could be covariates or points "
        f"of the grid, like {listing(table.names(grid), 3)}. "
        + f"If they are not points, give {option('y', choice)}. " * bool(apart and choice)
        + f"If they are, {f'give {whole}' if rivals <= set(found[0]) else fix}."
    )
