"""Reading dates, timestamps and clock times from text."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cafmmm.data.names import fold, listing
from cafmmm.data.reading.options import Hints, option
from cafmmm.data.reading.table import looks_numeric
from cafmmm.data.timescale import DAY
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
