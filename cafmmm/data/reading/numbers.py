"""Numbers and missing values, however they are spelled."""

import re

import numpy as np
import pandas as pd

from cafmmm.data.reading.options import Hints, option
from cafmmm.data.reading.table import MISSING, Table
from cafmmm.errors import InputError

# Among words, these may be levels in their own right.
_MISSING_NUMBER = MISSING | {"none", "missing", "nil"}
_MISSING_CODES = (-99999, -9999, -999, -99, 999, 9999, 99999)

_LEAD = r"^[-+]?[1-9]\d{0,2}"
# For each mark: cells in which it may be a decimal mark or may group thousands ...
_AMBIGUOUS = {mark: re.compile(rf"{_LEAD}[{mark}]\d{{3}}$", re.M) for mark in ".,"}
# ... cells in which it can only group thousands ...
_GROUPING = {
    mark: re.compile(
        rf"{_LEAD}(?:(?:[{mark}]\d{{3}})+[{other}]\d+|(?:[{mark}]\d{{3}}){{2,}})$", re.M
    )
    for mark, other in (".,", ",.")
}
# ... and cells in which it can only be a decimal mark.
_DECIMAL = {
    mark: re.compile(rf"(?!{_AMBIGUOUS[mark].pattern})^[-+]?\d*[{mark}]\d+(?:[eE][-+]?\d+)?$", re.M)
    for mark in ".,"
}
_SPACES = " '\u00a0\u2009\u202f\u2019"
_SPACED = re.compile(rf"{_LEAD}(?:[{_SPACES}]\d{{3}})+(?:[.,]\d+)?$", re.M)
_SAMPLE_CELLS = 20_000


def parse_numbers(cells: np.ndarray, table: Table, options: Hints) -> tuple[np.ndarray, np.ndarray]:
    """`cells` of `table` as floats with NaN where missing, and a mask of those that are words."""
    flat = cells.ravel()
    is_text = np.fromiter((isinstance(cell, str) for cell in flat), bool, len(flat))
    values, words = np.empty(len(flat)), np.zeros(len(flat), dtype=bool)
    values[~is_text] = flat[~is_text]
    codes, texts = pd.factorize(flat[is_text])
    missing = _MISSING_NUMBER | {text.lower() for text in options.missing}
    absent = np.fromiter((text.lower() in missing for text in texts), bool, len(texts))
    parsed = np.full(len(texts), np.nan)
    if not absent.all():
        parsed[~absent] = [_float(text) for text in _plain(texts[~absent], table, options)]
    values[is_text], words[is_text] = parsed[codes], (np.isnan(parsed) & ~absent)[codes]
    values[np.isin(values, [_float(code) for code in options.missing])] = np.nan
    return values.reshape(cells.shape), words.reshape(cells.shape)


def read_numbers(table: Table, columns: list[int], options: Hints, are_y: bool) -> np.ndarray:
    """(rows, len(columns)) floats from columns that must hold numbers, with NaN where missing."""
    cells = table.cells[:, columns]
    values, words = parse_numbers(cells, table, options)
    if (bad := words | np.isinf(values)).any():
        row, j = np.argwhere(bad)[0]
        raise InputError(
            f"{cells[row, j]!r:.60} in {table.where(row)}, under {table.header[columns[j]]!r}, is "
            f"not a finite number. Correct it or, if it marks a gap, say so with "
            f"{option('missing', str(cells[row, j])[:60])}."
        )
    if are_y:
        refuse_missing_codes(values, f"The values in {table.name}", options)
    return values


def refuse_missing_codes(values: np.ndarray, what: str, options: Hints) -> None:
    """Stop at a value such as -999 that lies far from all the others."""
    coded = np.isin(values, _MISSING_CODES)
    if options.missing or not coded.any():
        return
    others = values[~coded & ~np.isnan(values)]
    if len(np.unique(others)) < 2:
        return
    for code in np.unique(values[coded]):
        if abs(code) > 5 * np.abs(others).max() or code < 0 <= others.min():
            raise InputError(
                f"{what} include {code:g}, far from the rest ({others.min():g} to "
                f"{others.max():g}). If it marks a missing value, give "
                f"{option('missing', f'{code:g}')}; if it is real, give {option('missing', 'NA')}."
            )


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def _plain(texts: np.ndarray, table: Table, options: Hints) -> list[str]:
    """The cells in Python's spelling. They are joined so that each pattern runs only once."""
    # Python would read 1_000 as a number.
    text = "\n".join(t.replace("\n", "?") for t in texts).replace("_", "?")
    text = re.sub("[\u2212\uff0d]", "-", text)
    grouping = [mark for mark in ".," if _groups_thousands(mark, text, table, options)]
    for mark in ".,":
        for pattern in (_GROUPING[mark], _AMBIGUOUS[mark])[: 1 + (mark in grouping)]:
            text = _remove(mark, pattern, text)
    return _remove(_SPACES, _SPACED, text).replace(",", ".").split("\n")


def _remove(characters: str, pattern: re.Pattern[str], text: str) -> str:
    """Take `characters` out of the cells that match `pattern`."""
    if not any(character in text for character in characters):
        return text
    deletion = str.maketrans("", "", characters)
    return pattern.sub(lambda cell: cell[0].translate(deletion), text)


def _groups_thousands(mark: str, text: str, table: Table, options: Hints) -> bool:
    """Whether `mark` groups thousands in cells such as 1,234; refused when nothing shows it."""
    example = mark in text and _AMBIGUOUS[mark].search(text)
    if not example:
        return False
    if options.decimal:
        return mark != options.decimal
    other = "," if mark == "." else "."
    sample = [*table.header, *table.cells.flat[:_SAMPLE_CELLS]]
    context = "\n".join(cell for cell in sample if isinstance(cell, str))
    for evidence in (text, context):
        if _DECIMAL[mark].search(evidence) or _GROUPING[other].search(evidence):
            return False
        if _GROUPING[mark].search(evidence):
            return True
        if _DECIMAL[other].search(evidence):
            break
    else:
        # Counts saved with semicolons may be 548 and 1.548; otherwise a point is a point.
        if mark == "." and not (table.delimiter == ";" and re.search(r"^\d{3}$", text, re.M)):
            return False
    raise InputError(
        f"{example[0]!r} in {table.name} could be {example[0].replace(mark, '.')} or "
        f"{example[0].replace(mark, '')}. Give the decimal mark: {option('decimal', mark)} for "
        f"the first, {option('decimal', other)} for the second."
    )
