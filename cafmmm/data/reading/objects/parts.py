"""The parts of an object, such as an R list, a MATLAB struct or an npz file, and their shapes."""

import re
from collections.abc import Iterator, Mapping
from itertools import chain
from types import SimpleNamespace
from typing import Any

import numpy as np

from cafmmm.data.names import fold, label
from cafmmm.data.reading.options import Hints
from cafmmm.data.reading.roles import AXES

# The usual names of the parts, among them those of BayesFMMM, fdapace, fda.usc, refund and MNE.
Y, ID = "y|ly|values?|curves|data", "ids?"
T = f"{AXES}|lt|grid|freqs|frequencies|wavelengths|wavenumbers|timepoints|yindex"

Parts = dict[str, Any]  # By path, as in "meat.absorb.data".


class Columns(dict[str, Any]):
    """The columns of a data frame, of which some hold a matrix or a curve in each row."""


def flatten(content: Any, options: Hints, above: str = "") -> Iterator[tuple[str, Any]]:
    """Each part with its path. Curves that are listed by id stay together as one part."""
    content = vars(content) if isinstance(content, SimpleNamespace) else content
    if {"coefs", "basis"} <= set(content):
        return  # An object of fda, whose matrix holds coefficients and not values.
    asked = set(map(fold, (*options.y, *options.t)))
    for key, part in content.items():
        path, part = f"{above}{label(key)}", by_field(part)
        if isinstance(part, np.ndarray) and part.dtype == object and part.ndim == 1:
            part = list(part) if is_list_of_curves(list(part)) else part
        if leaf(path) == "argvals" and isinstance(part, list) and len(part) == 1:
            part = part[0]  # funData lists the points of each axis.
        meant = fold(path) in asked or (len(content) == 1 and options.points is not None)
        by_id = isinstance(part, Mapping) and is_list_of_curves(part)
        if by_id := by_id and all(np.squeeze(one).ndim < 2 for one in part.values()):
            inner = any(is_named(str(one), f"{Y}|{T}") for one in part)
            by_id = meant or (is_named(path, f"{Y}|{T}") and not inner)
        if isinstance(part, Mapping | SimpleNamespace) and not by_id:
            yield from flatten(part, options, f"{path}.")
        elif isinstance(part, list | tuple) and all(map(np.isscalar, part)):
            words = any(isinstance(one, str) for one in part)
            yield path, np.array(part, dtype=object if words else None)
        elif part is not None:
            yield path, part


def leaf(path: str) -> str:
    """A part's own name, in lower case."""
    return fold(path.rpartition(".")[2])


def home(path: str) -> str:
    """The path before a part's own name."""
    return path[: path.rfind(".") + 1]


def is_named(path: str, pattern: str) -> bool:
    """Whether a part's own name is one of `pattern`."""
    return re.fullmatch(pattern, leaf(path)) is not None


def is_numeric(part: Any) -> bool:
    """Whether a part is an array of numbers."""
    return getattr(getattr(part, "dtype", None), "kind", "O") in "fiuc"


def is_list_of_curves(part: Any) -> bool:
    """Whether a part lists vectors of numbers."""
    entries = list(part.values()) if isinstance(part, Mapping) else part
    listed = isinstance(entries, list | tuple) and all(map(_is_curve, entries))
    return listed and any(np.array(one, dtype=object).size > 1 for one in entries)


def _is_curve(entry: Any) -> bool:
    if isinstance(entry, list | tuple):  # A surface lists its rows.
        cells = chain(*entry) if all(isinstance(row, list | tuple) for row in entry) else entry
        return all(one is None or np.isscalar(one) for one in cells)
    return isinstance(entry, float | int) or is_numeric(entry)


def by_field(part: Any) -> Any:
    """A list of records, such as MATLAB's array of structs, as one list for each field."""
    records = isinstance(part, list | tuple) and part and all(isinstance(r, Mapping) for r in part)
    if not records or any(set(record) != set(part[0]) for record in part):
        return part

    def single(value: Any) -> Any:
        """R keeps one value as a vector, and MATLAB a missing one as an empty matrix."""
        is_short = isinstance(value, np.ndarray) and value.size < 2
        return [*value.flat, np.nan][0] if is_short else value

    return {key: [single(record[key]) for record in part] for key in part[0]}


def unlabelled(part: Any) -> Any:
    """An array without the names of its rows and columns."""
    return part.values if hasattr(part, "coords") else part
