"""Finding the table among the rows of a text file or a sheet."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from cafmmm.data.names import fold, label, listing
from cafmmm.data.reading.formats import headers
from cafmmm.data.reading.formats.footers import footer_position, next_tables
from cafmmm.data.reading.formats.headers import Row, extent
from cafmmm.data.reading.options import Hints, option
from cafmmm.data.reading.table import Table, looks_numeric
from cafmmm.data.tables import unprotect
from cafmmm.errors import InputError

HEAD_ROWS = 200


def table_from_rows(
    rows: Iterable[Row], name: str, options: Hints, notes: list[str], delimiter: str | None = None
) -> Table:
    """The header and the data below it, without titles, blank rows, comments and a footer."""
    first = options.header_row or 0
    filled = [row for row in rows if row[1].count("") < len(row[1]) and row[0] >= first]
    if not filled:
        raise InputError(f"{name} is empty{f' from row {first} on' if first else ''}.")
    start = headers.header_position(filled[:HEAD_ROWS]) if options.header_row is None else 0
    if others := next_tables(filled, start):
        starts = ", ".join(str(filled[k][0]) for k in (start, *others[:8]))
        if options.header_row is None:
            raise InputError(
                f"{name} holds {len(others) + 1} tables, whose headers are in the rows {starts}. "
                f"Choose one, as in {option('header_row', filled[start][0])}."
            )
        notes.append(f"Of the tables that start in the rows {starts}, only the first was read.")
        del filled[others[0] :]
    if (end := footer_position(filled, start)) < len(filled):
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
