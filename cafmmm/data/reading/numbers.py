"""Numbers and missing values, however they are spelled."""

import re
from functools import partial
from itertools import repeat

import numpy as np
import pandas as pd

from cafmmm.data.reading.options import Hints, option
from cafmmm.data.reading.table import MISSING, Table, as_float
from cafmmm.errors import InputError

# Among words, these may be levels in their own right.
_MISSING_NUMBER = MISSING | {"none", "missing", "nil"}
_MISSING_CODES = (-99999, -9999, -999, -99, 999, 9999, 99999)

_LEAD = r"^[-+]?[1-9]\d{0,2}"
# With M for a point or a comma, and O for the other: cells in which M may be a decimal mark or may
# group thousands, in which it can only group them, and in which it can only be a decimal mark.
_AMBIGUOUS = rf"{_LEAD}[M]\d{{3}}$"
_GROUPING = rf"{_LEAD}(?:(?:[M]\d{{3}})+[O]\d+|(?:[M]\d{{3}}){{2,}})$"
_DECIMAL = rf"(?!{_AMBIGUOUS})^[-+]?\d*[M]\d+(?:[eE][-+]?\d+)?$"
_OTHER = {".": ",", ",": "."}
_SPACES = " '\u00a0\u2009\u202f\u2019"
_SPACED = rf"{_LEAD}(?:[M]\d{{3}})+(?:[.,]\d+)?$"


def parse_numbers(cells: np.ndarray, table: Table, options: Hints) -> tuple[np.ndarray, np.ndarray]:
    """`cells` of `table` as floats with NaN where missing, and a mask of those that are words."""
    flat = cells.ravel()
    is_text = np.fromiter(map(isinstance, flat, repeat(str)), bool, len(flat))
    values, words = np.empty(len(flat)), np.zeros(len(flat), dtype=bool)
    values[~is_text] = flat[~is_text]
    codes, texts = pd.factorize(flat[is_text])
    missing = _MISSING_NUMBER | {text.lower() for text in options.missing}
    absent = pd.Index(map(str.lower, texts), dtype=object).isin(missing)
    parsed = np.full(len(texts), np.nan)
    if not absent.all():
        parsed[~absent] = list(map(as_float, _plain(texts[~absent], table, options)))
    values[is_text], words[is_text] = parsed[codes], (np.isnan(parsed) & ~absent)[codes]
    values[np.isin(values, [as_float(code) for code in options.missing])] = np.nan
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
    coded = np.isin(values, () if options.missing else _MISSING_CODES)
    others = values[~coded & ~np.isnan(values)]
    for code in np.unique(values[coded]) if coded.any() and len(set(others)) > 1 else ():
        if abs(code) > 5 * np.abs(others).max() or code < 0 <= others.min():
            raise InputError(
                f"{what} include {code:g}, far from the rest ({others.min():g} to "
                f"{others.max():g}). If it marks a missing value, give "
                f"{option('missing', f'{code:g}')}; if it is real, give {option('missing', 'NA')}."
            )


def _cells(pattern: str, mark: str) -> re.Pattern[str]:
    return re.compile(pattern.replace("M", mark).replace("O", _OTHER.get(mark, "")), re.M)


def _plain(texts: np.ndarray, table: Table, options: Hints) -> list[str]:
    """The cells in Python's spelling. They are joined so that each pattern runs only once."""
    # Python would read 1_000 as a number.
    text = "\n".join(map(str.replace, texts, repeat("\n"), repeat("?"))).replace("_", "?")
    text = re.sub("[\u2212\uff0d]", "-", text)
    grouped = [(_AMBIGUOUS, mark) for mark in ".," if _groups_thousands(mark, text, table, options)]
    for pattern, marks in (*grouped, (_GROUPING, "."), (_GROUPING, ","), (_SPACED, _SPACES)):
        if any(mark in text for mark in marks):
            text = _cells(pattern, marks).sub(partial(_without, marks), text)
    return text.replace(",", ".").split("\n")


def _without(marks: str, cell: re.Match[str]) -> str:
    return re.sub(f"[{marks}]", "", cell[0])


def _groups_thousands(mark: str, text: str, table: Table, options: Hints) -> bool:
    """Whether `mark` groups thousands in cells such as 1,234; refused when nothing shows it."""
    example, other = mark in text and _cells(_AMBIGUOUS, mark).search(text), _OTHER[mark]
    if not example or options.decimal:
        return options.decimal == other
    sample = [*table.header, *table.cells.flat[:20_000]]
    for cells in (text, "\n".join(cell for cell in sample if isinstance(cell, str))):
        if _cells(_DECIMAL, mark).search(cells) or _cells(_GROUPING, other).search(cells):
            return False
        if _cells(_GROUPING, mark).search(cells):
            return True
        if _cells(_DECIMAL, other).search(cells):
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
