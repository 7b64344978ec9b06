"""The options of `read_curves`, and how messages name them."""

import json
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from cafmmm.data.names import label, listing
from cafmmm.data.transforms import OWN_ORIGINS, SECONDS, instant
from cafmmm.errors import InputError

_CHOICES = {
    "layout": ("wide", "columns", "long"),
    "decimal": (".", ","),
    "letter_case": ("merge", "keep"),
    "t_unit": tuple(SECONDS),
    "join": ("id", "position"),
}


class Alarm(str):
    """A note that is also a warning, once its reading is the chosen one."""


@dataclass(frozen=True)
class Hints:
    """What the user settled; `read_curves` describes each field. `points` is a t of numbers."""

    id: tuple[str, ...] = ()
    t: tuple[str, ...] = ()
    y: tuple[str, ...] = ()
    layout: str | None = None
    ignore: tuple[str, ...] = ()
    factors: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    letter_case: str | None = None
    keep_repeats: bool = False
    drop_empty: bool = False
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    where: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    t_unit: str | None = None
    t_origin: str | None = None
    date_format: str | None = None
    join: str | None = None
    t_name: tuple[str, ...] = ()
    points: Any = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Hints":
        """From the arguments of `read_curves`, in which one name may stand for a list."""
        own = {one.name: given[one.name] for one in fields(cls)}
        own |= {one.name: as_names(own[one.name]) for one in fields(cls) if one.default == ()}
        where = {} if own["where"] is None else own["where"]
        if not isinstance(where, Mapping) or not all(map(as_names, where.values())):
            raise InputError(f'where must give values by column, as in {{"side": "l"}}: {where!r}.')
        own["where"] = {label(column): as_names(value) for column, value in where.items()}
        own["t_origin"] = None if own["t_origin"] is None else str(own["t_origin"])
        return cls(**own)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f"{name} must be one of {listing(choices)}, not {value!r}.")
        if self.t_origin not in (None, "first", *OWN_ORIGINS):
            instant(str(self.t_origin))
        if self.date_format is not None and "%" not in str(self.date_format):
            raise InputError(f"date_format is a form such as '%d/%m/%Y', not {self.date_format!r}.")
        row = self.header_row
        if row is not None and (not isinstance(row, int) or row < 0):
            raise InputError(f"header_row counts rows from 1, and 0 means none; got {row!r}.")


def as_names(value: Any) -> tuple[str, ...]:
    """None, one name or several, as a tuple of text."""
    several = np.iterable(value) and not isinstance(value, str)
    return () if value is None else tuple(map(label, value if several else [value]))


def option(name: str, value: Any) -> str:
    """An option as it is typed in Python and on the command line."""
    flag = "--" + name.replace("_", "-")
    if value is True:
        return f"{name}=True ({flag})"
    values = value if isinstance(value, list) else [value]
    values = [f"{k}={one}" for k, one in value.items()] if isinstance(value, dict) else values
    typed = (flag + " ="[str(one).startswith("-")] + shlex.quote(str(one)) for one in values)
    return f"{name}={json.dumps(value, ensure_ascii=False)} ({' '.join(typed)})"


SAME_OR_NOT = (
    f"Give {option('letter_case', 'merge')} if they are the same, or "
    f"{option('letter_case', 'keep')} if they are not."
)
