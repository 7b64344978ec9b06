"""Matching the names that users type, and listing names in messages."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

from cafmmm.errors import InputError


def fold(name: object) -> str:
    """A name without its padding and letter case, and with plain spaces for non-breaking ones."""
    text = unicodedata.normalize("NFC", str(name)).strip().casefold()
    return text.replace("\u00a0", " ").replace("\u202f", " ")


def gist(text: str) -> str:
    """What is left of a label without its letter case and width, and a final '.' or '.0'."""
    return re.sub(r"(?<=\w)\.0?$", "", fold(unicodedata.normalize("NFKC", text)))


def label(value: Any) -> str:
    """An id or a level as text; 7.0 is '7', as tables hold whole numbers as floats beside gaps."""
    number = float(value) if isinstance(value, float | np.floating) else np.nan
    return str(int(number) if number.is_integer() and abs(number) < 1e16 else value)


def listing(names: Iterable[Any], most: int | None = 8) -> str:
    """Quoted names for a message, cut after `most`."""
    texts = [label(name) for name in names]
    shown = ", ".join(repr(text[:60]) for text in texts[:most]) or "none"
    return shown if most is None or len(texts) <= most else f"{shown} and {len(texts) - most} more"


def find_name(name: object, available: Iterable[Any], kind: str) -> Any:
    """The one of `available` that `name` means: itself, or its only match in another case."""
    choices = list(available)
    if name in choices:
        return name
    matches = [choice for choice in choices if fold(choice) == fold(name)]
    if len(matches) == 1:
        return matches[0]
    by_folded = {fold(choice): choice for choice in choices}
    near = matches or [by_folded[n] for n in difflib.get_close_matches(fold(name), by_folded, 2)]
    hint = f" Did you mean {' or '.join(repr(str(n)) for n in near)}?" if near else ""
    raise InputError(f"There is no {kind} {str(name)!r}.{hint} Available: {listing(choices, 12)}.")
