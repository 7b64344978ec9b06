"""A table as it was saved, before any cell is interpreted."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data.limits import check_limit
from cafmmm.data.names import find_name, fold, label, listing
from cafmmm.data.reading.options import option
from cafmmm.errors import InputError

BYTES_PER_CELL = 250  # At the peak of reading a wide file, as in benchmarks/reading.py, with room.
# What pandas, R and readr call a column that was saved without a name.
_UNNAMED = re.compile(r"Unnamed: \d+|\.\.\.\d+")


@dataclass(frozen=True)
class Table:
    """Named columns of cells. A cell is a number or text without padding; an empty one is ''.

    Attributes:
        cells: (rows, columns) objects.
        lines: (rows,) the number of each row in the source, for messages.
        unit: what those numbers count: "line", "row" or "column".
        from_file: whether the header was found in a file, and so may be a row of data.
        delimiter: that of a text file.
        notes: what reading understood; shared by all tables derived from this one.
    """

    name: str
    header: list[str]
    cells: np.ndarray
    lines: np.ndarray
    unit: str = "row"
    from_file: bool = False
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)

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

    def without(self, names: Iterable[str]) -> "Table":
        """Without those of the named columns that it has."""
        dropped = {self.find(name) for name in names if self.has(name)}
        kept = [j for j in range(len(self.header)) if j not in dropped]
        return self.with_columns(kept) if dropped else self

    def transposed(self) -> "Table":
        """The first column as the header, and the header as a first column `id`."""
        ids = np.array(self.header[1:], dtype=object)
        return replace(
            self,
            header=["id", *map(label, self.cells[:, 0])],
            cells=np.column_stack([ids, self.cells[:, 1:].T]),
            lines=np.arange(2, len(ids) + 2),
            unit="column",
        ).checked()

    def checked(self) -> "Table":
        """Without empty unnamed columns; refused if it has no rows or names that do not differ."""
        if len(self.cells) == 0:
            raise InputError(f"{self.name} has a header but no rows of data.")
        header = ["" if _UNNAMED.fullmatch(name) else name for name in self.header]
        kept = [j for j, name in enumerate(header) if name or (self.cells[:, j] != "").any()]
        for j in kept[1:]:
            if not header[j]:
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


def clean_cell(value: Any) -> Any:
    """A typed value as a cell."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool):
        return "" if value != value else value
    return "" if value is None or value is pd.NA or value is pd.NaT else str(value)


def table_from_frame(frame: pd.DataFrame, name: str) -> Table:
    """A DataFrame as a table. An index that carries labels becomes the first columns."""
    check_limit("memory_bytes", BYTES_PER_CELL * frame.size)
    if frame.columns.nlevels > 1:
        raise InputError(f"{name} has several levels of column names. Flatten them to one.")
    header = [label(clean_cell(column)) for column in frame.columns]
    parts = [frame.astype(object).to_numpy()]
    plain = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
    for level in reversed(range(0 if plain else frame.index.nlevels)):
        title = label(clean_cell(frame.index.names[level]))
        if title not in header:
            header.insert(0, title)
            parts.insert(0, frame.index.get_level_values(level).to_numpy(dtype=object)[:, None])
    with np.errstate(invalid="ignore"):  # Comparing a NaN sets the processor's flag.
        cells = np.frompyfunc(clean_cell, 1, 1)(np.hstack(parts))
    filled = np.flatnonzero((cells != "").any(axis=1))
    return Table(name, header, cells[filled], filled + 1).checked()
