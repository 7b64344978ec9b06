"""Where the header of a table is, and one row of names for a header that has several."""

import re
import statistics
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from cafmmm.data.names import fold, label
from cafmmm.data.reading.points.spellings import families, is_regular
from cafmmm.data.reading.points.times import is_point
from cafmmm.data.reading.roles import AXES, MAYBE_AXES, bare, is_usual
from cafmmm.data.reading.table import looks_numeric, rough_numbers

Row = tuple[int, list[Any]]  # Its number in the source, and its cells.
_UNIT = re.compile(
    r"[(\[].*[)\]]|[kmµμunpc]?(s|v|a|m|g|l|hz|mol)([²³2]?|/.+)|sec|min|h|hr|hh:mm(:ss)?|°[cf]?|%|db"
    r"|a\.?u\.?|od|rfu|rlu|mmhg|bpm|(second|minute|hour|day|week|month|year|count|unit)s?"
)


def extent(cells: list[Any]) -> int:
    """The number of cells up to the last one that is filled."""
    return next((count for count in range(len(cells), 0, -1) if cells[count - 1] != ""), 0)


def is_comment(cells: list[Any]) -> bool:
    """Whether a row starts with '#' and holds no numbers."""
    return str(cells[0]).startswith("#") and not any(map(looks_numeric, cells[1:]))


def header_position(head: list[Row]) -> int:
    """The position among the first rows of the header, below titles and settings."""
    position = _first_wide_row(head)
    # Settings can be as wide as the data. They end before two rows of data follow each other.
    for k in range(position + 1, len(head) - 1):
        before = [cells for _, cells in head[position:k]]
        if before[2:] and all(map(_is_data, before[-2:])) and not all(map(_is_setting, before)):
            break
        below = [cells for _, cells in head[k + 1 : k + 3]]
        if _starts_table(head[k][1], before, below, apart=head[k][0] > head[k - 1][0] + 1):
            position = k
    return position


def starts_like_header(name: Any) -> bool:
    """Whether a cell is what instruments put first in a header."""
    return re.fullmatch(f"{AXES}|cycle(nr)?|well", bare(label(name))) is not None


def _starts_table(
    cells: list[Any], before: list[list[Any]], below: list[list[Any]], apart: bool
) -> bool:
    """Whether a row is the header, and not `before[0]`. It is `apart` after a blank row."""
    names, rival = [label(cell) for cell in cells[: extent(cells)]], before[0]
    if len(names) < max(2, extent(below[0])) or not _is_data(below[0]):
        return False
    if len(set(names)) < len(names) - 1 or names == list(map(label, rival[: len(names)])):
        return False
    first = next(filter(None, names))
    by_id, as_wide = is_usual(first), extent(rival) == len(names)
    known, headed = by_id or starts_like_header(first), as_wide and is_usual(rival[0])
    settings = all(map(_has_own_name if by_id else _is_setting, before))
    if any(map(looks_numeric, names)):
        points = rough_numbers(np.array(names[-3:], dtype=object))
        grid = len(names) > 3 and points[1] > points[0] and is_regular(points)
        return bool(known) and not headed and grid and (apart or settings)
    if known:
        return apart or not as_wide or settings
    return apart and not headed and _is_data(below[-1])


def _has_own_name(cells: list[Any]) -> bool:
    """Whether a row starts with a name and repeats no cell, unlike the rows of a header."""
    return cells[0] != "" and len(set(cells) - {""}) == extent(cells)


def _is_setting(cells: list[Any]) -> bool:
    """Whether a row is a name and a value, or several, as in 'Gain,50,Flashes,25'."""
    kinds = [looks_numeric(cell) for cell in cells[1:] if cell != ""]
    is_mixed = len(kinds) < 2 or (True, False) in pairwise(kinds)
    return is_mixed and _has_own_name(cells) and not is_point(cells[0])


def _is_data(cells: list[Any]) -> bool:
    filled = [cell for cell in cells[1:] if cell != ""]
    return bool(filled) and 2 * sum(map(is_point, filled)) >= len(filled)


def _first_wide_row(head: list[Row]) -> int:
    widths = [extent(cells) for _, cells in head]
    width = statistics.median_high([w for w in widths[len(widths) // 2 :] if w > 1] or widths)
    for position, ((line, cells), (next_line, below)) in enumerate(pairwise(head)):
        filled = sum(cell != "" for cell in cells)
        data_below = any(map(looks_numeric, below))
        as_wide = len(cells) - (cells[0] == "#") in (len(below), len(below) - 1)
        if 2 * filled < width or (is_comment(cells) and not (data_below and as_wide)):
            continue
        # R leaves out the name of its row names; a title stands apart from the names below it.
        short = widths[position] == width - 1 > 1 and data_below and widths[position + 1] == width
        apart = next_line > line + 1 and not data_below and fold(below[0]) == "id"
        if (widths[position] >= width or short) and not apart:
            return position
    return 0


def is_units(cells: list[Any], below: list[Any]) -> bool:
    """Whether a row under the header gives the units of the numbers below it."""
    filled = [(cell, other) for cell, other in zip(cells, below, strict=False) if cell != ""]
    units = all(_UNIT.fullmatch(fold(cell)) or cell == "-" for cell, _ in filled)
    return units and sum(is_point(other) for _, other in filled) > 1 - (cells[0] == "")


def stack_headers(head: list[Row], position: int) -> tuple[int, int, list[str], list[Row]] | None:
    """If the header has several rows: their start and end, the names, and rows of covariates.

    Above curves in columns, each row of the header becomes a covariate, and together they make the
    ids. Above curves in rows, the names in each column are joined, as in 'fa_1'.
    """
    width = max(extent(cells) for _, cells in head[position:][:20])
    rows = [[*map(label, cells), *[""] * width][:width] for _, cells in head[: position + 10]]
    left = min(next(j for j, cell in enumerate(row + ["x"]) if cell) for row in rows[position:])
    rows, start = [row[left:] for row in rows], position
    if len(rows[position]) < 3 or position + 1 >= len(rows):
        return None
    enough = _are_distinct(rows[position][1:])
    if enough and families(rows[position], [0, 1]):  # Under a point, an empty cell is a gap.
        return None
    while not enough and start and head[start - 1][0] == head[start][0] - 1:
        if sum(map(bool, rows[start - 1][1:])) < 2 - (rows[position][0] == rows[position][2]):
            break
        start -= 1
    after = range(position, len(rows))
    titled = next((k for k in after if is_usual(rows[k][0])), None)
    data = next((k for k in after[1:] if is_point(rows[k][0])), None)

    if data is None or (titled is not None and (titled > position or data == position + 1)):
        end = (position if titled is None else titled) + 1
        while end < len(rows) and not rows[end][0] and (titled is None or end == position + 1):
            end += 1
        if enough or end - start < 2:
            return None
        names = _joined(rows[start:end], lone=end > position + 1 and _is_lone(rows[end - 1]))
        return start, end, [""] * left + names, []

    blank = any(not rows[k][0] for k in range(position + 1, data))
    last = rows[data - 1]
    by_axis = re.fullmatch(AXES, bare(last[0])) and not _is_data(last)
    if data - start < 2 or (enough and not (blank or _is_lone(last) or by_axis)):
        return None
    names, covariates = _named_columns(rows[start:data])
    lines = [(head[start + k][0], [""] * left + row) for k, row in covariates.items()]
    return start, data, [""] * left + names, lines


def _are_distinct(names: list[str]) -> bool:
    return len(set(names)) == len(names) and all(names)


def _is_lone(row: list[str]) -> bool:
    """Whether a row names only the first columns, as pandas names its index."""
    return bool(row[0]) and not any(row[len(row) // 2 :])


def _named_columns(rows: list[list[str]]) -> tuple[list[str], dict[int, list[str]]]:
    """For curves in columns: the name of the axis and the ids, and the covariates by row."""
    axes = [row[0] for row in rows if re.fullmatch(f"{AXES}|{MAYBE_AXES}", bare(row[0]))]
    if len(rows) == 2 and set(rows[1][::2]) == set(axes) and _are_distinct(rows[0][::2]):
        # Spectrometers write a name above each pair of columns, of points and of values.
        pairs = [(f"{bare(axes[0])}{k}", name) for k, name in enumerate(rows[0][::2], 1)]
        return [name for pair in pairs for name in pair], {}
    levels = {k: row[1:] for k, row in enumerate(rows) if any(row[1:])}
    levels = {k: row if k == max(levels) else _spread(row) for k, row in levels.items()}
    axis = rows[-1][0] if len(rows) - 1 not in levels else "".join(axes[-1:])
    unique = [k for k, row in levels.items() if _are_distinct(row)]
    unique = [k for k in unique if not all(map(looks_numeric, levels[k]))][:1]
    joined = ["_".join(filter(None, parts)) for parts in zip(*levels.values(), strict=True)]
    covariates = {
        k: [f"header{count}" if rows[k][0] in ("", axis) else rows[k][0], *row]
        for count, (k, row) in enumerate(levels.items(), 1)
        if k not in unique
    }
    return [axis, *(levels[unique[0]] if unique else joined)], covariates


def _spread(cells: list[str]) -> list[str]:
    """A merged cell holds its text only in its first column."""
    return [*accumulate(cells, lambda before, cell: cell or before, initial="")][1:]


def _joined(rows: list[list[str]], lone: bool) -> list[str]:
    """One name for each column. With `lone`, the last row names only the index, as pandas does."""
    index, (*above, last) = (rows[-1], rows[:-1]) if lone else ([""] * len(rows[0]), rows)
    spread, names = list(map(_spread, above)), []
    for j, name in enumerate(last):
        parts = [] if j == 0 and is_usual(name) else [row[j] for row in (spread if name else above)]
        names.append(index[j] or "_".join(filter(None, [*parts, name])))
    return names
