"""Memberships that the user knows, from a covariate of labels or from covariates of shares."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from cafmmm.data.arrays import levels_in
from cafmmm.data.curves import Curves
from cafmmm.data.names import find_name, label, listing
from cafmmm.errors import InputError

Columns = str | Sequence[str]

_ROUNDING = 0.02  # of a row's total, as when three shares are each written as 0.33
_NEXT_TO_NONE = 1e-12  # stands for a share of 0, which has no logit


def checked_columns(known: object) -> str | tuple[str, ...]:
    """`known` as a name, or as a tuple of two or more different names."""
    if isinstance(known, str):
        return known
    names = tuple(known) if isinstance(known, Sequence | pd.Index | np.ndarray) else ()
    if not all(isinstance(name, str) for name in names) or not len(names) == len(set(names)) > 1:
        raise InputError(
            "known must name a covariate of labels, or list two or more different covariates of "
            f"shares, one for each feature; not {known!r}."
        )
    return tuple(map(str, names))


class Known(NamedTuple):
    """The covariates that were asked for, the features' names, and the memberships in them."""

    columns: Columns
    names: tuple[str, ...]
    shares: np.ndarray  # (N, K), with a row of zeros for a curve that is unknown

    @classmethod
    def read(cls, curves: Curves, columns: Columns) -> "Known":
        """From the curves' covariates, refusing cells that could be read in two ways."""
        asked = [columns] if isinstance(columns, str) else columns
        table = curves.covariates
        table = table[[find_name(name, table.columns, "covariate") for name in asked]]
        table = _indicators(table.iloc[:, 0]) if isinstance(columns, str) else _shares(table)
        shares = table.to_numpy(float).clip(_NEXT_TO_NONE)
        shares = np.nan_to_num(shares / shares.sum(1, keepdims=True))
        return cls(columns, tuple(table.columns), shares)

    @property
    def rows(self) -> np.ndarray:
        """The positions of the known curves."""
        return np.flatnonzero(self.shares.any(1))

    @property
    def unseen(self) -> np.ndarray:
        """The features in which no known curve has a share."""
        return np.flatnonzero(self.shares.max(0) <= 2 * _NEXT_TO_NONE)


def _indicators(column: pd.Series) -> pd.DataFrame:
    given = column.dropna()
    levels = levels_in(given)
    if pd.api.types.is_float_dtype(given) and (given % 1).any():
        raise InputError(
            f"known={column.name!r} holds fractions, but one covariate is read as labels. For "
            "shares, list a covariate for each feature, as in known=['a', 'b']."
        )
    if len(levels) < 2:
        raise InputError(
            f"known={column.name!r} must have an example of each of two or more features, but its "
            f"levels are: {listing(levels)}. Label at least one curve of each feature."
        )
    return pd.DataFrame({label(level): given == level for level in levels}).reindex(column.index)


def _shares(table: pd.DataFrame) -> pd.DataFrame:
    numbers, empty = table.apply(pd.to_numeric, errors="coerce"), table.isna()
    totals = numbers.sum(axis=1)[~empty.all(axis=1)]
    if totals.empty:
        raise InputError(f"The covariates {listing(table.columns)} are empty for every curve.")
    whole = 100 if totals.median() > 10 else 1
    faults = {
        "must be numbers that are not negative": (~empty & ~(numbers >= 0)).any(axis=1),
        "must fill a row or leave it empty (write 0 for no share)": (
            empty.any(axis=1) & ~empty.all(axis=1)
        ),
        "must sum to 1 in every row, or to 100 in every row": (totals / whole - 1).abs()
        > _ROUNDING,
    }
    for rule, broken in faults.items():
        if broken.any():
            raise InputError(
                f"The known shares in {listing(table.columns)} {rule}. Correct those of: "
                f"{listing(broken.index[broken])}."
            )
    return numbers
