"""Excel workbooks. pandas would lose the leading zeros of ids, and hide uncomputed formulas."""

import io
import re
import warnings
from collections.abc import Iterator
from datetime import timedelta
from itertools import islice
from typing import Any

import xlrd
from openpyxl import load_workbook

from cafmmm.data.names import find_name, listing
from cafmmm.data.reading.formats.frames import clean_cell
from cafmmm.data.reading.formats.rows import HEAD_ROWS, table_from_rows
from cafmmm.data.reading.options import Hints, option
from cafmmm.data.reading.table import Table, check_cells, looks_numeric
from cafmmm.errors import InputError


def read_workbook(data: bytes, kind: str, name: str, options: Hints, taken: str | None) -> Table:
    """The table in the sheet that was named, or in the only one that has one.

    `taken` is the sheet of the curves, when the covariates are in the same workbook.
    """
    with warnings.catch_warnings(action="ignore"):  # About styles, which do not matter here.
        if kind == "xls":
            settings = {"formatting_info": True, "on_demand": True, "ragged_rows": True}
            book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), **settings)
            titles, rows = book.sheet_names(), _old_rows
        else:
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            titles, rows = [sheet.title for sheet in book.worksheets], _rows
        found = [one for one in titles if not taken or one != find_name(taken, titles, "sheet")]
        if options.sheet is not None:
            found = [find_name(options.sheet, found, f"sheet of {name} called")]
        if len(found := [one for one in found if _has_table(rows(book, one))] or found) != 1:
            raise InputError(
                f"{name} has {len(found)} sheets that could hold the table: {listing(found)}. "
                f"Choose that of the curves, as in {option('sheet', (found or titles)[0])}."
            )
        cells = list(rows(book, title := found[0]))
        if kind == "xlsx" and any("" in row for row in cells):
            _refuse_uncomputed(load_workbook(io.BytesIO(data), read_only=True)[title], book[title])
    name = f"{name}, sheet {title}" if titles[1:] else name
    return table_from_rows(enumerate(cells, 1), name, options, [])


def _has_table(rows: Iterator[list[Any]]) -> bool:
    filled = [[cell for cell in cells if cell != ""] for cells in islice(rows, HEAD_ROWS)]
    return sum(len(row) > 1 and any(map(looks_numeric, row)) for row in filled) > 1


def _rows(book: Any, title: str) -> Iterator[list[Any]]:
    book[title].reset_dimensions()  # Some programs store a wrong size, which would cut the table.
    count = 0
    for cells in book[title].iter_rows():
        check_cells(1, count := count + len(cells))
        yield [_shown(cell.value, cell.number_format) for cell in cells]


def _old_rows(book: Any, title: str) -> Iterator[list[Any]]:
    check_cells(book[title].nrows, book[title].ncols)
    return ([_old_value(cell, book) for cell in cells] for cells in book[title].get_rows())


def _old_value(cell: Any, book: Any) -> Any:
    """A cell of an xls file, which keeps dates, truth values and errors as numbers."""
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value]
    if cell.ctype not in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
        return clean_cell(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)
    shown = book.format_map[book.xf_list[cell.xf_index].format_key].format_str or ""
    if cell.ctype == xlrd.XL_CELL_NUMBER:
        return _shown(int(cell.value), shown) if cell.value.is_integer() else cell.value
    if not re.search("[dy]", shown.lower()):
        return clean_cell(timedelta(seconds=round(cell.value * 86400, 3)))
    return clean_cell(xlrd.xldate_as_datetime(cell.value, book.datemode))


def _shown(value: Any, form: str | None) -> Any:
    """A cell. A whole number shown with leading zeros keeps them."""
    padded = type(value) is int and form and re.fullmatch("00+", form)
    return str(value).zfill(len(form or "")) if padded else clean_cell(value)


def _refuse_uncomputed(formulas: Any, values: Any) -> None:
    """A formula with no stored result would otherwise pass for a gap."""
    formulas.reset_dimensions()
    for written, computed in zip(formulas.iter_rows(), values.iter_rows(), strict=True):
        for formula, result in zip(written, computed, strict=True):
            if formula.data_type == "f" and result.value is None and result.data_type == "n":
                raise InputError(
                    f"Cell {formula.coordinate} of sheet {formulas.title!r} is a formula that was "
                    "never computed. Open the workbook in a spreadsheet program and save it."
                )
