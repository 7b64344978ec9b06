"""Dates and clock times: read from text, and counted in a unit and from an origin."""

import re
from collections.abc import Sequence
from datetime import timedelta, timezone
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cafmmm.data.names import fold, label, listing
from cafmmm.data.reading.options import Hints, option
from cafmmm.data.reading.roles import bare
from cafmmm.data.reading.table import MISSING, Table, looks_numeric
from cafmmm.data.transforms import DAY, SECONDS, counted_from, instant
from cafmmm.errors import InputError

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_NAMED = {
    word[:cut]: (kind, k)
    for kind, words in (("month", _MONTHS), ("weekday", _WEEKDAYS))
    for k, word in enumerate(words.split(), 1)
    for cut in (9, 4, 3)
}
_MONTH_NAME = "|".join(name for name in _NAMED if _NAMED[name][0] == "month")
_DAY_NAME = "|".join(name for name in _NAMED if _NAMED[name][0] == "weekday")
# Only the shape, which tells times from other names and cells. pandas reads them.
_SHAPE = re.compile(
    rf"""(?P<date>\d{{1,4}}(?P<mark>[-/._])\ ?\d\d?(?P=mark)(?!\ \d\d?:)\ ?\d{{1,4}}
          | \d\d?/(?:\d\d?|\d{{4}}) | \d\d-\d\d | \d\d?\.\d\d?\. | \d{{4}}[- ]?q[1-4]
          | \d{{4}}[-/]\d\d | \d{{8}}(?=[t_ ]\d)
          | (?:(?:{_DAY_NAME})\W+)? (?:\d+(?:st|nd|rd|th)?(?!\d)[-/.,_ ]*){{0,2}} (?:{_MONTH_NAME})
            (?:[-/.,_ ']*\d+(?!\d)(?:st|nd|rd|th)?){{0,2}}?
          | {_DAY_NAME} | (?P<days>-?\d+)\ ?(?:days?|d)(?=,?\ .))?
        (?:(?:^|t|[ ,_:]\s*)(?P<clock>[-+]?\d+(?:[:h][0-5]\d(?::[0-5]\d(?:[.,]\d+)?|\.\d+)?
                                       | (?=\ ?[ap]\.?m) | (?<=\d{{8}}\D\d{{6}})))
           \ ?(?:(?P<half>[ap])\.?m\.?)?
           \ ?(?:z|utc|gmt|(?P<zone>[-+]\d\d):?(?P<minutes>\d\d)?)?)?""",
    re.VERBOSE,
)
_CLOCK_DIGITS = re.compile(r"([01]?\d|2[0-4]|)([._]?)([0-5]\d)")
# Dates are brought to the form 1/3/2024 or 1/mar/2024 before these are tried.
_FORMATS = (
    *("%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%y/%m/%d", "%Y/%m", "%m/%Y"),
    *("%d/%b/%Y", "%d/%b/%y", "%b/%d/%Y", "%Y/%b/%d", "%b/%Y", "%Y/%b"),
    *("%d/%b", "%b/%d", "%b/%y", "%d/%m", "%m/%d", "%Y%m%d"),
)
_PERIODS = {"clock": DAY, "day of the year": 365, "month": 12, "weekday": 7}
# The longest span, in seconds, that is counted in each unit.
_SPANS = {"seconds": 120, "minutes": 3 * 3600, "hours": 3 * DAY, "days": np.inf}
_FROM = {"start": "each curve's start", "midnight": "midnight"}


class Times(NamedTuple):
    """Points that were written as times.

    Attributes:
        kind: "date" and "clock" are in seconds since 1970 and since 0:00, by the local clock.
            "day of the year", "month" and "weekday" count from 1.
        zone: seconds ahead of UTC, or NaN where the text does not say.
    """

    kind: str
    values: np.ndarray
    zone: np.ndarray

    @property
    def utc(self) -> np.ndarray:
        """The values on one clock."""
        return self.values - np.nan_to_num(self.zone)

    def take(self, rows: np.ndarray) -> "Times":
        """The times at `rows`; -1 gives NaN."""
        return Times(self.kind, *(np.append(part, np.nan)[rows] for part in self[1:]))


def is_time(cell: Any) -> bool:
    """Whether a cell has the shape of a date or a time."""
    return isinstance(cell, str) and 2 < len(cell) <= 60 and bool(_SHAPE.fullmatch(fold(cell)))


def is_point(cell: Any) -> bool:
    """Whether a cell is a number or a time."""
    return looks_numeric(cell) or is_time(cell)


def parse_times(texts: Sequence[str], name: str, options: Hints, notes: list[str]) -> Times:
    """Texts as times of one kind. `name` is their place, for messages."""
    matches = [_SHAPE.fullmatch(fold(text)) if 2 < len(text) <= 60 else None for text in texts]
    shapes = [match.groupdict("") for match in matches if match]
    dates = ["" if one["days"] else one["date"] for one in shapes]
    kinds = [_NAMED[date][0] if date in _NAMED else "date" if date else "clock" for date in dates]
    if other := next((k for k, one in enumerate(matches) if not one or kinds[k] != kinds[0]), 0):
        raise InputError(
            f"{texts[other]!r:.60} in {name} is not a time like {texts[0]!r}. Write them all "
            "alike, or remove its row."
        )
    if all(re.fullmatch(r"-?\d+:\d\d", text) for text in texts) and not options.date_format:
        notes.append(
            f"{texts[-1]!r} was read as hours and minutes; for minutes and seconds, give "
            f"{option('date_format', '%M:%S')}."
        )
    seconds = _seconds([_clock(one, options.date_format == "%M:%S") for one in shapes])
    seconds += [DAY * int(one["days"] or 0) for one in shapes]
    zones = [f"{one['zone']}:{one['minutes'] or 0}:0" if one["zone"] else None for one in shapes]
    ahead = _seconds(zones if kinds[0] == "date" else [None] * len(zones))
    if kinds[0] == "clock":
        return Times("clock", seconds, ahead)
    if kinds[0] != "date":
        return Times(kinds[0], np.array([_NAMED[date][1] for date in dates]) + seconds / DAY, ahead)
    codes, distinct = pd.factorize(np.array(dates, dtype=object))
    shown = [texts[k] for k in np.unique(codes, return_index=True)[1]]
    form, days = _calendar(pd.Index(map(_fields, distinct)), shown, name, options.date_format)
    if "y" not in form.lower():
        return Times("day of the year", days.day_of_year.to_numpy()[codes] + seconds / DAY, ahead)
    return Times("date", days.to_numpy().astype("M8[s]").astype(float)[codes] + seconds, ahead)


def _seconds(spans: Sequence[str | None]) -> np.ndarray:
    return np.array(pd.to_timedelta(spans).total_seconds())


def _clock(shape: dict[str, str], has_no_hours: bool) -> str:
    """The time of day, or that elapsed, as h:mm:ss. 01:30.5 is minutes and seconds."""
    text = re.sub(r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3", shape["clock"]).replace(",", ".")
    first, *rest = re.split("[:h]", text.lstrip("+-") or "0")
    if len(rest) == 1 and (has_no_hours and not shape["date"] or "." in rest[0]):
        first, rest = "0", [first, *rest]
    hours = int(first) % 12 + 12 * (shape["half"] == "p") if shape["half"] else first
    return "-" * text.startswith("-") + ":".join([str(hours), *rest, "00", "00"][:3])


def _fields(date: str) -> str:
    """A date with '/' between its fields and a month's name cut to three letters."""
    date = re.sub(r"q([1-4])", lambda quarter: f" {3 * int(quarter[1]) - 2}", date)
    fields = re.findall(rf"\d+|{_MONTH_NAME}", date)
    return "/".join(field if field.isdigit() else field[:3] for field in fields)


def disguised_times(
    texts: Sequence[str], prefix: str, options: Hints, notes: list[str]
) -> list[str] | None:
    """Distinct numbers as the times that they spell: 0030 and 0100, or 20240131 and 20240201.

    They count as times only if that explains the jumps between them.
    """
    if all(re.fullmatch(r"(19|20)\d\d(0\d|1[0-2])([0-3]\d)?", text) for text in texts):
        dates = [f"{text[:4]}-{text[4:6]}-{text[6:] or '01'}" for text in texts]
        valid = pd.to_datetime(dates, format="%Y-%m-%d", errors="coerce").notna().all()
        jumps = len({text[:-2] for text in texts}) > 1 and len(texts) > 2
        return dates if valid and (jumps or options.date_format) else None
    found = [_CLOCK_DIGITS.fullmatch(text.zfill(2)) for text in texts]
    parts = [match.groups() for match in found if match]
    if len(parts) < len(texts) or len({mark for _, mark, _ in parts}) > 1:
        return None
    hours, minutes = np.array([(int(h or 0), int(m)) for h, _, m in parts]).T
    as_clock, as_number = (len(set(np.diff(hours * n + minutes) % (24 * n))) for n in (60, 100))
    full = all(len(h) == 2 for h, _, _ in parts)
    padded = full and hours.min() < 10
    named = full and re.fullmatch(r"(h|hr|hour|clock|hhmm)_?", prefix.lower()) is not None
    # Each full hour that is passed in step is a sign, and doses or wavelengths may pass one or two.
    signs = len(set(hours)) - 1 + (full or bool(parts[0][1])) + padded
    even = as_clock == 1 < as_number
    named = named and (padded or len(set(hours)) > 1)  # h2001, h2002 may be years.
    if options.date_format == "%H%M" or (named and minutes.any()) or (even and signs >= 3):
        return [f"{h}:{m:02}:00" for h, m in zip(hours, minutes, strict=True)]
    if even or (padded and as_number > 1):
        notes.append(
            f"The points {listing(texts, 4)} were read as numbers. If they are clock times, give "
            f"{option('date_format', '%H%M')}."
        )
    return None


def _calendar(
    dates: pd.Index, shown: list[str], name: str, given: str | None
) -> tuple[str, pd.DatetimeIndex]:
    """The one format that reads all `dates`, and what it makes of them."""
    forms = ["/".join(re.findall("%[dmbyY]", given.replace("%B", "%b")))] if given else _FORMATS
    readings, best = dict[str, pd.DatetimeIndex](), np.zeros(len(dates), dtype=bool)
    for form in forms:
        days = _read(dates, form)
        best = max(best, days.notna(), key=np.sum)
        if days.notna().all() and not any(days.equals(other) for other in readings.values()):
            readings[form] = days
    if not readings:
        raise InputError(
            f"Cannot read {shown[int(best.argmin())]!r} in {name} as a date"
            f"{f' of the form {given!r}' if given else ' like the others'}. Correct it, or write "
            "all dates as 2024-03-31."
        )
    # A year of two digits is no rival if it spreads the dates further than the other reading.
    spans = {form: days.max() - days.min() for form, days in readings.items()}
    for form in ("%y/%m/%d", "%b/%y"):
        if form in spans and spans[form] > 12 * min(spans.values()):
            del readings[form]
    if len(readings) > 1:
        first, second = list(readings.values())[:2]
        k = int((first != second).argmax())
        choices = [
            f"{option('date_format', form)} if it is {days[k].day} "
            f"{days[k]:{'%B %Y' if 'y' in form.lower() else '%B'}}"
            for form, days in readings.items()
        ]
        raise InputError(
            f"The dates in {name} ({listing(shown, 3)}) can be read in more than one way, such as "
            f"day first or month first. For {shown[k]!r}, give {', or '.join(choices)}."
        )
    return next(iter(readings.items()))


def _read(dates: pd.Index, form: str) -> pd.DatetimeIndex:
    if "y" in form.lower():
        return pd.to_datetime(dates, format=form, errors="coerce")
    common, leap = (_read(dates + f"/{year}", f"{form}/%Y") for year in (2001, 2004))
    return leap if leap.notna().sum() > common.notna().sum() else common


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
        # Curves that were taken at different times are seldom meant to lie side by side in t.
        ends = pd.Series(utc).groupby(owner).agg(["min", "max"]).dropna()
        apart = np.ptp(ends["min"])
        if options.t_origin is None and apart > (ends["max"] - ends["min"]).median() / 2:
            raise InputError(
                f"The curves in {name} start up to {pd.Timedelta(seconds=round(apart))} apart. "
                f"Give {option('t_origin', 'start')} to count time from each curve's start, "
                f"{option('t_origin', 'midnight')} for the time of day, or "
                f"{option('t_origin', 'first')} to count from {origin} in all curves."
            )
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
