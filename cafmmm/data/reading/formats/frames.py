"""Typed values as cells, and DataFrames and named columns as plain tables."""

import datetime
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data.names import fold, label
from cafmmm.data.reading.formats.rows import table_from_rows
from cafmmm.data.reading.formats.text import decode
from cafmmm.data.reading.options import Alarm, Hints, option
from cafmmm.data.reading.table import MISSING, Table, check_cells


def table_from_frame(frame: pd.DataFrame, name: str) -> Table:
    """A DataFrame as a table. An index that carries labels becomes the first columns."""
    check_cells(*frame.shape)
    levels = [frame.columns.get_level_values(k) for k in range(frame.columns.nlevels)]
    *above, header = ([label(clean_cell(column)) for column in level] for level in levels)
    columns = [column for _, column in frame.items()]
    plain = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
    for level in reversed(range(0 if plain else frame.index.nlevels)):
        if (title := label(clean_cell(frame.index.names[level]))) not in header or above:
            index = frame.index.get_level_values(level).astype(object)
            header, columns = [title, *header], [index, *columns]
    table = table_of_columns(name, header, columns, len(frame))
    table = table.with_rows((table.cells != "").any(axis=1))
    if not above:
        return table.checked()
    # Several levels of names are laid out as pandas saves them, and read as such a file is.
    count = len(columns) - frame.shape[1]
    rows = [
        [label(clean_cell(level.name)), *[""] * (count - 1)][:count] + names
        for level, names in zip(levels, [*above, header[count:]], strict=True)
    ]
    rows += [header[:count] + [""] * frame.shape[1], *table.cells.tolist()]
    return table_from_rows(enumerate(rows, 1), name, Hints(), [])


def table_of_columns(name: str, header: Any, columns: Any, count: int, **more: Any) -> Table:
    """A table with `count` rows, which keeps the order of its factors' levels."""
    cells = np.array(list(map(clean_cells, columns)), dtype=object).reshape(len(columns), count).T
    types = {key: getattr(one, "dtype", None) for key, one in zip(header, columns, strict=True)}
    factors = {key: one for key, one in types.items() if isinstance(one, pd.CategoricalDtype)}
    order = {key.strip(): list(map(clean_cell, one.categories)) for key, one in factors.items()}
    return Table(name, list(header), cells, np.arange(1, count + 1), levels=order, **more)


def labelled_table(frame: pd.DataFrame, labels: dict[str, dict[Any, str]], name: str) -> Table:
    """With the labels of SPSS or Stata as factors. A column with other numbers stays numeric."""
    labels, notes = {key: own for key, own in labels.items() if key in frame}, list[str]()
    numeric = [key for key, own in labels.items() if not frame[key].dropna().isin(list(own)).all()]
    # One column of a scale may by chance hold only its labelled values.
    scales = {pair for key in numeric for pair in labels[key].items()}
    for key, own in labels.items():
        if not set(own.items()) <= scales or frame[key].dtype.kind not in "fiu":
            order = pd.unique(np.array([own[code] for code in sorted(own)], dtype=object))
            texts = frame[key].map(own).fillna(frame[key])
            frame[key] = texts if key in numeric else pd.Categorical(texts, order)
            continue
        gaps = [code for code, text in own.items() if fold(text) in MISSING | {"missing"}]
        frame[key] = column = frame[key].mask(frame[key].isin(gaps))
        others = column[~column.isin(list(own))]
        for code in column[column.isin(list(own))].unique():
            far = code and (code > 3 * others.abs().max() or code < 0 <= others.min())
            note = f"The value {label(code)}, labelled {own[code]!r}, was read as a number."
            fix = f"If it marks a gap in {key!r}, give {option('missing', label(code))}."
            if note not in " ".join(notes):
                notes.append(Alarm(f"{note} {fix}") if far else note)
    return replace(table_from_frame(frame, name), notes=notes)


def clean_cell(value: Any) -> Any:
    """A typed value as a cell. Dates and times become the text that a CSV file has for them."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return "" if pd.isna(value) else str(pd.Timedelta(value))
    if isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool):
        return "" if value != value else value
    if isinstance(value, datetime.datetime | np.datetime64):
        return "" if pd.isna(value) else str(pd.Timestamp(value)).removesuffix(" 00:00:00")
    if isinstance(value, bytes):
        return (value.decode() if value.isascii() else decode(value, "A cell", None, [])).strip()
    return "" if value is None or value is pd.NA or value is np.ma.masked else str(value)


def clean_cells(values: Any) -> np.ndarray:
    """An array or a column of any type as cells."""
    kind = values.dtype.kind if isinstance(getattr(values, "dtype", None), np.dtype) else "O"
    if kind in "mM":
        values = pd.Series(np.ravel(values)).astype(object).to_numpy().reshape(values.shape)
    cells = np.array(values, dtype=object)
    cells[np.ma.getmask(values) | (kind == "f" and np.isnan(np.asarray(values)))] = ""
    if kind in "fiu":
        return cells
    with np.errstate(invalid="ignore"):  # Comparing a NaN sets the processor's flag.
        return np.frompyfunc(clean_cell, 1, 1)(cells)
