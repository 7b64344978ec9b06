"""Turning the arrays and tables that users hold into the flat arrays of `Curves`."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data.limits import check_limit
from cafmmm.data.names import label, listing
from cafmmm.errors import InputError


def as_floats(values: Any, what: str) -> np.ndarray:
    """`values` as floats, with NaN where missing or masked; `what` names them in errors."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"found {array.dtype}")
        if array.dtype == object:
            array = np.where(pd.isna(array), np.nan, array)
        array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold real numbers ({error}). Use NaN for a gap.") from error
    return np.where(values.mask, np.nan, array) if np.ma.isMaskedArray(values) else array


def as_ids(ids: Any) -> np.ndarray:
    """Distinct ids as an array of str."""
    given = pd.Series(list(ids), dtype=object)
    if given.isna().any():
        raise InputError(f"Curve number {given.isna().argmax() + 1} has no id. Give it one.")
    index = pd.Index([label(one) for one in given], dtype=object)
    if index.has_duplicates:
        repeated = index[index.duplicated()].unique()
        raise InputError(f"Each curve needs its own id, but these repeat: {listing(repeated)}.")
    return np.array(index, dtype=object)


def as_covariates(covariates: Any, ids: np.ndarray) -> pd.DataFrame:
    """A new table by id, of integer, float and text columns; see `in_order` for categories.

    Rows are matched by id when the table has the ids as its index or as a column `id`.
    """
    index = pd.Index(ids, name="id")
    table = as_table(covariates)
    if table.shape[1] == 0:
        return pd.DataFrame(index=index)
    numbered = isinstance(table.index, pd.RangeIndex)
    if table.index.name == "id" or (not numbered and set(map(label, table.index)) == set(ids)):
        rows = pd.Index(as_ids(map(label, table.index))).get_indexer(index)
        if (rows < 0).any():
            raise InputError(f"The covariates have no row for the ids {listing(ids[rows < 0])}.")
        table = table.iloc[rows]
    if len(table) != len(ids):
        raise InputError(
            f"There are {len(ids)} curves but {len(table)} rows of covariates. "
            "Give one row for each curve."
        )
    names = table.columns.map(str)
    if names.has_duplicates:
        raise InputError(f"Covariate names repeat: {listing(names[names.duplicated()])}.")
    columns = {name: _as_column(table.iloc[:, j]) for j, name in enumerate(names)}
    return pd.DataFrame(columns, index=index)


def _as_column(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return in_order(as_text(column), column.dtype.categories)
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "integer" and not column.isna().any() and column.abs().max() < 2**63:
        return column.to_numpy(dtype=np.int64)
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        return as_floats(column, f"Covariate {column.name!r}")
    return as_text(column)


def as_text(column: Any) -> np.ndarray:
    """Values as levels, with None where they are missing."""
    return np.array([None if pd.isna(cell) else label(cell) for cell in column], dtype=object)


def in_order(texts: Any, levels: Iterable[Any]) -> Any:
    """A factor whose levels come in this order. Where that is the sorted one, it stays text."""
    present = {text for text in texts if isinstance(text, str)}
    order = [k for k in dict.fromkeys([*map(label, levels), *sorted(present)]) if k in present]
    return texts if order == sorted(order) else pd.Categorical(texts, order, ordered=True)


def levels_in(column: pd.Series) -> list[Any]:
    """The distinct values of a covariate, in its own order or else sorted."""
    return column.dropna().drop_duplicates().sort_values().tolist()


def as_table(covariates: Any) -> pd.DataFrame:
    """Covariates as a DataFrame, indexed by their column `id` if they have one."""
    try:
        table = pd.DataFrame(covariates)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"covariates must be a DataFrame or a dict of equally long lists ({error})."
        ) from error
    if isinstance(table.columns, pd.RangeIndex) and not isinstance(covariates, Mapping):
        table = table.set_axis([f"x{j + 1}" for j in table.columns], axis=1)
    return table.set_index("id") if "id" in table.columns else table


def default_ids(y: Any, covariates: Any, count: int) -> list[Any]:
    """The labelled index of `y` or of the covariates if there is one, else 1 to `count`."""
    for table in (y, as_table(covariates)):
        if not isinstance(table, pd.DataFrame) or len(table) != count:
            continue
        index = table.index
        if index.name == "id" or (index.is_unique and not index.equals(pd.RangeIndex(count))):
            return list(index)
    return list(range(1, count + 1))


def as_rows(y: Any) -> Any:
    """`y` as something with one entry for each curve."""
    rows = y.to_numpy() if isinstance(y, pd.DataFrame | pd.Series) else y
    if not isinstance(rows, list | tuple):
        rows = np.asanyarray(rows)
        if rows.ndim == 0:
            raise InputError("y must be an array of curves by points, or a list of arrays.")
        check_limit("points", rows.size)
    check_limit("curves", len(rows))
    if len(rows) == 0:
        raise InputError("There are no curves: y is empty.")
    if np.isscalar(rows[0]):
        raise InputError("y needs one row for each curve. For a single curve, pass [y].")
    return rows


def flatten(rows: Any, t: Any, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Flat t, y and offsets of the observed points; see `Curves.from_arrays` for the forms."""
    if len(ids) != len(rows):
        raise InputError(f"There are {len(rows)} curves but {len(ids)} ids.")
    values = [as_floats(row, f"Curve {one!r}") for one, row in zip(ids, rows, strict=True)]
    grids = _grids(t, values)
    kept_t, kept_y = [], []
    for one, grid, row in zip(ids, grids, values, strict=True):
        if grid.ndim == 0 or len(grid) != row.size or grid.shape[1:] != grids[0].shape[1:]:
            raise InputError(
                f"Curve {one!r} has {row.size} values, but its t has shape {grid.shape}. "
                "y has one row for each curve and t one point for each value; is y transposed?"
            )
        seen = ~np.isnan(row.ravel())
        kept_t.append(grid[seen])
        kept_y.append(row.ravel()[seen])
    offsets = np.cumsum([0, *map(len, kept_y)])
    return np.concatenate(kept_t), np.concatenate(kept_y), offsets


def _grids(t: Any, values: list[np.ndarray]) -> list[np.ndarray]:
    """The points of each curve."""
    shape = values[0].shape
    if sum(length > 1 for length in shape) > 1:
        axes = [np.arange(1.0, length + 1) for length in shape] if t is None else t
        if [np.shape(axis) for axis in axes] != [(length,) for length in shape]:
            raise InputError(f"For surfaces of shape {shape}, t must list the points of each axis.")
        mesh = np.meshgrid(*(as_floats(axis, "t") for axis in axes), indexing="ij")
        return [np.stack(mesh, axis=-1).reshape(-1, len(shape))] * len(values)
    if t is None:
        return [np.arange(1.0, row.size + 1) for row in values]
    if not isinstance(t, list | tuple):
        t = np.atleast_1d(np.asanyarray(t))
    fits = len(t) == len(values) and np.shape(t[0])[:1] == (values[0].size,)
    if fits or (len(t) == len(values) and len({np.shape(grid) for grid in t}) > 1):
        return [as_floats(grid, "t") for grid in t]
    return [as_floats(t, "t")] * len(values)
