"""Keeping only the rows that `where` asks for."""

from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data.names import fold, gist, label, listing
from cafmmm.data.reading.options import SAME_OR_NOT, Hints
from cafmmm.data.reading.table import rough_numbers
from cafmmm.errors import InputError


def matching(cells: Any, column: str, options: Hints, notes: list[str]) -> np.ndarray:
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
