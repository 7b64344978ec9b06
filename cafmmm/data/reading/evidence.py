"""The kinds of evidence for a reading of a table, and the weight of each.

docs/files.md states them. A weight of 3 settles a question that nothing else bears on, and a
negative one speaks against the reading.
"""

import re

import numpy as np

from cafmmm.data.names import label
from cafmmm.data.reading.points.spellings import Label, is_regular, split_label
from cafmmm.data.reading.points.times import is_point, is_time
from cafmmm.data.reading.roles import CURVE_PREFIXES, POINT_PREFIXES, axis_weight, bare, candidates
from cafmmm.data.reading.table import SAMPLE, Table, distinct_words, looks_numeric, rough_numbers


def of_header(families: list[dict[int, Label]]) -> float:
    """Names: whether those of the largest family spell points, as X6.5 does, or curves, as A1."""
    if not families:
        return -4
    (prefix, _, suffix), *_ = labels = list(families[0].values())
    if not all(map(str.isdigit, texts := [parts.number for parts in labels])):
        # Dates name days of recording as often as points.
        return 1 if is_time(texts[0]) and ":" not in texts[0] else 4
    counts = (np.diff(numbers := np.array(texts, dtype=float)) == 1).all()
    wells = re.fullmatch("[A-E]", prefix) and numbers.max() <= 24  # But A260 is an absorbance.
    if prefix and (wells or families[1:] or re.fullmatch(CURVE_PREFIXES, bare(prefix))):
        weight = -2
    elif not re.fullmatch(f"({POINT_PREFIXES})?", bare(prefix)):
        weight = -any(re.match(r"0\d", text) for text in texts)
    elif re.fullmatch("[xv]?|col|var", bare(prefix)) and not axis_weight(suffix):
        weight = 2 - counts  # Programs number any columns like that, and labs their samples.
    else:
        weight = 3
    stepped = len(numbers) > 2 and not counts and is_regular(numbers)
    return max(weight, 0) + 2 if stepped else weight


def of_ids(table: Table) -> float:
    """Ids: whether a column labels the rows, by its name or with words or codes."""
    named = candidates(table, "id")
    cells, name = table.cells[:, (j := min(named, default=0))], table.header[j]
    if len(set(cells)) < len(cells):
        return 2 * bool(named)
    if distinct_words(cells) and not holds_points(cells):
        return 6
    if not all(label(cell).isdigit() for cell in cells[:SAMPLE]):
        return -2 * (not name and looks_numeric(cells[-1]))
    return 3 if named or (re.match("0+[1-9]", label(cells[0])) and not axis_weight(name)) else 0


def holds_points(cells: np.ndarray) -> bool:
    """Whether cells are distinct points, such as 6, X6 or 30 s, apart from a few names of rows."""
    own = re.compile(f"({POINT_PREFIXES})?").fullmatch
    labels = [(cell, split_label("".join(str(cell).split()))) for cell in cells[-SAMPLE:]]
    points = [is_point(cell) or bool(parts and own(bare(parts.prefix))) for cell, parts in labels]
    enough = np.mean(points) >= 0.5 or (all(points[-2:]) and len(points) < 20)
    return bool(enough) and len(set(cells)) == len(cells)


def of_order(cells: np.ndarray) -> float:
    """Order: whether a column rises or falls, and in steps that ids and row numbers do not take."""
    if len(points := numbers_in(cells)) < 3 or np.isnan(points).any():
        return is_time(cells[-1])
    if not is_monotone(points):
        return -1 if is_regular(np.sort(points)) else -3
    beneath_covariates = len(points) < len(cells)
    return 1 - is_count(points) + 2 * bool((points % 1).any() or beneath_covariates)


def numbers_in(cells: np.ndarray) -> np.ndarray:
    """The numbers of a column from the first one on, with NaN for anything else."""
    values = rough_numbers(cells)
    return values[np.isfinite(values).argmax() :]


def is_monotone(points: np.ndarray, least: int = 3) -> bool:
    """Whether there are at least so many points, which only rise or only fall."""
    rises, falls = points[1:] > points[:-1], points[1:] < points[:-1]
    return len(points) >= least and bool(rises.all() or falls.all())


def is_count(cells: np.ndarray) -> bool:
    """Whether cells count from 0 or 1."""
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
