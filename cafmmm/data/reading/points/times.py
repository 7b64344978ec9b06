"""Counting dates and clock times in a unit and from an origin."""

import re
from datetime import timedelta, timezone

import numpy as np
import pandas as pd

from cafmmm.data.names import fold, label
from cafmmm.data.reading.options import Hints, option
from cafmmm.data.reading.points.dates import Times, disguised_times, is_time, parse_times
from cafmmm.data.reading.roles import bare
from cafmmm.data.reading.table import MISSING, Table, looks_numeric
from cafmmm.data.timescale import DAY, SECONDS, counted_from, instant
from cafmmm.errors import InputError

_PERIODS = {"clock": DAY, "day of the year": 365, "month": 12, "weekday": 7}
# The longest span, in seconds, that is counted in each unit.
_SPANS = {"seconds": 120, "minutes": 3 * 3600, "hours": 3 * DAY, "days": np.inf}
_FROM = {"start": "each curve's start", "midnight": "midnight"}


def read_times(cells: np.ndarray, name: str, options: Hints, notes: list[str]) -> Times | None:
    """A column as times, with NaN where missing; None if it does not hold times."""
    codes, distinct = pd.factorize(cells)
    absent = MISSING | {"nat", *map(fold, options.missing)}
    known = np.array([not isinstance(one, str) or fold(one) not in absent for one in distinct])
    texts = list(map(label, distinct[known]))
    if texts and looks_numeric(texts[0]):
        texts = disguised_times(texts, "", options, notes) or texts
    if not texts or not is_time(texts[0]):
        return None
    places = np.where(known, known.cumsum() - 1, -1)[codes]
    return parse_times(texts, name, options, notes).take(places)


def with_dates(table: Table, axes: list[int]) -> tuple[Table, list[int]]:
    """With dates before the clock times in the last of `axes`, and the column that gave them."""
    days = axes[:-1] or [j for j, name in enumerate(table.header) if bare(name) == "date"]
    day, time = map(label, table.cells[-1, [[*days, 0][0], axes[-1]]])
    is_clock = re.fullmatch(r"\d+:[\d:.]+( ?[AaPp][Mm])?", time)
    if len(days) != 1 or ":" in day or not is_time(day) or not is_clock:
        return table, []
    cells = table.cells.copy()
    cells[:, axes[-1]] = [f"{a} {b}" if ":" in str(b) else b for a, b in cells[:, days + axes[-1:]]]
    return table.renamed(table.header, cells), days


def count_times(
    times: Times, owner: np.ndarray, name: str, options: Hints, notes: list[str]
) -> tuple[np.ndarray, str, dict[str, str]]:
    """The times as numbers, words for their axis, and any `t_unit` and `t_origin`."""
    values = times.values
    if times.kind in _PERIODS:
        values = _unwrapped(values, owner, _PERIODS[times.kind])
        if np.nansum(values - times.values):
            notes.append("The times pass midnight, or the end of a week or year, and count on.")
    if times.kind not in ("date", "clock"):
        notes.append(f"t is the {times.kind}, counted from 1.")
        return values, times.kind, {}

    utc, origin = values - np.nan_to_num(times.zone), options.t_origin
    if times.kind == "clock" and (origin := origin or "midnight") not in _FROM:
        raise InputError(
            f"The times in {name} have no dates, so they count from 0:00 or, with "
            f"{option('t_origin', 'start')}, from each curve's start."
        )
    if origin is None or origin == "first":
        moment = pd.Timestamp(round(values[k := np.nanargmin(utc)] * 1e6), unit="us")
        zone = None if np.isnan(times.zone[k]) else timezone(timedelta(seconds=times.zone[k]))
        origin = str(moment.tz_localize(zone)).removesuffix(" 00:00:00")
        if options.t_origin is None:
            _refuse_staggered(utc, owner, name, origin)
    elif origin not in _FROM and instant(origin).tz is None:
        utc = values  # An origin without a zone is on the clock of the data.
    seconds = counted_from(origin, values if origin == "midnight" else utc, owner)
    span = np.nanmax(seconds) - np.nanmin(seconds)
    whole_days = times.kind == "date" and not np.nansum(values % DAY)
    fitting = next(unit for unit, longest in _SPANS.items() if span <= longest)
    unit = options.t_unit or ("days" if whole_days else fitting)
    since = "0:00" if (times.kind, origin) == ("clock", "midnight") else _FROM.get(origin, origin)
    notes.append(f"t is in {unit} since {since}; t_unit and t_origin change that.")
    words = unit if since == "0:00" else f"{unit} since {since}"
    return seconds / SECONDS[unit], words, {"t_unit": unit, "t_origin": origin}


def _refuse_staggered(seconds: np.ndarray, owner: np.ndarray, name: str, first: str) -> None:
    """Curves that were taken at different times are seldom meant to lie side by side in t."""
    spans = pd.Series(seconds).groupby(owner).agg(["min", "max"]).dropna()
    if (apart := np.ptp(spans["min"])) > (spans["max"] - spans["min"]).median() / 2:
        raise InputError(
            f"The curves in {name} start up to {pd.Timedelta(seconds=round(apart))} apart. Give "
            f"{option('t_origin', 'start')} to count time from each curve's start, "
            f"{option('t_origin', 'midnight')} for the time of day, or "
            f"{option('t_origin', 'first')} to count from {first} in all curves."
        )


def _unwrapped(values: np.ndarray, owner: np.ndarray, period: float) -> np.ndarray:
    """Times of a cycle that run on in the order of the source, as in 23:30, 0:00, 0:30."""
    steps = pd.Series(values).groupby(owner).diff()
    back = steps < 0
    if not back.any() or (steps[back] > -period / 2).any():
        return values
    later = pd.Series(values + period * back.groupby(owner).cumsum())
    curves = later.groupby(owner)
    start, wraps = curves.transform("min"), back.groupby(owner).transform("any")
    if (curves.max() - curves.min() > period).any() or later.groupby(owner).diff().eq(0).any():
        return values
    # A curve that starts after the turn belongs with the ends of those that pass it.
    return (later + period * (start < start[wraps].median() - period / 2)).to_numpy()
