"""A table as it was saved, before any cell is interpreted."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cafmmm.data.limits import check_limit
from cafmmm.data.names import find_name, fold, label, listing
from cafmmm.data.reading.options import option
from cafmmm.errors import InputError

_BYTES_PER_CELL = 250  # At the peak of reading a wide file, as in benchmarks/reading.py, with room.
SAMPLE = 300  # Rows and columns that are enough to judge by.
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "null", "#n/a", "#na", "<na>", "\\n", ".", "?"}
    | {"-", "--", "\u2013", "\u2014"}
)
# What pandas, R and readr call a column that was saved without a name.
_UNNAMED = re.compile(r"Unnamed: \d+(\.\d+)?|\.\.\.\d+")
_NUMBER = re.compile(r"[-+\u2212]?(?:\d+(?:[.,]\d+)*\.?|[.,]\d+)(?:[eE][-+]?\d+)?")


class Matrix(NamedTuple):
    """A column of a table that holds a whole curve in each row, as arrays and objects do.

    Attributes:
        rows, t: as `y` and `t` of `Curves.from_arrays`; `t` may hold times, or be `Times`.
        ids: the table's columns of ids; None if they are to be found as in any table.
        about: further arguments of `Curves`, such as `t_names`.
    """

    rows: Any
    t: Any
    ids: list[str] | None
    about: dict[str, Any]


@dataclass(frozen=True)
class Table:
    """Named columns of cells. A cell is a number or text without padding; an empty one is ''.

    Attributes:
        cells: (rows, columns) objects.
        lines: (rows,) the number of each row in the source, for messages.
        unit: what those numbers count: "line", "row" or "column".
        from_file: the line of a header that was found in a file, and so may be data; else 0.
        delimiter: that of a text file.
        notes: what reading understood; shared by all tables derived from this one.
        levels: for each factor that came with an order, its levels.
        matrix: the curves, by `lines`, if they came as arrays. The cells then keep their types.
    """

    name: str
    header: list[str]
    cells: np.ndarray
    lines: np.ndarray
    unit: str = "row"
    from_file: int = 0
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)
    levels: dict[str, list[Any]] = field(default_factory=dict)
    matrix: Matrix | None = None

    def where(self, row: int) -> str:
        """A row's place in the source."""
        return f"{self.unit} {self.lines[row]} of {self.name}"

    def find(self, name: str) -> int:
        """The position of the column that the user named."""
        return self.header.index(find_name(name, self.header, f"column of {self.name} called"))

    def has(self, name: str) -> bool:
        """Whether there is such a column, in any letter case."""
        return fold(name) in map(fold, self.header)

    def names(self, columns: Iterable[int]) -> list[str]:
        """The names of `columns`."""
        return [self.header[j] for j in columns]

    def with_columns(self, columns: Sequence[int]) -> "Table":
        """Only these columns, in this order."""
        return replace(self, header=self.names(columns), cells=self.cells[:, list(columns)])

    def with_rows(self, kept: np.ndarray) -> "Table":
        """Only the rows of the mask `kept`."""
        return self if kept.all() else replace(self, cells=self.cells[kept], lines=self.lines[kept])

    def renamed(self, header: list[str], cells: np.ndarray | None = None) -> "Table":
        """With another header, which is known to be one, and perhaps other cells."""
        cells = self.cells if cells is None else cells
        return replace(self, header=header, cells=cells, from_file=0)

    def mostly_numbers(self, j: int) -> bool:
        """Whether most of the filled cells of a column are numbers."""
        filled = [cell for cell in self.cells[:1000, j] if str(cell).lower() not in MISSING]
        return 2 * sum(map(looks_numeric, filled)) >= len(filled)

    def row_numbers(self, j: int) -> bool:
        """Whether a column could number the rows of a filtered, sorted or stacked table."""
        if not all(re.fullmatch(r"0|[1-9]\d{0,8}", label(cell)) for cell in self.cells[:, j]):
            return False
        numbers = self.cells[:, j].astype(np.int64)
        steps = np.diff(numbers)
        stacked = (steps > 0).any() and ((steps == 1) | (steps < 0) & (numbers[1:] == 0)).all()
        return bool(stacked) or len(np.unique(numbers)) == len(numbers)

    def without(self, names: Iterable[str]) -> "Table":
        """Without those of the named columns that it has."""
        dropped = {self.find(name) for name in names if self.has(name)}
        kept = [j for j in range(len(self.header)) if j not in dropped]
        return self.with_columns(kept) if dropped else self

    def checked(self) -> "Table":
        """Without empty unnamed columns; refused if it has no rows or names that do not differ."""
        if len(self.cells) == 0:
            raise InputError(f"{self.name} has a header but no rows of data.")
        header = ["" if _UNNAMED.fullmatch(name) else name for name in self.header]
        kept = [j for j, name in enumerate(header) if name or (self.cells[:, j] != "").any()]
        # A table that was saved with its index more than once has several.
        while len(kept) > 2 and not any(header[j] for j in kept[:2]) and self.row_numbers(kept[0]):
            del kept[0]
        if j := next((j for j in kept[1:] if not header[j]), 0):
            row = int((self.cells[:, j] != "").argmax())
            raise InputError(
                f"There is {self.cells[row, j]!r} in {self.where(row)} under no column name "
                f"(cell {j + 1}). Name that column or remove the cell. If the names are in "
                f"another row, give it, as in {option('header_row', 2)}."
            )
        names = pd.Index([header[j] for j in kept])
        if names.has_duplicates:
            raise InputError(
                f"{self.name} has these names more than once: "
                f"{listing(names[names.duplicated()].unique())}. Rename or remove the copies. If "
                f"the file has no header, say so with {option('header_row', 0)}."
            )
        named = replace(self, header=header)
        return named if len(kept) == len(header) else named.with_columns(kept)


def check_cells(rows: float, columns: float) -> None:
    """Refuse a table of this size, before its cells are made."""
    check_limit("points", rows)
    check_limit("memory_bytes", _BYTES_PER_CELL * rows * columns)


def looks_numeric(cell: object) -> bool:
    """Whether a cell is a number under some convention."""
    return not isinstance(cell, str) or _NUMBER.fullmatch(cell) is not None


def distinct_words(cells: np.ndarray) -> bool:
    """Whether no two cells are the same, and some are not numbers."""
    return not all(map(looks_numeric, cells[cells != ""])) and len(set(cells)) == len(cells)


def as_float(cell: Any) -> float:
    """A number in Python's spelling; NaN for any other cell."""
    try:
        return float(cell)
    except ValueError:
        return np.nan


def rough_numbers(cells: np.ndarray) -> np.ndarray:
    """Cells as floats, with NaN for all else: good for evidence, and never for the values."""
    texts = (cell.replace(",", ".") if isinstance(cell, str) else cell for cell in cells.flat)
    values = np.fromiter(map(as_float, texts), float).reshape(cells.shape)
    return np.where(np.isfinite(values), values, np.nan)
