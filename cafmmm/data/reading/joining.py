"""Covariates from a second table, joined by id or, if asked, by position."""

import re

import numpy as np
import pandas as pd

from cafmmm.data.names import fold, label, listing
from cafmmm.data.reading.columns import identify, joined_ids, read_covariates
from cafmmm.data.reading.draft import Draft
from cafmmm.data.reading.options import Hints, option
from cafmmm.data.reading.roles import id_columns, other_columns, without_row_numbers
from cafmmm.data.reading.table import Table
from cafmmm.errors import InputError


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
    wanted = pd.Index(joined_ids(keys[shared])) if shared else keys.index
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
