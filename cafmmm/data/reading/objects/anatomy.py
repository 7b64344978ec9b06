"""The parts of an R list, a MATLAB struct or an npz file, and which hold curves and points."""

import re
from collections.abc import Iterator, Mapping
from itertools import chain
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data.arrays import as_floats
from cafmmm.data.names import find_name, fold, label, listing
from cafmmm.data.reading.evidence import is_monotone, of_header, smoothness
from cafmmm.data.reading.formats.frames import clean_cells
from cafmmm.data.reading.options import Hints, option
from cafmmm.data.reading.points.spellings import name_families
from cafmmm.data.reading.roles import AXES, MAYBE_AXES, bare, either
from cafmmm.data.reading.table import SAMPLE
from cafmmm.errors import InputError

# The usual names of the parts, among them those of BayesFMMM, fdapace, fda.usc, refund and MNE.
Y, ID = "y|ly|values?|curves|data", "ids?"
T = f"{AXES}|lt|grid|freqs|frequencies|wavelengths|wavenumbers|timepoints|yindex"

Parts = dict[str, Any]  # By path, as in "meat.absorb.data".
_MAYBE_T = f"{MAYBE_AXES}|[fxw]|xaxis|index|[ft]oi|[ft]vec"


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


def candidates(parts: Parts) -> list[str]:
    """The parts that have the shape of a set of curves."""
    curves = []
    for path, part in parts.items():
        is_matrix = is_numeric(part) and part.ndim > 1
        is_matrix = is_matrix and (min(part.shape[:2]) > 1 or is_named(path, Y) or len(parts) == 1)
        curves += [path] * (not is_named(path, T) and (is_matrix or is_list_of_curves(part)))
    return curves


def _frames(parts: Parts) -> list[str]:
    return [path for path, part in parts.items() if isinstance(part, pd.DataFrame)]


def _fits(y: Any, t: Any) -> bool:
    """Whether `t` has the size of the points of `y`, in either direction."""
    if not hasattr(t, "shape"):
        return isinstance(t, list | tuple | Mapping)
    shape = getattr(y, "shape", (t.size,))
    return t.shape == shape or (t.size > 1 and t.size in shape) or t.shape[:1] == shape[1:]


def _is_ordered(part: Any) -> bool:
    """Whether a part is a vector of numbers or times that only rise or only fall."""
    kind = getattr(getattr(part, "dtype", None), "kind", "O")
    return kind in "fiumM" and part.size in part.shape and is_monotone(np.ravel(part))


def plain_table(parts: Parts, name: str, options: Hints) -> pd.DataFrame | None:
    """The data frame that is meant, or the parts as columns if they are nothing more."""
    frames = _frames(parts)
    if options.sheet is not None and frames:
        return parts[find_name(options.sheet, frames, f"data frame of {name} called")]
    has_points = options.points is not None or frames and any(is_named(path, T) for path in parts)
    if has_points or candidates(parts):
        return None
    if len(frames) > 1:
        raise InputError(
            f"{name} has {len(frames)} data frames: {listing(frames)}. Choose that of the curves, "
            f"as in {option('sheet', frames[0])}."
        )
    if frames:
        frame = parts[frames[0]]
        beside = any(getattr(part, "shape", ()) == (len(frame),) for part in parts.values())
        return None if beside and is_named(frames[0], Y) else frame
    vectors = {path: part for path, part in parts.items() if getattr(part, "ndim", 0) == 1}
    columns = {path.rpartition(".")[2]: part for path, part in vectors.items()}
    is_table = len(columns) == len(vectors) > 1 and len(set(map(len, columns.values()))) == 1
    return pd.DataFrame({k: clean_cells(one) for k, one in columns.items()}) if is_table else None


def curves_part(parts: Parts, name: str, options: Hints) -> str:
    """The part that was named, or the only one with points beside it or with a usual name."""
    found = candidates(parts)
    if options.y:
        wanted = fold(options.y[0]).replace("$", ".")
        inside = [path for path in found if f".{wanted}." in f".{fold(path)}."]
        chosen = inside[0] if options.y[0] not in parts and len(inside) == 1 else options.y[0]
        return find_name(chosen, parts, f"part of {name} called")
    if len(parts) == 1:
        return next(iter(parts))

    def is_placed(path: str) -> bool:
        beside = (key for key in parts if home(key) == home(path) and is_named(key, T))
        return any(_fits(parts[path], parts[key]) for key in beside)

    # A data frame is more often the covariates, even if it is called y, as in fda.usc.
    frames = [path for path in _frames(parts) if is_named(path, Y)]
    found = [*found, *filter(is_placed, frames)] or frames or _frames(parts)
    placed = list(filter(is_placed, found))
    usual = [path for path in placed or found if is_named(path, Y)]
    # In regression data, y is the outcome, and the curves are a far wider matrix.
    widths = {path: np.size(parts[path][0]) for path in found if is_numeric(parts[path])}
    if len(usual) == 1 and not placed and usual[0] in widths:
        own = widths[usual[0]]
        least = own + 1 if is_named(usual[0], "data") else max(10, 3 * own)
        usual += [path for path in widths if widths[path] >= least]
    choice = usual or placed or found
    if len(choice) > 1:
        raise either("y", sorted(choice, key=lambda path: -widths.get(path, 0)), name)
    if not choice:
        raise InputError(
            f"Cannot tell which part of {name} holds the curves: {listing(parts)}. They must be a "
            "matrix or a list of values (of an fd object, save eval.fd). Name it with "
            f"{option('y', 'NAME')}; if each part is a curve, give their points as t."
        )
    return choice[0]


def points_part(y: Any, path: str, parts: Parts, name: str, options: Hints) -> str | None:
    """The part that holds the points: by its name, or as the one ordered vector of their size."""
    if options.t:
        own = [key for key in parts if fold(key) == fold(home(path) + options.t[0])]
        return find_name([*own, *options.t][0], parts, f"part of {name} called")
    near = {key: part for key, part in parts.items() if home(path).startswith(home(key))}
    named = [key for key in near if is_named(key, T) and getattr(near[key], "size", 2) > 1]
    fitting = [key for key in named if _fits(y, near[key])]
    likely = [key for key in near if re.fullmatch(_MAYBE_T, bare(leaf(key)))]
    shape = getattr(y, "shape", (len(y), -1))
    ordered = {key: part.size for key, part in near.items() if _is_ordered(part)}
    along = [key for key, size in ordered.items() if size == shape[-1] != shape[0]]
    down = [key for key, size in ordered.items() if size == shape[0]]
    if options.layout == "columns" or (not options.layout and _ids_in_columns(y, near)):
        along, down = down, []
    elif options.layout or (is_named(path, Y) and not _runs_down(y)):
        down = []  # An ordered vector with a value for each row is a covariate.
    beside = [key for key in fitting if home(key) == home(path)]
    choices = [key for key in fitting if key in along], beside, fitting, named
    guesses = ([key for key in one if key in likely] for one in (along, down))
    found = next(filter(None, [*choices, *guesses, along]), [])
    if len(found) > 1:
        raise either("t", found, name)
    return found[0] if found else None


def _ids_in_columns(y: Any, parts: Parts) -> bool:
    """Whether there are ids for the columns of a matrix, and so not for its rows."""
    shapes = [getattr(part, "shape", ()) for path, part in parts.items() if is_named(path, ID)]
    return getattr(y, "ndim", 0) == 2 and len(y) != y.shape[1] and y.shape[1:] in shapes


def _runs_down(y: Any) -> bool:
    """Whether a matrix is clearly smooth down its columns, and not along its rows."""
    values = as_floats(y[:SAMPLE, :SAMPLE], "y") if is_numeric(y) and y.ndim == 2 else np.eye(1)
    if len(values := values[np.isfinite(values).all(axis=1)]) < 12:
        return False
    # Without the shape that all rows share and their levels, which sorting also makes smooth.
    rest = values - values.mean(axis=0) - values.mean(axis=1, keepdims=True) + values.mean()
    rough = smoothness(rest) < 0.3 * np.sqrt(y.shape[1]) - 0.5
    return rough and rest.std() > 1e-9 * np.abs(values).max() and smoothness(rest.T) > 1.5


def in_columns(y: Any, t: Any, names: tuple[Any, Any], parts: Parts, name: str) -> bool:
    """Whether a matrix has a curve in each column. `names` are those of its rows and columns."""
    if getattr(y, "ndim", 0) != 2 or isinstance(t, Mapping):
        return False
    if t is not None and len(t) != y.shape[1]:
        return len(t) == y.shape[0] and np.ndim(t[0]) == 0
    down, along = map(_kind_of_names, names) if t is None else ("either", "points")
    if (down, along) == ("points", "names") or (t is None and _ids_in_columns(y, parts)):
        return True
    vectors = [part for part in parts.values() if getattr(part, "ndim", 0) == 1]
    listed = any(len(part) == y.shape[1] and part.dtype.kind in "OSU" for part in vectors)
    # A vector as long as the columns is a covariate of the rows, unless it could be their points.
    by_row = any(len(part) == len(y) and not (along and _is_ordered(part)) for part in vectors)
    numbered = name_families(list(map(label, names[1] or ())))
    labelled = numbered or (listed and len(y) > y.shape[1])
    smooth = (t is None or len(y) == y.shape[1]) and _runs_down(y)
    if smooth or (labelled and down is None and along in (None, "names") and not by_row):
        sign = "vary smoothly down the columns" if smooth else "have labels for their columns only"
        raise InputError(
            f"The values in {name} {sign}. Give {option('layout', 'columns')} if each column is a "
            f"curve, or {option('layout', 'wide')} if each row is."
        )
    return False


def _kind_of_names(names: list[Any] | None) -> str | None:
    """Whether names are "points", "names" of curves or, as whole numbers are, "either"."""
    if names is None:
        return None
    weight = of_header(found := name_families(list(map(label, names))))
    whole = found and all(parts.number.isdigit() for parts in found[0].values())
    return "names" if weight < -1 else "either" if whole else "points"
