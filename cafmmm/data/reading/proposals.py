"""The ways in which a table could hold curves, each with the evidence for it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cafmmm.data.names import fold, label, listing
from cafmmm.data.reading import evidence
from cafmmm.data.reading.columns import group_rows, telling_column
from cafmmm.data.reading.draft import Draft
from cafmmm.data.reading.evidence import Sign, counts_rows, holds_points, of_order
from cafmmm.data.reading.long import as_matrix, find_roles, read_long, unpaired
from cafmmm.data.reading.not_data import grid_signs, may_be_about_data
from cafmmm.data.reading.options import Hints
from cafmmm.data.reading.points.dates import is_time
from cafmmm.data.reading.points.grid import chosen_columns, name_families
from cafmmm.data.reading.points.spellings import Label, is_regular
from cafmmm.data.reading.roles import axis_weight, candidates, other_columns, without_row_numbers
from cafmmm.data.reading.table import SAMPLE, Table, looks_numeric, rough_numbers
from cafmmm.data.reading.wide import read_columns, read_wide
from cafmmm.errors import InputError

Families = list[dict[int, Label]]
NAME_THEM = "For one row per value, name the columns with the options id, t and y (--id, --t, --y)."


@dataclass(frozen=True, eq=False)
class Reading:
    """One way to read a table.

    Attributes:
        words, choice: what it takes the table for, and the options that choose it.
        curves: gives a rough sample of its values, with a row for each curve.
        usual: it is how such a table is read by custom, so that doubt is only a warning.
        asks: it guesses too much to be taken unless it is chosen.
    """

    words: str
    choice: dict[str, Any]
    signs: list[Sign]
    curves: Callable[[], np.ndarray]
    build: Callable[[], Draft]
    usual: bool = False
    asks: bool = False


def propose(table: Table, options: Hints) -> list[Reading]:
    """The readings that the options allow: at least one."""
    if len(table.header) < 2:
        raise InputError(
            f"{table.name} has only one column. If the separator was missed, give it, as in "
            'delimiter=";" (--delimiter ";").'
        )
    named = options.id or options.t or options.y
    if options.layout in (None, "columns") and not named and (pairs := unpaired(table)):
        table, options = pairs, replace(options, layout="long")
    layout, n_values = options.layout, len(chosen_columns(table, options.y))
    by_row = (
        options.t and not table.has(options.t[0]) and _row_named(table, options.t[0]) is not None
    )
    if not layout and (by_row or n_values > 1 or (options.points is not None and not n_values)):
        layout = "columns" if options.t and not by_row else "wide"
    if layout:
        proposer = {"long": _long, "wide": _rows, "columns": _columns}[layout]
        given = [Sign(1, "the options settle it")]
        found = proposer(table.copy(), replace(options, layout=layout))
        found = [replace(one, signs=given + one.signs) for one in found]
    else:
        found = _long(table.copy(), options)
        if not (options.y or options.t):
            found += _rows(table.copy(), options)
        if not (found and (options.y or options.t)):
            found += _columns(table.copy(), options)
    if not found:
        raise InputError(
            f"Cannot tell the layout of {table.name}, whose columns are {listing(table.header)}. "
            f"{NAME_THEM} For one row per curve, give the first and last column of values as y "
            "(--y A:B)."
        )
    return found


def _sample(table: Table, columns: list[int]) -> np.ndarray:
    return rough_numbers(table.cells[:SAMPLE, columns[:SAMPLE]])


def _long(table: Table, options: Hints) -> list[Reading]:
    """A row for each value. Where several columns could have a role, the user chooses."""
    table = without_row_numbers(table, options, needed=False)
    grid = list(next(iter(name_families(table.header)), ()))
    ways = find_roles(table, grid, options)

    def reading(key: list[int], axes: list[int], values: list[int]) -> Reading:
        owner, (t, y) = group_rows(table, key), table.names([axes[0], values[0]])
        is_named = bool(options.y or candidates(table, "y"))
        guessed = not (
            is_named or options.id or candidates(table, "id") or key == [0] and not table.header[0]
        )
        choice = {"id": table.names(key)} if len(candidates(table, "id")) > 1 else dict[str, Any]()
        choice |= {"t": t} if any(way[1] != axes for way in ways) else {}
        choice |= {"y": y} if values[1:] or guessed else {}
        signs = [
            Sign(axis_weight(t, True) or 3 * (len(axes) > 1), f"{t!r} names the points"),
            Sign(3 * is_named, f"{y!r} names the values"),
            Sign(4 * (owner.max() + 1 < len(owner)), "each id has several rows"),
            Sign(-3 * (values[0] in grid and len(grid) >= np.bincount(owner).max()), ""),
            Sign(-3 * looks_numeric(y), ""),
        ]
        return Reading(
            f"each row is one value at a {t!r}"
            + f" (y could be any of {listing(table.names(values))})" * bool(values[1:]),
            choice or {"layout": "long"},
            signs,
            lambda: as_matrix(table, owner, axes[0], values[0]),
            lambda: read_long(table.copy(), key, axes, values, options),
            asks=bool(ways[1:] or "y" in choice),
        )

    return [reading(*way) for way in ways]


def _rows(table: Table, options: Hints) -> list[Reading]:
    """A row for each curve, with the points in the header or, if that only counts, in a row."""
    table = without_row_numbers(table, options, needed=True)
    ids, families = (
        evidence.of_ids(table),
        name_families(table.header, range(not table.mostly_numbers(0), len(table.header))),
    )
    grid = chosen_columns(table, options.y) or list(families[0] if families else ())
    signs, choice = [evidence.of_header(table, families), ids], dict[str, Any](layout="wide")
    key = [table.find(name) for name in options.id] or candidates(table, "id")[:1]
    if not grid and not options.layout:  # Named variables, which are the last columns of numbers.
        others = [j for j in range(len(table.header)) if j in key or not table.mostly_numbers(j)]
        grid = other_columns(table, list(range(max(others, default=-1) + 1)))
        if len(grid) < 2:
            return []
        choice = {"y": f"{table.header[grid[0]]}:{table.header[grid[-1]]}"}
    elif key and (extra := telling_column(table, group_rows(table, key), key + grid)) is not None:
        choice = {"id": table.names([*key, extra])}
    reading = Reading(
        "each row is a curve",
        choice,
        signs,
        lambda: _sample(table, grid),
        lambda: read_wide(table.copy(), options),
        usual="layout" in choice and not (_first_axis(table) or is_time(table.header[-1])),
        asks="y" in choice,
    )
    row, weight = _grid_row(table, grid, families, options)
    if row is None or (weight < 2 and options.layout):
        return [reading]
    name, header = label(table.cells[row, 0]), list(table.header)
    for j in grid:
        header[j] = label(table.cells[row, j])
    rest = table.with_rows(np.arange(len(table.cells)) != row).renamed(header)
    own = replace(options, t=(), y=tuple(rest.names(grid)) if options.y else ())
    below = Reading(
        f"the row {name!r} holds the points",
        {"t": name},
        [*signs, Sign(5 * (weight > 1), f"the row {name!r} holds the points")],
        reading.curves,
        lambda: read_wide(rest.copy().checked(), own),
    )
    return [below] if weight > 1 else [reading, below]


def _row_named(table: Table, name: str) -> int | None:
    firsts = [[fold(label(cell)) for cell in cells[:2]] for cells in table.cells[:SAMPLE]]
    return next((row for row, cells in enumerate(firsts) if fold(name) in cells), None)


def _grid_row(
    table: Table, grid: list[int], families: Families, options: Hints
) -> tuple[int | None, int]:
    """The row that could hold the points, and the number of signs that it does."""
    if options.t and not table.has(options.t[0]):
        return _row_named(table, options.t[0]), 2
    texts = [parts.number for parts in families[0].values()] if families else ["none"]
    counts = all(map(str.isdigit, texts)) and (np.diff(np.array(texts, dtype=float)) == 1).all()
    if not counts or int(texts[0]) > len(table.header) or options.points is not None:
        return None, 0
    weights = [
        2 * all(map(is_time, table.cells[row, grid])) or grid_signs(table, row, grid)
        for row in range(min(3, len(table.cells) - 1))
    ]
    return (int(np.argmax(weights)), max(weights)) if any(weights) else (None, 0)


def _first_axis(table: Table) -> float:
    """For a table without ids, the weight of a first column of points such as `time` or `day`."""
    is_axis = candidates(table, "t") == [0] and not candidates(table, "id")
    return axis_weight(table.header[0]) if is_axis and holds_points(table.cells[:, 0]) else 0


def _columns(table: Table, options: Hints) -> list[Reading]:
    """A column for each curve, after the likeliest column of points."""
    rest = without_row_numbers(table.copy(), options, needed=False)
    by_custom = _first_axis(table) >= (1 if is_time(table.header[-1]) else 3)
    numbered = len(rest.header) < len(table.header)
    axis = _axis(rest, options, numbered) if options.points is None else None
    if counted := axis is None and numbered and options.points is None:
        rest, axis = table.with_columns(range(len(table.header))[-len(rest.header) - 1 :]), 0
    table, families = rest, name_families(rest.header, range(axis == 0, len(rest.header)))
    key, grid = candidates(table, "id"), list(families[0]) if families else []
    has_ids = options.id or evidence.of_ids(table).weight > 3 or key
    is_count = axis and key and counts_rows(table.cells[:, key[0]])
    if not options.layout and has_ids and not is_count and (axis != 0 or counted or options.id):
        return []
    values = [j for j in range(len(table.header)) if j != axis]
    named = {j for family in families for j in family}
    strays = [j for j in values if j not in named and not may_be_about_data(table.header[j])]
    words = [j for j in strays if not table.mostly_numbers(j)]
    odd = strays if len(named) > len(strays) else words
    signs = [Sign(-1 if is_count else -2 * bool(odd), "some columns are unlike the curves")]
    if axis is None or not table.header[axis] and counts_rows(table.cells[:, axis]):
        signs.append(Sign(-0.5, "no column holds points"))
    else:
        name = table.header[axis]
        signs += [Sign(axis_weight(name, axis == 0), f"{name!r} holds the points")]
        signs += [of_order(table, axis)]
    if (axis is None or counted) and not options.layout and (words or options.y or options.t):
        return []
    name = "?" if axis is None else table.header[axis]
    known = options.layout or options.t or signs[1].weight > 0 or not name or axis in key
    known = known or axis is not None and is_time(table.cells[-1, axis])
    by_custom = by_custom or not (grid or table.header[0])
    # Rows that were sorted look smooth too, the more so the fewer the columns are.
    rows = SAMPLE if known and not counted else 2 * len(values)
    return [
        Reading(
            "each column is a curve",
            {"layout": "columns"},
            signs,
            lambda: _sample(table, grid or values)[:rows].T,
            lambda: read_columns(table.copy(), axis, options),
            usual=axis == 0 and by_custom or not grid and axis is not None and signs[1].weight > 0,
            asks=not known,
        )
    ]


def _axis(table: Table, options: Hints, numbered: bool) -> int | None:
    """The column of points: by its name, or the first one if it is in order and not a curve."""
    if options.t:
        return table.find(options.t[-1])
    labels = {j: parts for family in name_families(table.header) for j, parts in family.items()}
    weights = {
        j: axis_weight(name, j == 0) for j, name in enumerate(table.header) if j not in labels
    }
    for j in sorted(filter(weights.get, weights), key=lambda j: -weights[j]):
        ordered = weights[j] >= 3 or options.layout or of_order(table, j).weight > -weights[j]
        if ordered and (holds_points(table.cells[:, j]) or is_time(table.cells[-1, j])):
            return j
    if not holds_points(table.cells[:, 0]) or (0 in labels and labels[0].prefix):
        return None
    if 0 in labels or (numbered and not labels):  # It could be a curve, so it takes even steps.
        first, second = _sample(table, [0, min(1, len(table.header) - 1)]).T
        alike = np.allclose(np.diff(first), np.diff(second), 0.02, 0)
        return 0 if len(first) > 2 and is_regular(first) and not alike else None
    least = 2 if 0 in candidates(table, "id") and not options.layout else 0
    return 0 if of_order(table, 0).weight >= least or not table.header[0] else None
