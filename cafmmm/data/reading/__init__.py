"""Reading curves from files and tables."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data.curves import Curves


def read_curves(
    source: Any, *, covariates: Any = None, id: Any = None, t: Any = None, y: Any = None
) -> Curves:
    """Curves from a clean wide or long CSV file or DataFrame."""
    id, y = id or "id", y or "y"
    in_memory = isinstance(source, pd.DataFrame)
    table = source if in_memory else pd.read_csv(source, dtype={id: str})
    name = "DataFrame" if in_memory else Path(source).name
    if y in table:
        axes = [t] if isinstance(t, str) else t or [c for c in ("t", "t1", "t2") if c in table]
        groups = [group for _, group in table.groupby(id, sort=False)]
        values = [group[y].to_numpy() for group in groups]
        points: Any = [group[axes].to_numpy() for group in groups]
        rest = table.drop_duplicates(id).drop(columns=[*axes, y])
    else:
        numbers = pd.to_numeric(table.columns, errors="coerce").to_numpy(dtype=float)
        grid = np.isfinite(numbers)
        values, points, rest = (
            list(table.loc[:, grid].to_numpy()),
            numbers[grid],
            table.loc[:, ~grid],
        )
    rest = rest.set_index(id)
    if covariates is not None:
        other = covariates if isinstance(covariates, pd.DataFrame) else pd.read_csv(covariates)
        rest = rest.rename(index=str).join(other.set_index(id).rename(index=str))
    return Curves.from_arrays(values, points, rest, ids=rest.index, source=name)
