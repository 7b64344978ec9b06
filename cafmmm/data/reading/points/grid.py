"""Which columns of a wide table are the grid, and at which points."""

import re
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from cafmmm.data.names import fold, label, listing
from cafmmm.data.reading.numbers import parse_numbers, read_numbers
from cafmmm.data.reading.options import Hints, option
from cafmmm.data.reading.points.dates import Times, disguised_times, is_time, parse_times
from cafmmm.data.reading.points.spellings import (
    Label,
    families,
    is_regular,
    may_be_minus,
    respelled,
)
from cafmmm.data.reading.points.times import read_times
from cafmmm.data.reading.table import Table
from cafmmm.errors import InputError

_TIME_PREFIX = re.compile(r"[A-Za-z]+[_ ]|[XxTtDd](?=\d)")
# Numbers after these go on where another set of points ends, as week1 does after day6.
_STRETCH = re.compile(
    r"(second|minute|hour|day|week|month|year)s?|sec|min|hr|wk|mo|yr|[ap]m|[dhlmnprw]|neg|pos|minus"
    r"|plus|pre|post|before|after|left|right|base(line)?|night"
)
_FIRST_VISIT = re.compile(r"base(line)?|bl|pre|post|zero|start|end|initial|final|birth")


class Grid(NamedTuple):
    """The columns of values, the point of each, a name for the axis, and those of variables."""

    columns: list[int]
    points: np.ndarray
    name: str = "t"
    times: Times | None = None
    labels: tuple[str, ...] = ()


def time_columns(header: list[str], columns: list[int]) -> dict[int, str]:
    """The times that name some of `columns`, unless more of them are named by numbers."""
    groups: dict[str, dict[int, str]] = {}
    for j in columns:
        cut = None if is_time(header[j]) else _TIME_PREFIX.match(header[j])
        text = header[j][cut.end() :] if cut else header[j]
        if cut:  # R writes a point, and Stata an underscore, for each ':' and space.
            text = re.sub(r"^(\d{4}\D\d\d\D\d\d)[._T](\d\d)[._](\d\d)[._]", r"\1 \2:\3:", text)
            text = re.sub(r"^(\d\d?)[._]([0-5]\d)[._]00$", r"\1:\2:00", text)
        if is_time(text):
            groups.setdefault(cut[0] if cut else "", {})[j] = text
    found = max(groups.values(), key=len, default={})
    if len(found) < 2:
        return {}
    names, changed = respelled(header)
    seasons = all(re.fullmatch(r"\d\d(\d\d)[-/](\d\d)", text) for text in found.values()) and all(
        (int(text[2:4]) + 1) % 100 == int(text[-2:]) for text in found.values()
    )
    numbered = families(names, [j for j in columns if j not in found or j in changed])
    return {} if seasons or (numbered and len(numbered[0]) >= len(found)) else found


def name_families(header: list[str], skip: bool = False) -> list[dict[int, Label]]:
    """The sets of columns that are named by a number or a time, largest first; `skip` the first."""
    return _name_families(tuple(header), skip)


@lru_cache(8)  # Each reading of a table asks for them.
def _name_families(header: tuple[str, ...], skip: bool) -> list[dict[int, Label]]:
    if times := time_columns(list(header), columns := list(range(skip, len(header)))):
        return [{j: Label("", text, "") for j, text in times.items()}]
    return families(respelled(list(header))[0], columns)


def named_family(header: list[str], name: str) -> list[int]:
    """The columns that are `name` and a number, as fa_1 and fa_2 are for 'fa'."""
    for family in families(respelled(header)[0], range(len(header))):
        parts = next(iter(family.values()))
        if fold(name).strip("_ .") in {fold(side).strip("_ .") for side in parts[::2] if side}:
            return list(family)
    return []


def find_grid(table: Table, columns: list[int], options: Hints) -> Grid:
    """Which of `columns` hold the values, and at which points."""
    chosen = chosen_columns(table, options.y) if options.y else columns
    times = time_columns(table.header, chosen)
    if options.points is not None and options.y:
        grid = Grid(chosen, options.points)
    elif times and not (options.y and len(times) < len(chosen)):
        grid = _timed(list(times), list(times.values()), table, options)
    else:
        grid = _numbered(table, chosen, options)
    if options.points is not None:
        if options.points.shape != (len(grid.columns),):
            raise InputError(
                f"t has {options.points.size} points, but {table.name} has {len(grid.columns)} "
                f"columns of values: {listing(table.names(grid.columns), 4)}."
            )
        grid = Grid(grid.columns, options.points)
    values, counts = np.unique(grid.points, return_counts=True)
    if counts.max() > 1 and not options.keep_repeats:
        same = np.array(grid.columns)[grid.points == values[counts > 1][0]]
        raise InputError(
            f"The columns {listing(table.names(same))} of {table.name} are the same point. Remove "
            f"one, or keep both as repeated measurements with {option('keep_repeats', True)}."
        )
    _note_strays(table, sorted(set(columns) - set(grid.columns)), grid)
    return grid


def _timed(columns: list[int], texts: list[str], table: Table, options: Hints) -> Grid:
    times = parse_times(texts, table.name, options, table.notes)
    return Grid(columns, times.values - np.nan_to_num(times.zone), "t", times)


def _numbered(table: Table, columns: list[int], options: Hints) -> Grid:
    names, changed = respelled(table.header)
    found = families(names, columns)
    if options.y and [len(family) for family in found] != [len(columns)]:
        table.notes.append("The values name no one grid, so t numbers them; t can give points.")
        return Grid(columns, np.arange(1.0, len(columns) + 1), labels=tuple(table.names(columns)))
    if not found:
        raise InputError(
            f"Found no points among {listing(table.names(columns))} in {table.name}. Name them by "
            "numbers (6, 6.5, ...), or give the first and last column of values as y (--y A:B)."
        )
    family = found[0]
    numbers = np.array([parts.number for parts in family.values()], dtype=object)
    points = parse_numbers(numbers, table, Hints(decimal=options.decimal))[0]
    first = next(iter(family.values()))
    if np.isnan(points).any():
        odd = [j for j, point in zip(family, points, strict=True) if np.isnan(point)]
        raise InputError(f"Cannot read points from {listing(table.names(odd))}. Rename them.")
    if not options.y:
        _refuse_rivals(table, names, columns, found, points)
    if may_be_minus(first.prefix) and points[0] > points[-1]:
        raise InputError(
            f"The columns {listing(table.names(family), 3)} of {table.name} may be negative points "
            "or positive ones. Rename them as plain numbers."
        )
    written = [re.sub(r"^\D*|\D*$", "", table.header[j]) for j in family]
    plain = not first.suffix and points.min() >= 0
    if plain and (texts := disguised_times(written, first.prefix, options, table.notes)):
        table.notes.append(f"Names such as {table.header[max(family)]!r} were read as times.")
        return _timed(list(family), texts, table, options)
    if example := next((k for k, j in enumerate(family, 1) if j in changed), 0):
        j = list(family)[example - 1]
        table.notes.append(
            f"The name {table.header[j]!r} is {changed[j]}: t = {points[example - 1]:g}. Those "
            "like it were read in the same way."
        )
    unit = first.suffix.strip(" _()[]")
    return Grid(list(family), points, f"t ({unit})" if unit else "t")


def column_points(table: Table, j: int, options: Hints) -> Grid:
    """The points in a column: numbers, times, or names such as X6.5 and 'week 2'."""
    cells, name = table.cells[:, j], f"{table.header[j]!r} of {table.name}"
    if times := read_times(cells, name, options, table.notes):
        return Grid([j], times.values - np.nan_to_num(times.zone), times=times)
    if table.mostly_numbers(j) or not parse_numbers(cells, table, options)[1].any():
        return Grid([j], read_numbers(table, [j], options)[:, 0])
    codes, distinct = pd.factorize(cells)
    names = [label(cell) for cell in distinct if cell != ""]
    if [len(family) for family in name_families(names)] != [len(names)]:
        raise InputError(
            f"Cannot read points from {listing(names, 4)} in {name}. Write them as numbers, or as "
            "times such as 2024-03-31 08:15 or 1:30:00, or name another column as t (--t)."
        )
    header = table.renamed(names, np.empty((0, len(names)), dtype=object))
    grid = find_grid(header, list(range(len(names))), replace(options, y=(), points=None))
    place = np.where(distinct == "", -1, np.cumsum(distinct != "") - 1)[codes]
    table.notes.append(f"{names[-1]!r} and those like it were read as points.")
    times = grid.times and grid.times.take(place)
    return grid._replace(points=np.append(grid.points, np.nan)[place], times=times)


def chosen_columns(table: Table, names: tuple[str, ...]) -> list[int]:
    """The columns that `y` names: singly, as first:last, or by what stands before their numbers."""
    columns: list[int] = []
    for name in names:
        if not table.has(name) and (family := named_family(table.header, name)):
            columns += family
            continue
        cuts = [] if table.has(name) else [match.start() for match in re.finditer(":", name)]
        ends = (name[: cuts[len(cuts) // 2]], name[cuts[len(cuts) // 2] + 1 :]) if cuts else (name,)
        positions = [table.find(end) for end in ends]
        columns += range(min(positions), max(positions) + 1)
    return list(dict.fromkeys(columns))


def _refuse_rivals(
    table: Table,
    names: list[str],
    columns: list[int],
    found: list[dict[int, Label]],
    points: np.ndarray,
) -> None:
    """Stop when covariates could pass for points of the grid, or points for covariates."""
    grid = list(found[0])
    prefix = found[0][grid[0]].prefix
    # A name that starts like a point, or is a spreadsheet's error, may be a damaged point.
    alike = re.compile(re.escape(fold(prefix)) + r"(?:[-+.]?\d|(?:nan?|n/a|-?inf|#.+[!?a])$)")
    rivals = {j for j in columns if j not in found[0] and alike.match(fold(names[j]))}
    others = [j for family in found[1:] for j in family]
    if prefix or len(others) >= len(grid):
        rivals |= set(others)
    elif others:
        table.notes.append(
            f"{listing(table.names(others))} were read as covariates, not as points; "
            "the option y (--y) chooses other columns of values."
        )
    # Numbered covariates count from 1, and a second measure repeats the points of the first.
    own = [parts.number for parts in found[0].values()]
    apart = {
        j
        for family in found[1:]
        if [parts.number for parts in family.values()]
        in (own[: len(family)], list(map(str, range(1, len(family) + 1))))
        and not _is_stretch(next(iter(family.values())))
        for j in family
    }
    if prefix and not rivals:
        # x1 and x2 before x6, x6.5, x7, ...: a count from 1, and then a grid of its own.
        count = int(np.cumprod(points == np.arange(1, len(points) + 1)).sum())
        rest = points[count:]
        if count < len(rest) and count and is_regular(rest) and not is_regular(points[count - 1 :]):
            rivals, apart, grid = set(grid[:count]), set(grid[:count]), grid[count:]
    if not rivals:
        return
    whole = grid[-1] - grid[0] + 1 == len(grid)
    span = f"{table.header[grid[0]]}:{table.header[grid[-1]]}"
    measure = (prefix or found[0][grid[0]].suffix).strip("_ .")
    advice = "Rename the columns of values as plain numbers, and any others without a number."
    if rivals <= apart and (whole or measure):
        advice = f"If they are not points, give {option('y', span if whole else measure)}. {advice}"
    raise InputError(
        f"In {table.name}, {listing(table.names(sorted(rivals)), 4)} could be covariates or points "
        f"of the grid, like {listing(table.names(grid), 3)}. {advice} Or list all columns of "
        "values in the option y, and their points in t."
    )


def _is_stretch(parts: Label) -> bool:
    words = [word for side in parts[::2] for word in re.findall(r"[^\W_]+", fold(side))]
    return any(_STRETCH.fullmatch(word) or is_time(word) for word in words)


def _note_strays(table: Table, others: list[int], grid: Grid) -> None:
    """Name the columns of numbers, within the grid or next to it, that look like more points."""
    first, last, rest = min(grid.columns), max(grid.columns), set(others)

    def marked(j: int) -> bool:
        name = fold(table.header[j]) if j in rest else ""
        return bool(re.search(r"\d", name) or _FIRST_VISIT.fullmatch(name)) and "header" not in name

    low, high = first, last
    while marked(low - 1):
        low -= 1
    while marked(high + 1):
        high += 1
    said = " ".join(table.notes)
    strays = [
        table.header[j]
        for j in others
        if (low <= j <= high or marked(j) and not table.header[j][0].isalpha())
        and table.mostly_numbers(j)
    ]
    if strays and repr(strays[0]) not in said:
        table.notes.append(
            f"{listing(strays)} may be more points of the grid, but were read as covariates. If "
            "they are points, name them like the others."
        )
