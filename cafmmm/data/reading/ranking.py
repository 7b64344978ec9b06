"""The ways in which a table could hold curves, each with the evidence for it.

The best is taken if it leads clearly, and else the user is asked.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import starmap
from typing import Any

import numpy as np

from cafmmm.data.names import fold, label, listing
from cafmmm.data.reading import evidence, layouts
from cafmmm.data.reading.columns import group_rows, telling_column
from cafmmm.data.reading.draft import Draft
from cafmmm.data.reading.evidence import holds_points, is_count, of_header, of_ids, of_order
from cafmmm.data.reading.layouts import as_matrix, find_roles, unpaired
from cafmmm.data.reading.not_data import grid_signs, may_be_about_data
from cafmmm.data.reading.options import Alarm, Hints, option
from cafmmm.data.reading.points.grid import chosen_columns
from cafmmm.data.reading.points.spellings import is_regular, name_families
from cafmmm.data.reading.points.times import is_time
from cafmmm.data.reading.roles import axis_weight, candidates, other_columns, without_row_numbers
from cafmmm.data.reading.table import SAMPLE, Table, looks_numeric, rough_numbers
from cafmmm.errors import InputError

_BY_NAME = "For one row per value, name the columns with the options id, t and y (--id, --t, --y)."
_CLEAR = 2.5  # The lead that settles it. Against the smoothness of the values, it takes twice that.


@dataclass(frozen=True, eq=False)
class Reading:
    """One way to read a table.

    Attributes:
        words, choice: what it takes the table for, and the options that choose it.
        signs: the weight of each piece of evidence, by the words for it.
        curves: gives a rough sample of its values, with a row for each curve.
        usual: it is how such a table is read by custom, so that doubt is only a warning.
        asks: it guesses too much to be taken unless it is chosen.
    """

    words: str
    choice: dict[str, Any]
    signs: dict[str, float]
    curves: Callable[[], np.ndarray]
    build: Callable[[], Draft]
    usual: bool = False
    asks: bool = False


def _propose(table: Table, options: Hints) -> list[Reading]:
    """The readings that the options allow: at least one."""
    if len(table.header) < 2:
        raise InputError(
            f"{table.name} has only one column. If the separator was missed, give it, as in "
            'delimiter=";" (--delimiter ";").'
        )
    table = replace(table, notes=list(table.notes))  # A reading that is tried adds to them.
    named = options.id or options.t or options.y
    if options.layout in (None, "columns") and not named and (pairs := unpaired(table)):
        table, options = pairs, replace(options, layout="long")
    layout, n_values = options.layout, len(chosen_columns(table, options.y))
    by_row = _row_named(table, options) is not None
    if not layout and (by_row or n_values > 1 or (options.points is not None and not n_values)):
        layout = "columns" if options.t and not by_row else "wide"
    proposers: dict[str, Any] = {"long": _long, "wide": _rows, "columns": _columns}
    if layout:
        found = proposers[layout](table, replace(options, layout=layout))
    elif options.y or options.t:
        found = _long(table, options) or _columns(table, options)
    else:
        found = [one for proposer in proposers.values() for one in proposer(table, options)]
    if not found:
        raise InputError(
            f"Cannot tell the layout of {table.name}, whose columns are {listing(table.header)}. "
            f"{_BY_NAME} For one row per curve, give the first and last column of values as y "
            "(--y A:B)."
        )
    return found


def _sample(table: Table, columns: list[int]) -> np.ndarray:
    return rough_numbers(table.cells[:SAMPLE, columns[:SAMPLE]])


def _long(table: Table, options: Hints) -> list[Reading]:
    """A row for each value. Where several columns could have a role, the user chooses."""
    table = without_row_numbers(table, options, needed=False)
    grid, usual_ids = list(next(iter(name_families(table.header)), ())), candidates(table, "id")
    ways, has_y = find_roles(table, grid, options), bool(options.y or candidates(table, "y"))
    readings = []
    for key, axes, values in ways:
        owner, (t, y) = group_rows(table, key), table.names([axes[0], values[0]])
        guessed = not (has_y or options.id or usual_ids or table.names(key) == [""])
        choice: dict[str, Any] = {"id": table.names(key)} if usual_ids[1:] else {}
        choice |= {"t": t} if any(way[1] != axes for way in ways) else {}
        choice |= {"y": y} if values[1:] or guessed else {}
        longest = np.bincount(owner).max()
        # Ids that recur under a usual name leave less doubt that the numbered names are measures.
        are_points = values[0] in grid and len(grid) >= longest * (2 if usual_ids else 1)
        signs = {
            f"{t!r} names the points": axis_weight(t, True) or 3 * (len(axes) > 1),
            f"{y!r} names the values": 3 * (has_y - looks_numeric(y)),
            "each id has several rows": 4 * (longest > 1),
            "the numbered names are few": -3 * are_points,
        }
        others = f" (y could be any of {listing(table.names(values))})" * bool(values[1:])
        words, asks = f"each row is one value at a {t!r}{others}", bool(ways[1:] or "y" in choice)
        curves = partial(as_matrix, table, owner, axes[0], values[0])
        build = partial(layouts.read_long, table, key, axes, values, options)
        usual = bool(usual_ids and has_y and longest > 1 and not asks)
        choice = choice or {"layout": "long"}
        readings.append(Reading(words, choice, signs, curves, build, usual, asks))
    return readings


def _rows(table: Table, options: Hints) -> list[Reading]:
    """A row for each curve, with the points in the header or, if that only counts, in a row."""
    table = without_row_numbers(table, options, needed=True)
    families = name_families(table.header, range(not table.mostly_numbers(0), len(table.header)))
    grid = chosen_columns(table, options.y) or list(families[0] if families else ())
    signs = {f"the names {listing(table.names(grid), 3)} spell points": of_header(families)}
    signs["a column holds ids"], choice = of_ids(table), dict[str, Any](layout="wide")
    key = [table.find(name) for name in options.id] or candidates(table, "id")[:1]
    if not grid and not options.layout:  # Named variables, which are the last columns of numbers.
        others = [j for j in range(len(table.header)) if j in key or not table.mostly_numbers(j)]
        if len(grid := other_columns(table, list(range(max(others, default=-1) + 1)))) < 2:
            return []
        choice = {"y": f"{table.header[grid[0]]}:{table.header[grid[-1]]}"}
    elif key and (extra := telling_column(table, group_rows(table, key), key + grid)) is not None:
        choice = {"id": table.names([*key, extra])}
    usual = "layout" in choice and not (_first_axis(table) or is_time(table.header[-1]))
    curves, build = partial(_sample, table, grid), partial(layouts.read_wide, table, options)
    reading = Reading("each row is a curve", choice, signs, curves, build, usual, "y" in choice)

    numbers = rough_numbers(np.array([one.number for one in next(iter(families), {}).values()]))
    weights = {_row_named(table, options): 2} if options.t else {}
    if families and not options.t and options.points is None and numbers[0] <= len(table.header):
        rows = range(min(3, len(table.cells) - 1) if (np.diff(numbers) == 1).all() else 0)
        weights = {row: grid_signs(table, row, grid) for row in rows}
    found = max(weights, key=weights.__getitem__, default=None)
    if found is None or weights[found] < 1 + bool(options.layout):
        return [reading]
    name, header = label(table.cells[found, 0]), np.array(table.header, dtype=object)
    header[grid] = list(map(label, table.cells[found, grid]))
    rest = table.with_rows(np.arange(len(table.cells)) != found).renamed(list(header)).checked()
    own = replace(options, t=(), y=tuple(header[grid]) if options.y else ())
    words, sure = f"the row {name!r} holds the points", weights[found] > 1
    signs = signs | {words: 5 * sure}
    below = Reading(words, {"t": name}, signs, curves, partial(layouts.read_wide, rest, own))
    return [below] if sure else [reading, below]


def _row_named(table: Table, options: Hints) -> int | None:
    """The row that `t` names, if it names no column."""
    if not options.t or table.has(options.t[0]):
        return None
    firsts = [[fold(label(cell)) for cell in cells[:2]] for cells in table.cells[:SAMPLE]]
    return next((row for row, cells in enumerate(firsts) if fold(options.t[0]) in cells), None)


def _first_axis(table: Table) -> float:
    """For a table without ids, the weight of a first column of points such as `time` or `day`."""
    is_axis = 0 in candidates(table, "t") and not candidates(table, "id")
    return axis_weight(table.header[0]) if is_axis and holds_points(table.cells[:, 0]) else 0


def _columns(whole: Table, options: Hints) -> list[Reading]:
    """A column for each curve, after the likeliest column of points."""
    table = without_row_numbers(whole, options, needed=False)
    numbered = len(whole.header) - len(table.header) if options.points is None else 0
    axis = _axis(table, options, numbered > 0) if options.points is None else None
    if (guessed := axis is None) and numbered:  # Then the row numbers may be the points.
        table, axis = whole.with_columns(range(numbered - 1, len(whole.header))), 0
    values = [j for j in range(len(table.header)) if j != axis]
    families = name_families(table.header, values)
    key, named = candidates(table, "id"), {j for family in families for j in family}
    strays = [j for j in values if j not in named and not may_be_about_data(table.header[j])]
    words = [j for j in strays if not table.mostly_numbers(j)]
    counter = axis and key and is_count(table.cells[:, key[0]])
    has_ids = options.id or (of_ids(table) > 3 or key) and (axis != 0 or guessed)
    if not options.layout and (has_ids and not counter or guessed and (words or options.y)):
        return []
    odd = strays if len(named) > len(strays) else words
    signs = {"all columns are alike": -1.0 if counter else -2 * bool(odd)}
    known, like_axis = bool(options.layout), False
    if axis is not None:
        cells, name = table.cells[:, axis], table.header[axis]
        weight = axis_weight(name, axis == 0)
        order = -0.5 if is_count(cells) and (guessed or not name) else of_order(cells)
        signs[f"{name or 'the first column'!r} holds the points"] = weight + order
        like_axis = bool(weight or not name or is_time(cells[-1]))
        known |= bool(like_axis or options.t or axis in key)
    else:
        signs["a column holds the points"] = -0.5
    least = 1 if is_time(table.header[max(named, default=-1)]) else 3
    by_custom = _first_axis(table if looks_numeric(table.header[:2][-1]) else whole) >= least
    usual = (axis == 0 and by_custom) or (not families and like_axis)
    # Rows that were sorted look smooth too, the more so the fewer the columns are.
    rows = SAMPLE if known and not guessed else 2 * len(values)
    curves = partial(np.transpose, _sample(table, list(families[0]) if families else values)[:rows])
    choice, build = {"layout": "columns"}, partial(layouts.read_columns, table, axis, options)
    return [Reading("each column is a curve", choice, signs, curves, build, usual, not known)]


def _axis(table: Table, options: Hints, numbered: bool) -> int | None:
    """The column of points: by its name, or the first one if it is in order and not a curve."""
    if options.t:
        return table.find(options.t[-1])
    labels = {j: parts for family in name_families(table.header) for j, parts in family.items()}
    weights = {j: axis_weight(one, j == 0) for j, one in enumerate(table.header) if j not in labels}
    for j in sorted(filter(weights.get, weights), key=lambda j: -weights[j]):
        cells = table.cells[:, j]
        ordered = weights[j] >= 3 or options.layout or of_order(cells) > -weights[j]
        if ordered and (holds_points(cells) or is_time(cells[-1])):
            return j
    if not holds_points(table.cells[:, 0]) or (0 in labels and labels[0].prefix):
        return None
    may_be_curve = 0 in labels or (numbered and not labels and not is_time(table.cells[-1, 0]))
    if may_be_curve:  # Then it takes even steps.
        first, second = _sample(table, [0, min(1, len(table.header) - 1)]).T
        alike = np.allclose(np.diff(first), np.diff(second), 0.02, 0)
        return 0 if len(first) > 2 and is_regular(first) and not alike else None
    least = 2 if 0 in candidates(table, "id") and not options.layout else 0
    return 0 if of_order(table.cells[:, 0]) >= least or not table.header[0] else None


def read_table(table: Table, options: Hints) -> Draft:
    """The curves of `table`, in whichever layout they are."""
    readings = _propose(table, options)
    smooth = {one: evidence.smoothness(one.curves()) if readings[1:] else 0 for one in readings}
    score = {one: smooth[one] + sum(one.signs.values()) for one in readings}
    best, *others = sorted(readings, key=score.__getitem__, reverse=True)
    smoother = {one for one in others if smooth[one] > max(1, smooth[best] + 0.5)}
    lead = {one: score[best] - score[one] for one in readings}
    margin = {one: np.inf if one.usual else 2 * _CLEAR for one in smoother}
    least = _CLEAR * (1 + best.asks)  # A question that is asked anyway may offer more.
    close = [best] + [one for one in others if lead[one] < margin.get(one, least)]
    faults = {}  # The error that would meet a user who chose a reading.
    for one in close if close[1:] or best.asks else ():
        try:
            _propose(table, Hints.of(vars(options) | one.choice))[0].build()
        except InputError as error:
            faults[one] = str(error)
    if not (sound := [one for one in close if one not in faults]):
        raise InputError(faults[best])
    if sound == [best] and not best.asks:
        return _built(best, smooth[best])
    offers = {one: " and ".join(starmap(option, one.choice.items())) for one in sound}
    ways = ", or ".join(f"{offer} if {one.words}" for one, offer in offers.items())
    # The usual reading of such a table stands, unless the names and the values both disfavour it.
    for one in sound:
        by_names = lead[one] < 1.5 or sum(one.signs.values()) >= 3
        by_values = one in smoother or (smooth[best] < 0 and not best.asks)
        if one.usual and (by_names or by_values):
            draft = _built(one, smooth[one])
            if len(set(draft.owner[~np.isnan(draft.y)])) == len(draft.keys) or options.drop_empty:
                doubt = f"{table.name} was read as if {one.words}, which may be wrong."
                draft.notes.append(Alarm(f"{doubt} Give {ways}."))
                return draft
    causes = (f" If instead {one.words}: {fault}" for one, fault in faults.items())
    cause = next((text for text in causes if best in faults or "(--" in text), "")
    cause += f" {_BY_NAME}" * all(one.asks and "one value" not in one.words for one in sound)
    raise InputError(f"The layout of {table.name} is not certain. Give {ways}.{cause}")


def _built(reading: Reading, smooth: float) -> Draft:
    draft = reading.build()
    signs = [words for words, weight in reading.signs.items() if weight > 0]
    signs += ["the values are smooth along the points"] * (smooth > 1)
    draft.notes.insert(1, f"Evidence: {'; '.join(signs) or 'no other reading is left'}.")
    return draft
