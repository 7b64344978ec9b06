"""Delimited text files, from their bytes."""

import codecs
import csv
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from charset_normalizer import from_bytes

from cafmmm.data.limits import check_limit
from cafmmm.data.names import listing
from cafmmm.data.reading.formats.headers import Row
from cafmmm.data.reading.formats.rows import HEAD_ROWS, table_from_rows
from cafmmm.data.reading.options import Alarm, Hints, option
from cafmmm.data.reading.points.spellings import split_label
from cafmmm.data.reading.table import Table, check_cells, looks_numeric
from cafmmm.errors import InputError

_DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
_DECLARED = re.compile(r'"?sep=(.)"?$', re.M)  # Excel's first line.
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
# A smaller file is read in seconds anyway, and is then held to the limits by exact counts.
_LARGE_FILE = 10_000_000
_MARKED = ["utf_8", "utf_16", "utf_32"]
# Of those that fit equally well, the first is taken.
_UNMARKED = "cp1252 cp1250 cp1251 cp1253 cp932 cp949 gbk utf_16_le utf_16_be"


def read_text(data: bytes, name: str, options: Hints) -> Table:
    """The table in the bytes of a text file."""
    notes: list[str] = []
    text = decode(data, name, options.encoding, notes).rstrip("\x1a")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if declared := _DECLARED.match(text):
        text = text[declared.end() :]
    given = options.delimiter or (declared and declared[1])
    given = given or max([*_DELIMITERS.values(), "\u00a0"], key=lambda one: _yield(text, one))
    delimiter = {**_DELIMITERS, "\\t": "\t"}.get(given, given)
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise InputError(f"delimiter must be one character, 'tab' or 'space', not {given!r}.")
    if len(text) > _LARGE_FILE:  # Refused from a count of its lines, before it is split into cells.
        header = max(_head(text, delimiter), key=len)
        rows = text.count("\n") - text.count("\n\n") - 1
        points = sum(split_label(cell) is not None for cell in header)
        wide = points > max(4, len(header) / 2)
        check_limit("curves", rows * wide)
        check_limit("points", rows * points * wide)
        check_cells(rows, len(header))
    return table_from_rows(_rows(text, name, delimiter), name, options, notes, delimiter)


def _reader(text: str, delimiter: str) -> Any:
    lines = (match[0] for match in _LINE.finditer(text))
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _rows(text: str, name: str, delimiter: str) -> Iterator[Row]:
    reader, first = _reader(text, delimiter), 1
    try:
        for cells in reader:
            # A quote that is never closed swallows the rows that follow it.
            inside = "".join(cells).split("\n")[1:] if reader.line_num > first else ()
            if inside and max(line.count(delimiter) for line in inside) >= max(len(cells) - 1, 2):
                raise csv.Error("a quote is not closed")
            yield first, list(map(str.strip, cells))
            first = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"Cannot split line {first} of {name} into cells: {error}. Check its quotes, or give "
            f"the separator, as in {option('delimiter', ';')}."
        ) from error


def _head(text: str, delimiter: str) -> list[list[str]]:
    return list(islice(_reader(text[:130_000], delimiter), HEAD_ROWS))  # csv's longest cell.


def _yield(text: str, delimiter: str) -> tuple[float, float]:
    """The numbers and the rows that a separator gives. `csv.Sniffer` trips over decimal commas."""
    rows = [cells for cells in _head(text, delimiter) if len(cells) > 1]
    weight = 0.51 if delimiter in " \u00a0" else 1  # These also occur inside cells.
    found = sum(looks_numeric(cell.strip()) for cells in rows for cell in cells)
    return weight * (found + len(rows)), weight * len(rows)


def decode(data: bytes, name: str, encoding: str | None, notes: list[str]) -> str:
    """The text in Unicode, else in `encoding`, else in the code page that fits best."""
    try:
        tried = _MARKED + ([codecs.lookup(encoding).name] if encoding else _UNMARKED.split())
    except LookupError as error:
        raise InputError(f"Unknown encoding {encoding!r}; try 'cp1252' or 'utf-16'.") from error
    tried = [codecs.lookup(one).name for one in tried]
    fits = sorted(
        (codec != "utf-8", match.chaos, tried.index(codec), str(match))
        for match in from_bytes(data, cp_isolation=tried, threshold=1e9, preemptive_behaviour=False)
        for codec in (codecs.lookup(one).name for one in match.could_be_from_charset)
        if "\0" not in str(match) and (not codec.endswith(("-le", "-be")) or "\n" in str(match))
    )
    if not fits:
        raise InputError(
            f"{name} is not a text file in {encoding or 'a usual encoding'}. Save it as CSV in "
            "UTF-8, or as xlsx, Parquet, netCDF, npz, rds or mat."
        )
    _, chaos, place, text = fits[0]
    if tried[place].startswith(("cp", "gbk")) and not encoding:
        words = dict.fromkeys(re.findall(r"\w{0,20}[^\0-\x7f]+\w*", text[:100_000]))
        rivals = [tried[k] for _, own, k, other in fits if own == chaos and other != text]
        note = (
            f"{name} is not UTF-8 and was read as {tried[place]}, which gives {listing(words, 4)}. "
            f"If that is misspelled, give {option('encoding', [*rivals, 'cp1250'][0])} or the like."
        )
        notes.append(Alarm(note) if rivals else note)
    return text.replace("\ufeff", "")
