"""Numbers in column names, however they are spelled: X6.5, f6p5, m200, 6-6.5 or 30min."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from cafmmm.data.names import fold
from cafmmm.data.reading.points.times import is_time
from cafmmm.data.reading.roles import POINT_PREFIXES, bare

_LABEL = re.compile(
    r"""(?P<prefix>|[^\W\d][^\d]*?|[^\W\d].*[_ =]|_)
        (?P<number>(?:(?<![^_ =(\[])[-+\u2212])?(?:\d+(?:[.,]\d+)?|^[.,]\d+)(?:[eE][-+]?\d+)?)
        (?P<suffix>|[)\]]|\s*[_(\[]?(?:[^\W\d_]|[%°]).*)""",
    re.VERBOSE,
)
MINUS = ("-", "X.")  # At the end of a prefix, these could be the sign of the number after it.
TIME = ":"  # As the suffix of a label, it marks a time.
_TIME_PREFIX = re.compile(r"[A-Za-z]+[_ ]|[XxTtDd](?=\d)")
_NUMBER = r"-?(?:0|[1-9]\d*)(?:[.,]\d+)?"
_SPACED = re.compile(r"[1-9]\d{0,2}(?:\s\d{3})+(?:[.,]\d+)?")  # As French spreadsheets show it.
_HOURS_MINUTES = re.compile(r"^(\d{1,5}) ?h ?(\d\d?) ?min$")
_UNITS: tuple[dict[str, float], ...] = (
    {"ms": 1, "s": 1e3, "sec": 1e3, "min": 6e4, "h": 36e5, "hr": 36e5, "hour": 36e5}
    | {"d": 864e5, "day": 864e5, "wk": 6048e5, "week": 6048e5},
    {"hz": 1, "khz": 1e3},
)


class Label(NamedTuple):
    """A column name around its number."""

    prefix: str
    number: str
    suffix: str


def split_label(name: str) -> Label | None:
    """The parts of a name that holds a number."""
    match = _LABEL.fullmatch(name) if len(name) < 100 else None
    return Label(*match.groups()) if match else None


def families(header: Sequence[str], columns: Iterable[int]) -> list[dict[int, Label]]:
    """Sets of two or more of `columns` whose names differ only in their number, largest first."""
    found: dict[tuple[str, str], dict[int, Label]] = defaultdict(dict)
    for j in columns:
        if (parts := split_label(header[j])) and parts.prefix != "header":  # See stack_headers.
            found[parts.prefix, fold(parts.suffix)][j] = parts
    # Beside t0 and t1, t-1 is negative; R writes -1 as X.1.
    for prefix, suffix in list(found):
        if prefix.endswith(MINUS) and (prefix[:-1], suffix) in found:
            for j, parts in found.pop((prefix, suffix)).items():
                found[prefix[:-1], suffix][j] = Label(prefix[:-1], f"-{parts.number}", parts.suffix)
    sets = [dict(sorted(family.items())) for family in found.values() if len(family) > 1]
    # Of two as large, the later: covariates usually come first.
    return sorted(sets, key=lambda family: (len(family), max(family)), reverse=True)


def is_regular(points: np.ndarray, slack: float = 0.02) -> bool:
    """Whether the points are evenly spaced, up to rounding."""
    steps = np.diff(points)
    return bool(np.allclose(steps, steps[:1], rtol=slack, atol=0))


def respelled(header: Sequence[str]) -> list[str]:
    """The names with plain numbers in them."""
    names = ["".join(name.split()) if _SPACED.fullmatch(name) else name for name in header]
    names = [_HOURS_MINUTES.sub(lambda m: f"{60 * int(m[1]) + int(m[2])}min", one) for one in names]
    for middle, rule in _RULES.items():
        pattern = re.compile(rf"(?P<prefix>\D*?){middle}(?P<suffix>\D*)", re.IGNORECASE)
        groups: dict[tuple[str, ...], dict[int, re.Match[str]]] = defaultdict(dict)
        for j, name in enumerate(names):
            if len(name) < 100 and (match := pattern.fullmatch(name)):
                groups[match.group("prefix", "mark", "suffix")][j] = match
        for (prefix, mark, suffix), group in groups.items():
            plain = re.compile(f"{re.escape(prefix)}{_NUMBER}{re.escape(suffix)}").fullmatch
            points = rule(list(group.values()), mark, any(map(plain, names)))
            # After a letter, a minus is a sign only if '_' stands between them.
            prefix += "_" if min(points, default=0) < 0 and prefix[-1:] not in "_ =([" else ""
            for j, point in zip(group, points, strict=False):
                number = np.format_float_positional(round(point, 12) + 0.0, trim="-")
                names[j] = f"{prefix}{number}{suffix}"
    return _units(names)


def _bins(group: list[re.Match[str]], mark: str, beside_plain: bool) -> Any:
    """6-6.5, (6, 6.5] or f6_7, at their midpoints. Beside single points they are bands."""
    ends = np.array([[float(m[end].replace(",", ".")) for end in "ab"] for m in group])
    low, high = ends[np.argsort(ends[:, 0])].T
    apart = (low[1:] == high[:-1]) if mark == "_" else (low[1:] >= high[:-1])
    are_bins = len(group) > 1 and (low < high).all() and apart.all() and not beside_plain
    return ends.mean(axis=1) if are_bins else []


def _decimals(group: list[re.Match[str]], mark: str, beside_plain: bool) -> Any:
    """f6p5 or x6_5, beside f6 or in a grid of their own."""
    points = np.array([float(f"{m['a']}.{m['b']}") for m in group])
    named = re.fullmatch(f"({POINT_PREFIXES}|)(m|p|neg)?", bare(group[0]["prefix"]))
    spread = len({m["a"] for m in group}) > 1 and len(points) > 2 and is_regular(points)
    return points if beside_plain or (named and spread if mark == "_" else named or spread) else []


def _signs(group: list[re.Match[str]], *_: object) -> Any:
    """m200, m100, p0, p100: the letters are signs if that makes one grid of all."""
    marks, plus = [m["minus"] for m in group if m["minus"]], any(m["plus"] for m in group)
    if not marks or len(group) < 2:
        return []
    points = np.array([float(m["a"]) * (-1 if m["minus"] else 1) for m in group])
    rising, even = (np.diff(points) > 0).all(), len(points) > 2 and is_regular(np.sort(points))
    evident = (rising or plus) and even or rising and len(marks) > 1 and (plus or 0 in points)
    spelled = rising and min(map(len, marks)) > 2
    return points if spelled or (evident and len(marks) < len(group)) else []


_SIGNED = r"(?P<mark>)(?:(?P<minus>{})|(?P<plus>plus_?|pos_?|p))?(?P<a>\d+(?:\.\d+)?)"
_RULES: dict[str, Callable[..., Any]] = {
    rf"(?P<a>{_NUMBER}) ?(?P<mark>[-\u2013_]|_?to_?) ?(?P<b>{_NUMBER})": _bins,
    r"[\[(](?P<a>-?\d*\.?\d+)(?P<mark>[,;]) ?(?P<b>-?\d*\.?\d+)[\])]": _bins,
    r"(?P<a>\d+)(?P<mark>p|pt|dot|_)(?P<b>\d+)": _decimals,
    _SIGNED.format("minus_?|neg_?|m|n"): _signs,
    _SIGNED.format("_"): _signs,  # Beside t100, t_100 may be negative; beside t_neg100, it is not.
}


def _units(names: list[str]) -> list[str]:
    """0, 30min, 1h, 2h, in the smallest of their units."""
    labels = {j: parts for j, name in enumerate(names) if (parts := split_label(name))}
    words = {j: parts.suffix.strip(" _()[]").lower() for j, parts in labels.items()}
    for sizes in _UNITS:
        units = {j: u for j, w in words.items() for u in (w.removesuffix("s"), w) if u in sizes}
        if len(set(units.values())) < 2 or len({labels[j].prefix for j in units}) > 1:
            continue
        least, prefix = min(units.values(), key=sizes.__getitem__), labels[min(units)].prefix
        if labels.get(min(units) - 1) == (prefix, "0", ""):
            units = {min(units) - 1: least} | units
        numbers = [float(labels[j].number.replace(",", ".").replace("\u2212", "-")) for j in units]
        points = np.array(numbers) * [sizes[unit] / sizes[least] for unit in units.values()]
        if (np.diff(points) > 0).all():
            for j, point in zip(units, points, strict=True):
                names[j] = f"{prefix}{point:.12g}{least}"
    return names


def name_families(header: Sequence[str], columns: Any = None) -> list[dict[int, Label]]:
    """The sets of `columns`, or of all, that are named by a number or a time, largest first."""
    return _name_families(tuple(header), tuple(range(len(header)) if columns is None else columns))


@lru_cache(8)  # Each reading of a table asks for them.
def _name_families(header: tuple[str, ...], columns: tuple[int, ...]) -> list[dict[int, Label]]:
    groups: dict[str, dict[int, Label]] = defaultdict(dict)
    for j in columns:
        cut = None if is_time(header[j]) else _TIME_PREFIX.match(header[j])
        text = header[j][cut.end() :] if cut else header[j]
        if cut:  # R writes a point, and Stata an underscore, for each ':' and space.
            text = re.sub(r"^(\d{4}\D\d\d\D\d\d)[._T](\d\d)[._](\d\d)[._]", r"\1 \2:\3:", text)
            text = re.sub(r"^(\d\d?)[._]([0-5]\d)[._]00$", r"\1:\2:00", text)
        if is_time(text):
            groups[cut[0] if cut else ""][j] = Label("", text, TIME)
    times, names = max(groups.values(), key=len, default={}), respelled(header)
    seasons = (re.fullmatch(r"\d\d(\d\d)[-/](\d\d)", one.number) for one in times.values())
    are_times = not all(one and int(one[2]) == (int(one[1]) + 1) % 100 for one in seasons)
    numbered = families(names, [j for j in columns if j not in times or names[j] != header[j]])
    most = len(numbered[0]) if numbered else 1
    return [times] if are_times and len(times) > most else families(names, columns)
