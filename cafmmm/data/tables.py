"""CSV output in which text stays text when a spreadsheet opens it."""

import os
import re

import pandas as pd

from cafmmm.data.atomic import atomic_path

# Text that already looks protected gets one more apostrophe, so reading can always take one off.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def protect(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unprotect(cell: str) -> str:
    """Undo `protect`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def table_text(frame: pd.DataFrame) -> str:
    """The table as CSV. A named index becomes the first columns; an unnamed one is left out."""
    named = any(name is not None for name in frame.index.names)
    table = frame.reset_index(drop=not named or set(frame.index.names) <= set(frame.columns))
    for position, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            cells = table.iloc[:, position].astype(object).map(protect)
            table.isetitem(position, cells)
    header = [str(protect(name)) for name in table.columns]
    return table.to_csv(index=False, header=header, lineterminator="\n")


def write_table(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write `table_text(frame)` to `path` in UTF-8, atomically."""
    with atomic_path(path) as temporary:
        temporary.write_text(table_text(frame), encoding="utf-8", newline="")
