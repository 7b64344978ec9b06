"""A plain-text account of a set of curves."""

from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data.arrays import levels_in
from cafmmm.data.names import listing


def summarise(curves: Any) -> str:
    """The text of `Curves.summary`, which passes itself."""
    axes = zip(curves.t_names, curves.t.reshape(len(curves.y), -1).T, strict=True)
    sections = {
        "Source": [curves.source],
        "Curves": [f"{len(curves)}, with ids {listing(curves.ids, 4)}"],
        "Grid": [_axis(name, pd.unique(points)) for name, points in axes],
        "Variables": [listing(curves.t_labels)] if curves.t_labels else [],
        "Gaps": [_gaps(np.diff(curves.offsets), len(curves.grid()))],
        "Values": [f"{curves.y_name}: {len(curves.y)} {_span(curves.y)}"],
        "Covariates": [_covariate(column) for _, column in curves.covariates.items()] or ["none"],
        "Notes": list(curves.notes),
    }
    lines = [
        f"{'' if position else title:<12}{text}"
        for title, texts in sections.items()
        for position, text in enumerate(texts)
    ]
    # Control characters in a name could otherwise drive the terminal.
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)


def _span(values: np.ndarray | pd.Series) -> str:
    return f"from {values.min():g} to {values.max():g}"


def _axis(name: str, points: np.ndarray) -> str:
    steps = np.diff(np.sort(points))
    even = len(steps) > 0 and np.allclose(steps, steps.mean(), rtol=1e-3, atol=0)
    spacing = f", in steps of {steps.mean():g}" if even else ""
    return f"{name}: {len(points)} points {_span(points)}{spacing}"


def _gaps(counts: np.ndarray, grid_size: int) -> str:
    lacking = np.maximum(grid_size - counts, 0)
    if not lacking.any():
        return "none"
    return (
        f"{lacking.sum()} in {np.count_nonzero(lacking)} of the curves; "
        f"a curve has {counts.min()} to {counts.max()} points (median {np.median(counts):g})"
    )


def _covariate(column: pd.Series) -> str:
    known = column.dropna()
    if known.empty:
        return f"{column.name}: always missing"
    if pd.api.types.is_numeric_dtype(column):
        kind = f"number {_span(known)}"
    else:
        kind = f"factor with levels {listing(levels_in(column), 6)}"
    missing = f" ({len(column) - len(known)} missing)" if len(known) < len(column) else ""
    return f"{column.name}: {kind}{missing}"
