"""The kinds of evidence for a reading of a table, and the weight of each.

docs/files.md states them. A weight of 3 settles a question that nothing else bears on.
"""

import re
from typing import NamedTuple

import numpy as np

from cafmmm.data.names import label, listing
from cafmmm.data.reading.points.dates import is_time
from cafmmm.data.reading.points.spellings import Label, is_regular, split_label
from cafmmm.data.reading.roles import (
    CURVE_PREFIXES,
    POINT_PREFIXES,
    axis_weight,
    bare,
    candidates,
    distinct_words,
)
from cafmmm.data.reading.table import SAMPLE, Table, looks_numeric, rough_numbers


class Sign(NamedTuple):
    """One piece of evidence. A negative weight speaks against the reading."""

    weight: float
    words: str


def of_header(table: Table, families: list[dict[int, Label]]) -> Sign:
    """Names: whether those of the largest family spell points, as X6.5 does, or curves, as A1."""
    grid = families[0] if families else {}
    words = f"the names {listing(table.names(grid), 3)} spell points"
    texts = [parts.number for parts in grid.values()]
    if not all(map(str.isdigit, texts)):  # Dates name days of recording as often as points.
        return Sign(1 if is_time(texts[0]) and ":" not in texts[0] else 4, words)
    if not grid:
        return Sign(-4, words)
    (prefix, _, suffix), numbers = next(iter(grid.values())), np.array(texts, dtype=float)
    wells = re.fullmatch("[A-E]", prefix) and numbers.max() <= 24  # But A260 is an absorbance.
    counts, padded = (np.diff(numbers) == 1).all(), any(re.match(r"0\d", text) for text in texts)
    if prefix and (wells or families[1:] or re.fullmatch(CURVE_PREFIXES, bare(prefix))):
        weight = -2
    elif not re.fullmatch(f"({POINT_PREFIXES})?", bare(prefix)):
        weight = -padded
    elif re.fullmatch("[xv]?|col|var", bare(prefix)) and not axis_weight(suffix):
        weight = 2 - (counts and numbers[0] <= 1)  # Programs number any columns like that.
    else:
        weight = 3
    stepped = len(numbers) > 2 and not counts and is_regular(numbers)
    return Sign(max(weight, 0) + 2 if stepped else weight, words)


def of_ids(table: Table) -> Sign:
    """Ids: whether a column labels the rows, by its name or with words or codes."""
    named = candidates(table, "id")
    j = named[0] if named else 0
    cells, words = table.cells[:, j], f"{table.header[j] or 'the first column'!r} holds ids"
    if len(set(cells)) < len(cells):
        return Sign(2 * bool(named), words)
    if distinct_words(cells) and not holds_points(cells):
        return Sign(6, words)
    if not all(label(cell).isdigit() for cell in cells[:SAMPLE]):
        return Sign(-2 * (not table.header[j] and looks_numeric(cells[-1])), words)
    padded = label(cells[0]).startswith("0") and label(cells[0]).strip("0")
    return Sign(3 if named or (padded and not axis_weight(table.header[j])) else 0, words)


def holds_points(cells: np.ndarray) -> bool:
    """Whether cells are distinct points, such as 6, X6 or 30 s, apart from a few names of rows."""
    sample, own = cells[-SAMPLE:], f"({POINT_PREFIXES})?"

    def is_point(cell: object) -> bool:
        if looks_numeric(cell) or is_time(cell):
            return True
        parts = split_label("".join(str(cell).split()))
        return bool(parts and re.fullmatch(own, bare(parts.prefix)))

    last = is_point(sample[-1]) and is_point(sample[-2:][0]) and len(sample) < 20
    return (last or 2 * sum(map(is_point, sample)) >= len(sample)) and len(set(cells)) == len(cells)


def of_order(table: Table, j: int) -> Sign:
    """Order: whether a column rises or falls, and in steps that ids and row numbers do not take."""
    cells = table.cells[:, j]
    words, points = f"{table.header[j] or 'the first column'!r} is in order", numbers_in(cells)
    if is_time(cells[-1]):
        return Sign(1, words)
    if len(points) < 3 or np.isnan(points).any():
        return Sign(0, words)
    if not is_monotone(points):
        return Sign(-1 if is_regular(np.sort(points)) else -3, words)
    beneath_covariates = len(points) < len(cells)
    return Sign(1 - counts_rows(cells) + 2 * bool((points % 1).any() or beneath_covariates), words)


def numbers_in(cells: np.ndarray) -> np.ndarray:
    """The numbers of a column from the first one on, with NaN for anything else."""
    values = rough_numbers(cells)
    return values[np.isfinite(values).argmax() :]


def is_monotone(points: np.ndarray) -> bool:
    """Whether three or more points only rise or only fall."""
    return len(points) > 2 and bool((np.diff(points) > 0).all() or (np.diff(points) < 0).all())


def counts_rows(cells: np.ndarray) -> bool:
    """Whether a column counts from 0 or 1."""
    points = numbers_in(cells)
    return points[0] in (0, 1) and bool((np.diff(points) == 1).all())


def smoothness(curves: np.ndarray) -> float:
    """Smoothness, up to 4: how much more alike neighbours in a row are than in a random order.

    For n points in a random order, the correlation of neighbours has an SD of about 1 / sqrt(n).
    Curves resemble each other, so together they count as no more than one. From ten points on,
    rough values count against a reading.
    """
    y = np.ma.masked_invalid(curves[:SAMPLE, :SAMPLE])
    if (size := y.shape[1]) < 3 or not y.any():
        return 0
    y = y / np.abs(y).max()
    # Von Neumann's ratio of each curve, on a scale on which the smoothest curve has 1.
    ratio = np.ma.mean(np.ma.diff(y) ** 2, axis=1) / y.var(axis=1, ddof=1)
    alike = (2 - ratio.compressed()) / (2 * np.cos(np.pi / size))
    return float(np.clip(alike.mean() * np.sqrt(size) - 1, -(size > 9), 4)) if len(alike) else 0
