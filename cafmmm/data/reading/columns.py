"""Reading ids and covariates: beside the curves, or from a second table that is joined to them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Set
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data.arrays import as_text
from cafmmm.data.limits import check_limit
from cafmmm.data.names import fold, gist, label, listing
from cafmmm.data.reading.draft import Draft
from cafmmm.data.reading.numbers import parse_numbers, refuse_missing_codes
from cafmmm.data.reading.options import SAME_OR_NOT, Hints, option
from cafmmm.data.reading.roles import id_columns, other_columns, without_row_numbers
from cafmmm.data.reading.table import MISSING, Table
from cafmmm.data.tables import unprotect
from cafmmm.errors import InputError

# A leading zero, or an apostrophe put there by `write_table`, marks digits as a label.
_CODE = re.compile(r"0\d+$|'")


def identify(table: Table, key: list[int], options: Hints) -> tuple[np.ndarray, pd.DataFrame]:
    """The number of each row's id, and for each id the text of its columns `key`, by that id.

    Without a key, the rows are numbered from 1.
    """
    keys, is_plain = pd.DataFrame(index=range(len(table.cells))), table.matrix is None
    for j in key:
        if (empty := table.cells[:, j] == "").any():
            raise InputError(
                f"There is no id in {table.where(int(empty.argmax()))}. Fill it in on every row, "
                f"remove the row, or name another column with {option('id', 'NAME')}."
            )
        texts = _labels(table, j, options, set()) if is_plain else as_text(table.cells[:, j])
        keys[table.header[j]] = pd.Series(texts, dtype=object)
    owner = keys.groupby(list(keys), sort=False).ngroup().to_numpy() if key else keys.index.values
    keys = keys.iloc[np.unique(owner, return_index=True)[1]]
    check_limit("curves", len(keys))
    return owner, keys.set_axis(list(map("_".join, keys.to_numpy())) if key else as_text(owner + 1))


def group_rows(table: Table, key: list[int]) -> np.ndarray:
    """For each row, the number of its combination of cells in the columns `key`."""
    codes = np.zeros(len(table.cells), dtype=np.int64)
    for j in key:
        codes = pd.factorize(codes * len(codes) + pd.factorize(table.cells[:, j])[0])[0]
    return codes


def telling_column(table: Table, codes: np.ndarray, taken: list[int]) -> int | None:
    """If `codes` repeat, the column that tells their rows apart with the fewest values."""
    others = other_columns(table, taken) if len(pd.unique(codes)) < len(codes) else []
    own = {j: group_rows(table, [j]) for j in others}
    telling = [j for j in others if len(pd.unique(codes * len(codes) + own[j])) == len(codes)]
    return min(telling, key=lambda j: own[j].max(), default=None)


def repeat_error(
    table: Table, codes: np.ndarray, key: list[int], axes: list[int], values: list[int], end: str
) -> InputError:
    """For two rows with one code: that of an id and, in a long table, of a point."""
    second = int(pd.Index(codes).duplicated().argmax())
    first, fix = int((codes == codes[second]).argmax()), ""
    if (j := telling_column(table, codes, key + axes + values)) is not None:
        name = table.header[j]
        fix = (
            f"If {name!r} tells the curves apart, give {option('id', table.names([*key, j]))}, or "
            f"keep one kind with {option('where', {name: label(table.cells[first, j])})}. "
        )
    at = f" at t = {', '.join(map(label, table.cells[second, axes]))}" if axes else ""
    return InputError(
        f"The id {listing(table.cells[second, key])} is repeated{at} in {table.where(second)}, "
        f"after {table.unit} {table.lines[first]}. {fix}{end}"
    )


def read_covariates(
    table: Table, columns: list[int], owner: np.ndarray, ids: pd.Index, options: Hints
) -> dict[str, np.ndarray]:
    """One value of each column for each of `ids`; row r belongs to `ids[owner[r]]`."""
    covariates = {}
    for j in columns:
        name, values = table.header[j], _typed(table, j, options)
        known = np.flatnonzero(~pd.isna(values))
        each = np.full(len(ids), None if values.dtype == object else np.nan, dtype=values.dtype)
        each[owner[known]] = values[known]
        if (differs := values[known] != each[owner[known]]).any():
            row = known[differs.argmax()]
            raise InputError(
                f"{name!r} varies within the id {ids[owner[row]]!r}: it is {label(values[row])!r} "
                f"in {table.where(row)} and {label(each[owner[row]])!r} further down. A covariate "
                f"has one value for each curve. Leave it out with {option('ignore', name)}, or, if "
                f"it tells curves apart, add it to the id, as in {option('id', ['id', name])}."
            )
        whole = each.dtype == float and (np.abs(each) < 2**53).all() and not (each % 1).any()
        covariates[name] = each.astype(np.int64) if whole else each
    return covariates


def _typed(table: Table, j: int, options: Hints) -> np.ndarray:
    """A covariate as floats, or as text with None where it is missing."""
    name, cells = table.header[j], table.cells[:, j]
    declared = {fold(text) for text in ("", *options.missing)}
    is_factor = fold(name) in map(fold, options.factors)
    if table.matrix is not None:  # Arrays say themselves what is text and what is missing.
        gaps = [fold(label(cell)) in declared for cell in cells] if options.missing else cells == ""
        values = np.where(gaps, np.array(None), cells)
        return as_text(values) if is_factor else values
    if is_factor:
        return _labels(table, j, options, declared)
    codes, distinct = pd.factorize(cells)
    values, words = parse_numbers(distinct, table, options)
    is_code = any(isinstance(cell, str) and _CODE.match(cell) for cell in distinct)
    if is_code and not words.any():
        table.notes.append(f"{name!r} has leading zeros, so it was read as a factor.")
    elif not words.any():
        refuse_missing_codes(values, f"The values of {name!r}", options)
        return values[codes]
    elif not is_code and np.isfinite(values).sum() > words.sum():
        row = int(words[codes].argmax())
        raise InputError(
            f"{name!r} holds numbers, but also {cells[row]!r:.60} in {table.where(row)}. Correct "
            f"it, mark it as missing with {option('missing', cells[row][:60])}, or read the column "
            f"as a factor with {option('factors', name)}."
        )
    return _labels(table, j, options, MISSING | declared)


def _labels(table: Table, j: int, options: Hints, absent: Set[str]) -> np.ndarray:
    """A column as text, with None for the spellings in `absent`."""
    codes, distinct = pd.factorize(table.cells[:, j])
    texts: list[Any] = [unicodedata.normalize("NFC", label(cell)) for cell in distinct]
    texts = [None if fold(text) in absent else text for text in texts]
    texts = [text and unprotect(text) for text in texts] if table.delimiter else texts
    spellings: dict[str, Counter[str]] = {}
    for text, count in zip(texts, np.bincount(codes), strict=True):
        if text is not None:
            spellings.setdefault(gist(text), Counter())[text] += count
    clash = next((counts for counts in spellings.values() if len(counts) > 1), None)
    if clash and options.letter_case is None:
        raise InputError(
            f"{table.header[j] or 'The id'!r} in {table.name} has {listing(clash)}, which differ "
            f"only by letter case, a non-breaking space or a final point. {SAME_OR_NOT}"
        )
    if clash and options.letter_case == "merge":
        texts = [text and spellings[gist(text)].most_common(1)[0][0] for text in texts]
    return np.array(texts, dtype=object)[codes]


def join_covariates(draft: Draft, table: Table, options: Hints) -> None:
    """Add the columns of `table` to `draft`. A curve without a row gets missing values."""
    table = without_row_numbers(table, Hints(), needed=options.join != "position")
    key = [] if options.join == "position" else _key(draft.keys, table)
    owner, offered = identify(table, key, options)
    if not key and len(offered) != len(draft.keys):
        raise InputError(
            f"There are {len(draft.keys)} curves but {len(owner)} rows in {table.name}, so they "
            "cannot be joined by position. Give one row for each curve, or ids in both tables."
        )
    rows = _rows(draft.keys, offered, table, options) if key else owner
    columns = read_covariates(table, other_columns(table, key), owner, offered.index, options)
    table.notes.append(f"Covariates from {table.name} were joined by {options.join or 'id'}.")
    draft.notes += table.notes
    for name, values in columns.items():
        joined = pd.Series(values).reindex(rows).to_numpy()
        own = draft.covariates.get(name, joined)
        if not ((own == joined) | (pd.isna(own) & pd.isna(joined))).all():
            raise InputError(
                f"{name!r} is both beside the curves and in {table.name}, with different values. "
                f"Rename or remove one, or leave out both with {option('ignore', name)}."
            )
        draft.covariates[name] = joined


def _key(keys: pd.DataFrame, table: Table) -> list[int]:
    """The columns of ids. With ids made of a person and a side, the covariates may be by person."""
    key = [table.find(one) for one in keys if one and table.has(one)] or id_columns(table, Hints())
    # An unnamed column of numbers is trusted only if it holds exactly the ids of the curves.
    labels = set(map(label, table.cells[:, key[0]])) if key and not table.header[key[0]] else {""}
    if keys.empty or not key or (all(map(str.isdigit, labels)) and labels != set(keys.index)):
        lacking = "The curves have no" if keys.empty else f"{table.name} has no column of"
        in_order = f", or give {option('join', 'position')} if its rows are in the curves' order"
        raise InputError(
            f"{lacking} ids, and rows are never matched by position unasked. Give the curves and "
            f"{table.name} a column 'id'{in_order * (len(table.cells) == len(keys))}."
        )
    return key


def _rows(keys: pd.DataFrame, others: pd.DataFrame, table: Table, options: Hints) -> np.ndarray:
    """For each curve, the position of its id among the `others`, or -1."""

    def loose(one: str) -> str:
        """An id as a spreadsheet may have rewritten it, and without the 'sub-' of BIDS."""
        text = one if options.letter_case == "keep" else fold(one)
        return re.sub(r"^0*(\d+)(\.0)?$", r"\1", re.sub(r"^sub(-|_?(?=\d))", "", text))

    shared, offered = [name for name in keys if name and table.has(name)], others.index
    wanted = pd.Index(map("_".join, keys[shared].to_numpy())) if shared else keys.index
    rows, theirs, ours = offered.get_indexer(wanted), offered.map(loose), wanted.map(loose)
    if (rows < 0).any() and theirs.is_unique and ours.nunique() == wanted.nunique():
        exact, rows = rows, theirs.get_indexer(ours)
        if len(changed := np.flatnonzero(rows != exact)):
            table.notes.append(
                f"{len(changed)} ids were matched despite letter case, leading zeros or 'sub-', "
                f"such as {wanted[changed[0]]!r} with {offered[rows[changed[0]]]!r}."
            )
    if (rows < 0).all():
        raise InputError(
            f"No id in {table.name} ({listing(offered, 3)}) is among those of the curves "
            f"({listing(wanted, 3)}). Write them alike in both tables."
        )
    if len(absent := keys.index[rows < 0]):
        table.notes.append(f"{table.name} has no row for {listing(absent, None)}.")
    if len(unused := offered.delete(rows[rows >= 0])):
        table.notes.append(f"These ids in {table.name} have no curve: {listing(unused)}.")
    return rows
