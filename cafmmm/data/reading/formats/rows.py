"""Finding the table among the rows of a text file or a sheet: where it starts and ends."""

import re
from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np

from cafmmm.data.names import fold, label, listing
from cafmmm.data.reading.formats import headers
from cafmmm.data.reading.formats.headers import Row, extent
from cafmmm.data.reading.options import Hints, option
from cafmmm.data.reading.points.times import is_point, is_time
from cafmmm.data.reading.roles import bare, is_usual
from cafmmm.data.reading.table import MISSING, Table, looks_numeric
from cafmmm.data.tables import unprotect
from cafmmm.errors import InputError

HEAD_ROWS = 200
_SECTION = re.compile(r"results?|summary|statistics|notes?|legend|settings|parameters")


def table_from_rows(
    rows: Iterable[Row], name: str, options: Hints, notes: list[str], delimiter: str | None = None
) -> Table:
    """The header and the data below it, without titles, blank rows, comments and a footer."""
    first = options.header_row or 0
    filled = [row for row in rows if row[1].count("") < len(row[1]) and row[0] >= first]
    if not filled:
        raise InputError(f"{name} is empty{f' from row {first} on' if first else ''}.")
    start = headers.header_position(filled[:HEAD_ROWS]) if options.header_row is None else 0
    if others := _next_tables(filled, start):
        starts = ", ".join(str(filled[k][0]) for k in (start, *others[:8]))
        if options.header_row is None:
            raise InputError(
                f"{name} holds {len(others) + 1} tables, whose headers are in the rows {starts}. "
                f"Choose one, as in {option('header_row', filled[start][0])}."
            )
        notes.append(f"Of the tables that start in the rows {starts}, only the first was read.")
        del filled[others[0] :]
    if (end := _footer_position(filled, start)) < len(filled):
        text = " ".join(label(cell) for cell in filled[end][1] if cell != "")
        notes.append(f"Skipped a footer of {len(filled) - end} row(s) in {name}: {text[:60]!r}.")
        del filled[end:]
    head, stacked = filled[:HEAD_ROWS], None
    if options.header_row == 0:
        header, body = [str(j + 1) for j in range(max(extent(cells) for _, cells in head))], filled
    else:
        if start + 2 < len(head) and headers.is_units(head[start + 1][1], head[start + 2][1]):
            units = dict.fromkeys(cell for cell in filled.pop(start + 1)[1] if cell != "")
            notes.append(f"Skipped a row of units in {name}: {listing(units)}.")
            head = filled[:HEAD_ROWS]
        header, body = _names(head[start][1], head[start + 1 :], delimiter), filled[start + 1 :]
        # A header that was shifted to fit the data has one row, unless it lacks names.
        whole = "" not in header[1:] and len(set(header)) == len(header)
        shifted = whole and len(header) != extent(head[start][1])
        if stacked := None if shifted else headers.stack_headers(head, start):
            start, end, header, covariates = stacked
            body = covariates + filled[end:]
            notes.append(f"The header of {name} has {end - start} rows.")
    if start:
        notes.append(f"Skipped {start} title row(s) above the header of {name}.")

    unit, width = "line" if delimiter else "row", len(header)
    lines, flat, skipped = [], [], []
    for line, cells in body:
        # Files that were joined have the header again.
        again = cells[0] == header[0] and list(map(label, cells[:width])) == header
        remark = len(cells) < width and headers.is_comment(cells)
        if remark or (again and not looks_numeric(cells[0])):
            skipped.append(line)
            continue
        # A cell that is absent, and not just empty, may be absent from anywhere in the line.
        most = 1 if delimiter and len(cells) < width else width
        if len(cells) != width and extent(cells) > most:
            raise InputError(
                f"{unit.title()} {line} of {name} has {max(extent(cells), len(cells[:width]))} "
                f"cells, but the header has {width}: {listing(cells, 4)}. Correct it, keeping a "
                f"separator for each gap. If the table was misjudged, give "
                f"{option('delimiter', ';')} or {option('header_row', 2)} with your values."
            )
        lines.append(line)
        flat += cells[:width] + [""] * (width - len(cells))
    if skipped:
        notes.append(f"Skipped comments or copies of the header in {unit}s {listing(skipped)}.")
    matrix = np.array(flat, dtype=object).reshape(len(lines), width)
    from_file = head[start][0] if options.header_row is None and not stacked else 0
    return Table(name, header, matrix, np.array(lines), unit, from_file, delimiter, notes).checked()


def _names(cells: list[Any], below: list[Row], delimiter: str | None) -> list[str]:
    names = [unprotect(label(cell)) for cell in cells[: extent(cells)]]
    if names[0].startswith("#") and names[0] != "#":  # As NumPy writes a header.
        names[0] = names[0].lstrip("# ")
    elif names[0] == "#" and delimiter == " ":
        del names[0]
    # R's write.table leaves out the name of the row names, which are distinct.
    longer = all(len(row) == len(cells) + 1 for _, row in below)
    if delimiter and longer and any(row[-1] != "" for _, row in below):
        distinct = len({row[0] for _, row in below}) == len(below)
        if distinct and (delimiter.isspace() or "id" not in map(fold, names)):
            names.insert(0, "")
    return names


def _next_tables(rows: list[Row], header: int) -> list[int]:
    """The positions at which the table starts again, as a plate reader's does for each read."""
    names = [cell for cell in rows[header][1] if cell != ""]
    joined = any(is_usual(name) or is_usual(name, "y") for name in names[1:])  # Long tables.
    if len(names) < 4 or joined or not headers.starts_like_header(names[0]):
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


def _footer_position(rows: list[Row], header: int) -> int:
    """Where the rows below the data start, or the number of rows.

    A bare id is no footer, but a curve without values.
    """
    head = [cells for _, cells in rows[header:][:HEAD_ROWS]]
    data = [cells for cells in head[1:] if _count(cells) > 1]
    if not data:
        return len(rows)
    left = min(next(j for j, cell in enumerate(cells) if cell != "") for cells in data[:20])
    firsts = [label(cells[left]) for cells in data if len(cells) > left]
    points, spaced = all(map(is_point, firsts[:3])), any(" " in first for first in firsts)
    position, numbers_below = len(rows), False
    for k in range(len(rows) - 1, max(header + 1, len(rows) - HEAD_ROWS), -1):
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
