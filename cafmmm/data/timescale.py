"""Dates and clock times as numbers: a unit, and an origin from which it counts."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.errors import InputError

DAY = 86400.0
SECONDS = {"seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": DAY, "weeks": 7 * DAY}
OWN_ORIGINS = ("start", "midnight")  # Each curve has its own; any other origin is a date.


def instant(origin: str) -> pd.Timestamp:
    """The date that `origin` spells."""
    with suppress(ValueError):
        if re.match(r"\d{4}-\d\d-\d\d", origin):
            return pd.Timestamp(origin)
    raise InputError(
        "t_origin must be 'start', 'midnight', 'first' or a date such as '2024-03-01 08:00', "
        f"not {origin!r}."
    )


def counted_from(origin: str, seconds: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """`seconds` since 1970 as seconds since `origin`; `owner` gives the curve of each."""
    if origin not in OWN_ORIGINS:
        return np.round(seconds - instant(origin).timestamp(), 6)
    first = pd.Series(seconds).groupby(owner).transform("min").to_numpy()
    return np.round(seconds - (first if origin == "start" else np.floor(first / DAY) * DAY), 6)


def on_scale_of(curves: Any, fitted: Any) -> np.ndarray:
    """The points of `curves` in the unit of `fitted`, and counted from its origin."""
    seconds, own, wanted = curves.t * SECONDS[curves.t_unit], curves.t_origin, fitted.t_origin
    if own != wanted:
        if own in OWN_ORIGINS and wanted != "start":
            raise InputError(
                f"The fitted curves count time from {wanted!r}, but the new ones from {own!r}. "
                f"Read them with t_origin={wanted!r}, from a file that has their dates."
            )
        if own not in OWN_ORIGINS:
            zero = instant(own)
            seconds += (zero.tz_localize(None) if wanted == "midnight" else zero).timestamp()
        owner = np.repeat(np.arange(len(curves)), np.diff(curves.offsets))
        seconds = counted_from(wanted, seconds, owner)
    return np.round(seconds, 6) / SECONDS[fitted.t_unit]
