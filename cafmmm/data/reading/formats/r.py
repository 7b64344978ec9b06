"""R's rds and RData files."""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data.limits import check_limit
from cafmmm.data.names import listing
from cafmmm.data.reading.formats.binary import optional
from cafmmm.data.reading.objects.anatomy import Columns, unlabelled
from cafmmm.errors import warn


def read_r(data: bytes, name: str) -> Any:
    """The object in the file, with dates as dates and every kind of NA as missing."""
    rdata = optional("rdata", "r", name)
    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP)
    classes |= {"data.frame": _frame, "factor": _factor, "ordered": _factor}
    classes |= {"POSIXct": _timestamps, "integer64": _long_integers}
    classes["Date"] = lambda days, _: pd.to_datetime(_floats(days), unit="D")
    classes["hms"] = lambda seconds, _: pd.to_timedelta(_floats(seconds), unit="s")
    compact = {key: _counted(one, key) for key, one in rdata.parser.DEFAULT_ALTREP_MAP.items()}
    with warnings.catch_warnings(action="ignore"):  # About classes that do not matter here.
        parsed = rdata.parser.parse_data(data, altrep_constructor_dict=compact)
        twice = _prepare(parsed.object)
        content = rdata.conversion.convert(parsed, classes)
    if twice:
        warn(f"{name} has a name more than once, so the later ones became {listing(twice)}.")
    if data.startswith(b"RD") and len(content) == 1:  # A workspace with a single object.
        (content,) = content.values()
    if getattr(content, "ndim", 0) == 2 and hasattr(content, "coords"):  # A matrix with dimnames.
        return content.to_pandas().rename_axis(index=None, columns=None)
    return content


def _counted(expand: Callable[..., Any], kind: bytes) -> Callable[..., Any]:
    """R saves 1:1e9 in a few bytes, so its length is checked before it is written out."""

    def checked(state: Any) -> Any:
        check_limit("points", state.value[0])
        return expand(state)

    return checked if kind.startswith(b"compact_") else expand


def _prepare(node: Any) -> list[str]:
    """Keep what converting would lose, and list the names that had to change for that.

    Matrices of whole numbers would lose their NA, and lists the entries whose names recur.
    """
    stack, changed = [node], []
    while stack:
        value: Any = getattr(node := stack.pop(), "value", None)
        if isinstance(value, list | tuple):
            stack += value
            seen = Counter[bytes]()
            for one in _names(node.attributes):
                seen[one.value] += 1
                if (count := seen[one.value]) > 1:
                    one.value += b" (%d)" % count
                    changed.append(one.value.decode(errors="replace"))
        elif np.ma.isMaskedArray(value) and value.dtype.kind == "i" and node.attributes:
            node.value = _floats(value)
    return list(dict.fromkeys(changed))


def _names(attributes: Any) -> list[Any]:
    """The nodes of the attribute `names`, in R's chain of attributes."""
    while getattr(attributes, "tag", None):
        own, rest = attributes.value
        if (attributes.tag.referenced_object or attributes.tag).value.value == b"names":
            return [one for one in own.value if one.info.type.name == "CHAR" and one.value]
        attributes = rest
    return []


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(getattr(values, "values", values), dtype=float), np.nan)


def _factor(codes: Any, attributes: Mapping[str, Any]) -> pd.Categorical:
    levels = np.array([None, *attributes["levels"]], dtype=object)
    order = pd.Index(levels).dropna().unique()
    return pd.Categorical(levels[np.nan_to_num(_floats(codes)).astype(int)], order)


def _timestamps(seconds: Any, attributes: Mapping[str, Any]) -> pd.Index:
    moments = pd.to_datetime(np.round(_floats(seconds) * 1e6), unit="us")
    zone = str(attributes.get("tzone", [""])[0])
    if zone in ("UTC", "GMT"):  # Also what R uses for times that have no zone.
        return moments
    try:
        return moments.tz_localize("UTC").tz_convert(zone or "UTC")
    except KeyError:
        return moments.tz_localize("UTC")


def _long_integers(bits: Any, _: Mapping[str, Any]) -> np.ndarray:
    """bit64 keeps its integers in the bits of doubles."""
    return np.ma.masked_equal(np.asarray(bits, dtype=float).view(np.int64), np.iinfo(np.int64).min)


def _frame(columns: Any, attributes: Mapping[str, Any]) -> Any:
    """A DataFrame or, if some columns are more than vectors, the `Columns`."""
    names = attributes["row.names"]
    counted = np.ma.is_masked(names)  # R saves 1:n as NA and -n.
    index = pd.RangeIndex(1, abs(names[1]) + 1) if counted else pd.Index(names)
    plain = {}
    for key, column in dict(columns).items():
        if getattr(column, "shape", None) == (len(index), 1):  # As scale() returns it.
            column = np.ravel(column)
        if np.ma.isMaskedArray(column) and column.ndim == 1:
            column = np.array(column.tolist(), dtype=object)
        plain[str(key)] = unlabelled(column) if getattr(column, "ndim", 0) == 1 else column
    if all(getattr(column, "ndim", 0) == 1 for column in plain.values()):
        return pd.DataFrame(plain, index=index)
    return Columns(plain if index.dtype.kind in "iu" else {"": np.asarray(index)} | plain)
