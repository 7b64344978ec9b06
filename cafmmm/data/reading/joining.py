"""Covariates from a second table, joined by id or, if asked, by position."""

import re
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data.names import fold, label, listing
from cafmmm.data.reading.columns import joined_ids, read_covariates, read_keys
from cafmmm.data.reading.draft import Draft
from cafmmm.data.reading.options import Hints, option
from cafmmm.data.reading.roles import id_columns, other_columns, without_row_numbers
from cafmmm.data.reading.table import Table
from cafmmm.errors import InputError


def join_covariates(draft: Draft, table: Table, options: Hints) -> None:
    """Add the columns of `table` to `draft`. A curve without a row gets missing values."""
    table = without_row_numbers(table, Hints(), needed=options.join != "position")
    key, owner, rows = list[int](), np.arange(len(table.cells)), np.arange(len(draft.ids))
    if options.join != "position":
        key, owner, offered, rows = _by_id(draft, table, options)
    elif len(owner) != len(rows):
        raise InputError(
            f"There are {len(rows)} curves but {len(owner)} rows in {table.name}, so they cannot "
            "be joined by position. Give one row for each curve, or a column of ids in both tables."
        )
    columns = read_covariates(
        table, other_columns(table, key), owner, offered if key else draft.ids, options
    )
    draft.notes += [
        *table.notes,
        f"Covariates from {table.name} were joined by {options.join or 'id'}.",
    ]
    for name, values in columns.items():
        joined = pd.Series(values).reindex(rows).to_numpy()
        own = draft.covariates.get(name, joined)
        if not ((own == joined) | (pd.isna(own) & pd.isna(joined))).all():
            raise InputError(
                f"{name!r} is both beside the curves and in {table.name}, with different values. "
                f"Rename or remove one, or leave out both with {option('ignore', name)}."
            )
        draft.covariates[name] = joined


def _by_id(draft: Draft, table: Table, options: Hints) -> tuple[list[int], Any, Any, np.ndarray]:
    """The columns of ids, the number of each row's id, those ids, and that of each curve or -1."""
    # With ids made of a person and a side, the covariates may be by person.
    shared = [
        name for name in ([] if draft.keys is None else draft.keys) if name and table.has(name)
    ]
    key = [table.find(name) for name in shared] or id_columns(table, Hints())
    # An unnamed column of numbers is trusted only if it holds exactly the ids of the curves.
    labels = set(map(label, table.cells[:, key[0]])) if key and not table.header[key[0]] else {""}
    if (
        draft.keys is None
        or not key
        or (all(map(str.isdigit, labels)) and labels != set(draft.ids))
    ):
        lacking = "The curves have no" if draft.keys is None else f"{table.name} has no column of"
        in_order = f", or give {option('join', 'position')} if its rows are in the curves' order"
        raise InputError(
            f"{lacking} ids, and rows are never matched by position unasked. Give the curves and "
            f"{table.name} a column 'id'{in_order * (len(table.cells) == len(draft.ids))}."
        )
    wanted = joined_ids(draft.keys[shared]) if shared else draft.ids
    owner, offered = pd.factorize(joined_ids(read_keys(table, key, options)))
    rows = _match(wanted, offered, table.notes, options)
    if (rows < 0).all():
        raise InputError(
            f"No id in {table.name} ({listing(offered, 3)}) is among those of the curves "
            f"({listing(wanted, 3)}). Write them alike in both tables."
        )
    if len(absent := draft.ids[rows < 0]):
        table.notes.append(
            f"{table.name} has no row for {listing(absent, None)}, which lack its covariates."
        )
    if len(unused := np.delete(offered, rows[rows >= 0])):
        table.notes.append(f"These ids in {table.name} have no curve: {listing(unused)}.")
    return key, owner, offered, rows


def _match(wanted: np.ndarray, offered: np.ndarray, notes: list[str], options: Hints) -> np.ndarray:
    """The row of `offered` for each of `wanted`, or -1."""
    rows = pd.Index(offered).get_indexer(pd.Index(wanted))
    if (rows >= 0).all():
        return rows

    def loose(one: str) -> str:
        """An id as a spreadsheet may have rewritten it, and without the 'sub-' of BIDS."""
        text = one if options.letter_case == "keep" else fold(one)
        return re.sub(r"^0*(\d+)(\.0)?$", r"\1", re.sub(r"^sub(-|_?(?=\d))", "", text))

    theirs, ours = pd.Index(map(loose, offered)), pd.Index(map(loose, wanted))
    if theirs.is_unique and ours.nunique() == len(set(wanted)):
        near = theirs.get_indexer(ours)
        if (changed := near != rows).any():
            i = changed.argmax()
            notes.append(
                f"{changed.sum()} ids were matched despite letter case, leading zeros or 'sub-', "
                f"such as {wanted[i]!r} with {offered[near[i]]!r}."
            )
        return near
    return rows
