"""Where a table ends: at remarks, at a section of results, or at the next table."""

import re
from itertools import islice
from typing import Any

from cafmmm.data.names import fold, label
from cafmmm.data.reading.formats.headers import Row, extent, starts_like_header
from cafmmm.data.reading.points.dates import is_point, is_time
from cafmmm.data.reading.roles import bare, is_usual
from cafmmm.data.reading.table import MISSING, looks_numeric

_MOST_ROWS = 200
_SECTION = re.compile(r"results?|summary|statistics|notes?|legend|settings|parameters")


def next_tables(rows: list[Row], header: int) -> list[int]:
    """The positions at which the table starts again, as a plate reader's does for each read."""
    names = [cell for cell in rows[header][1] if cell != ""]
    joined = any(is_usual(name) or is_usual(name, "y") for name in names[1:])  # Long tables.
    if len(names) < 4 or joined or not starts_like_header(names[0]):
        return []
    left = rows[header][1].index(names[0])
    copies = [k for k in range(header + 2, len(rows) - 1) if names[0] in rows[k][1][: left + 1]]
    # The second name may be that of the read, as in 'T° 600'.
    copies = [k for k in copies if rows[k][1][left + 2 : left + len(names)] == names[2:]]
    above = [cells for _, cells in rows[header + 1 : min(copies, default=0)] if _count(cells) > 1]
    firsts = sorted(_rank(cells[left:]) for cells in above)
    # A header that is repeated on each page has new points below it.
    return [k for k in copies if firsts and firsts[0] <= _rank(rows[k + 1][1][left:]) <= firsts[-1]]


def _rank(cells: list[Any]) -> list[float]:
    """What sorts rows by a first cell that is a number, a clock time or a well such as A1."""
    first = "".join(map(label, cells[:1])).replace(",", ".")
    fields = re.findall(r"^-?\d+(?:\.\d+)?|\d+|[A-Za-z]", first)
    return [ord(field) if field.isalpha() else float(field) for field in fields]


def footer_position(rows: list[Row], header: int) -> int:
    """Where the rows below the data start, or the number of rows.

    A bare id is no footer, but a curve without values.
    """
    head = [cells for _, cells in rows[header:][:_MOST_ROWS]]
    data = [cells for cells in head[1:] if _count(cells) > 1]
    if not data:
        return len(rows)
    left = min(next(j for j, cell in enumerate(cells) if cell != "") for cells in data[:20])
    firsts = [label(cells[left]) for cells in data if len(cells) > left]
    points, spaced = all(map(is_point, firsts[:3])), any(" " in first for first in firsts)
    position, numbers_below = len(rows), False
    for k in range(len(rows) - 1, max(header + 1, len(rows) - _MOST_ROWS), -1):
        cells, apart = rows[k][1], rows[k][0] > rows[k - 1][0] + 1
        first, *rest = [label(cell) for cell in cells[left:] if cell != ""] or [label(cells[0])]
        lone, in_place = not rest, any(cell != "" for cell in cells[: left + 1])
        cut, short = len(cells) < len(head[0]), extent(cells) < extent(head[0])
        if apart and lone and not is_point(first) and _SECTION.fullmatch(bare(first)):
            position, numbers_below = k, False
        elif _count(cells) > 1 and not (apart and cut and not is_point(first)):
            if points and in_place and is_point(first):
                break
            numbers_below = True
        elif numbers_below or not in_place:
            continue
        elif lone and points and re.fullmatch("0?0:00:00", first):  # Reads that were not made.
            position = k
        elif not (looks_numeric(first) or (is_time(first) and not apart) or first in firsts):
            words = any(not looks_numeric(cell) and fold(cell) not in MISSING for cell in rest)
            prose = re.search(r"^[*#~]|:$|: ", first) or first.count(" ") > (2 if spaced else 0)
            unlike = cut or (short and points) or (words and not _count(cells))
            if (prose and (short or apart)) or (apart and unlike):
                position = k
    return position


def _count(cells: list[Any]) -> int:
    """The numbers in a row, up to two."""
    return len(list(islice(filter(looks_numeric, cells), 2)))
