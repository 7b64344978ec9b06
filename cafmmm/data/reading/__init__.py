"""Reading curves from files and tables, as people save them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import filterfalse
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data.arrays import as_floats, as_table
from cafmmm.data.curves import Curves
from cafmmm.data.names import find_name, fold, gist, label, listing
from cafmmm.data.reading.columns import join_covariates
from cafmmm.data.reading.draft import Draft
from cafmmm.data.reading.formats.files import open_source, open_table
from cafmmm.data.reading.layouts import read_arrays
from cafmmm.data.reading.options import SAME_OR_NOT, Hints
from cafmmm.data.reading.ranking import read_table
from cafmmm.data.reading.table import Table, looks_numeric, rough_numbers
from cafmmm.errors import InputError

__all__ = ["read_curves"]

Names = str | Sequence[str] | None


def read_curves(
    source: Any,
    *,
    covariates: Any = None,
    id: Names = None,
    t: Any = None,
    y: Names = None,
    layout: str | None = None,
    ignore: Names = None,
    factors: Names = None,
    missing: Any = None,
    letter_case: str | None = None,
    keep_repeats: bool = False,
    drop_empty: bool = False,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: str | None = None,
    t_name: Names = None,
    y_name: str | None = None,
    where: Mapping[str, Any] | None = None,
    t_unit: str | None = None,
    t_origin: Any = None,
    date_format: str | None = None,
    join: str | None = None,
) -> Curves:
    """Read curves and their covariates. `Curves.summary` says what was understood.

    Most sources need no option. One that could be read in two ways raises an `InputError` that
    names the option which settles it; where one way is the likelier, that is a warning instead.

    Args:
        source: a DataFrame, an xarray object, an MNE `Spectrum` (or a dict of them by subject), a
            scikit-fda `FDataGrid`, or a file: delimited text, xlsx, xls, Parquet, netCDF, HDF5,
            npy, npz, rds, RData, MATLAB, Stata or SPSS.
        covariates: a second table or file, joined by id.
        id: the column of ids, or several that together identify a curve.
        t: the column of points, or several for surfaces. For arrays and wide tables, also the
            points themselves, an npy or rds file of them, or the name of their row.
        y: the column of values; in a wide table, a list of them, "first:last", or "fa" for
            fa_1, fa_2, ...; in an object, the part that holds the curves.
        layout: "long", "wide" (curves in rows) or "columns" (curves in columns).
        ignore: columns, or the ids of curves, to leave out.
        factors: covariates to keep as text, exactly as written.
        missing: further spellings of a missing value, such as -999.
        letter_case: "merge" or "keep" ids and levels that differ only by letter case.
        keep_repeats: keep several values at one point of a curve.
        drop_empty: drop curves that have no values, and list them in `notes`.
        decimal: "." or ","; it settles numbers such as 1,234.
        delimiter: one character, "tab" or "space".
        encoding: that of text which is neither UTF-8 nor marked, such as "cp1250".
        header_row: the row of the column names, counted from 1; 0 if there is none.
        sheet: the workbook's sheet of curves, or the data frame of an R workspace.
        t_name, y_name: axis labels such as "frequency (Hz)"; for surfaces, a list of `t_name`.
        where: keep only the rows with these values, as in `{"channel": "T8", "visit": [1, 2]}`.
        t_unit: "seconds", "minutes", "hours", "days" or "weeks", for dates and clock times.
        t_origin: from when they count: each curve's "start", "midnight" of its first day, the
            "first" time of all curves, or a date such as "2024-03-01".
        date_format: such as "%d/%m/%Y"; it settles dates such as 01/02/2024.
        join: "position" takes the rows of `covariates` in the order of the curves, and not by id.

    Example:
        >>> curves.to_frame().to_csv("spectra.csv", index=False)
        >>> len(cafmmm.read_curves("spectra.csv", where={"group": "TD"}))
        39
    """
    t, points = _split_points(t)
    options = Hints.of(locals())
    table, name = open_table(source, options)
    draft, tables = _read(table, options), [table]
    if covariates is not None:
        same_file = isinstance(source, str | os.PathLike) and str(covariates) == str(source)
        given = as_table(covariates) if isinstance(covariates, Mapping | np.ndarray) else covariates
        # Hints that describe the shape of the first file do not apply.
        second, own = open_table(given, Hints(encoding=encoding), sheet if same_file else None)
        if second.matrix is not None:
            raise InputError(f"The covariates ({own}) must be a table with named columns.")
        tables.append(second)
        join_covariates(draft, second.without(options.ignore), options)
    wanted = _wanted(draft, tables, options)
    for factor in options.factors:
        find_name(factor, draft.covariates, "covariate")
    draft.about["_levels"] = {key: order for one in tables for key, order in one.levels.items()}
    draft.about |= {} if y_name is None else {"y_name": y_name}
    return draft.finish(wanted, name, options)


def _split_points(t: Any) -> tuple[Any, Any]:
    """`t` as names, or else as the points themselves."""
    if isinstance(t, list | tuple) and len(t) == 1 and isinstance(t[0], str | os.PathLike):
        t = t[0]
    if isinstance(t, os.PathLike) or (isinstance(t, str) and t.lower().endswith((".npy", ".rds"))):
        return None, open_source(t, Hints())[0]
    if np.iterable(t) and not all(isinstance(part, str) for part in t):
        return None, t
    return t, None


def _read(table: Table, options: Hints) -> Draft:
    """The curves in the rows and columns that are wanted."""
    for column in filter(table.has, options.where):
        cells = table.cells[:, table.find(column)]
        table = table.with_rows(_matching(cells, column, options, table.notes))
    table = table.without(options.ignore)
    if table.matrix is not None:
        return read_arrays(table, table.matrix, options)
    if len(options.t) > 2 and all(map(looks_numeric, options.t)):  # Points, from the command line.
        options = replace(options, t=(), points=options.t)
    if options.points is not None:
        options = replace(options, points=as_floats(options.points, "t"))
    return read_table(table, options)


def _wanted(draft: Draft, tables: list[Table], options: Hints) -> np.ndarray:
    """A mask of the curves that `where` and `ignore` leave, by ids and covariates."""
    table, header = tables[0], [name for one in tables for name in one.header]
    others = [name for name in options.ignore if not any(one.has(name) for one in tables)]
    if not (wanted := ~(ids := draft.keys.index).isin(others)).all():
        draft.notes.append(f"Left out {listing(ids[~wanted], None)}, as ignore asks.")
    if others and table.matrix is None:  # Beside curves in columns, covariates are rows.
        for name in set(others) - {*ids, *table.cells[:, 0]}:
            find_name(name, header, "column")
    for column in filterfalse(table.has, options.where):
        known = {"id": ids} | draft.covariates
        values = known[find_name(column, dict.fromkeys([*known, *header]), "column")]
        wanted[wanted] = _matching(values[wanted], column, options, draft.notes)
    return wanted


def _matching(cells: Any, column: str, options: Hints, notes: list[str]) -> np.ndarray:
    """A mask of the `cells` of `column` that `where` wants. Each value must be there."""
    codes, distinct = pd.factorize(np.asarray(cells, dtype=object))
    levels = np.array([label(cell) for cell in distinct], dtype=object)
    kept = np.zeros(len(levels) + 1, dtype=bool)  # The last is for missing cells.
    for value in options.where[column]:
        several = "," in value and not _same(levels, value).any()
        for one in map(str.strip, value.split(",")) if several else [value]:
            if not (found := _same(levels, one)).any():
                raise InputError(
                    f"where asks for {one!r} in {column!r}, which holds only {listing(levels, 12)}."
                )
            alike = np.array([gist(level) == gist(one) for level in levels]) & ~found
            if alike.any() and options.letter_case is None:
                others = listing(levels[alike])
                raise InputError(f"{column!r} holds {others} as well as {one!r}. {SAME_OR_NOT}")
            kept[:-1] |= found | (alike & (options.letter_case == "merge"))
    notes.append(
        f"Kept {kept[codes].sum()} of {len(codes)}, where {column!r} is "
        f"{listing(levels[kept[:-1]])}."
    )
    return kept[codes]


def _same(levels: np.ndarray, value: str) -> np.ndarray:
    """The levels that are `value` as written or, failing that, as a number or in another case."""
    if (exact := levels == value).any():
        return exact
    numbers = rough_numbers(np.append(levels, value))
    near = np.isclose(numbers[:-1], numbers[-1], rtol=1e-7, atol=0)  # As for 32-bit floats.
    return near | [fold(level) == fold(value) for level in levels]
