"""Numbers in column names, however they are spelled: X6.5, f6p5, m200, 6-6.5 or 30min."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cafmmm.data.names import fold
from cafmmm.data.reading.roles import POINT_PREFIXES, bare

_LABEL = re.compile(
    r"""(?P<prefix>|[^\W\d][^\d]*?|[^\W\d].*[_ =]|_)
        (?P<number>(?:(?<![^_ =(\[])[-+\u2212])?(?:\d+(?:[.,]\d+)?|^[.,]\d+)(?:[eE][-+]?\d+)?)
        (?P<suffix>|[)\]]|\s*[_(\[]?(?:[^\W\d_]|[%°]).*)""",
    re.VERBOSE,
)
_DECIMAL = re.compile(r"(?P<prefix>\D*)(?P<a>\d+)(?P<mark>p|pt|dot|_)(?P<b>\d+)(?P<suffix>\D*)")
# Beside t100, t_100 may be negative; beside t_neg100, it is not.
_SIGNED = [
    re.compile(
        rf"(?P<prefix>\D*?)(?:(?P<minus>{minus})|(?P<plus>plus_?|pos_?|p))?"
        r"(?P<a>\d+(?:\.\d+)?)(?P<suffix>\D*)",
        re.IGNORECASE,
    )
    for minus in ("minus_?|neg_?|m|n", "_")
]
_SPACED = re.compile(r"[1-9]\d{0,2}(?:\s\d{3})+(?:[.,]\d+)?")
_HOURS_MINUTES = re.compile(r"(\d{1,5}) ?h ?(\d\d?) ?min")
_NUMBER = r"-?(?:0|[1-9]\d*)(?:[.,]\d+)?"
_BINS = (
    re.compile(
        rf"(?P<prefix>\D*?)(?P<a>{_NUMBER}) ?(?P<mark>[-\u2013_]|_?to_?) ?(?P<b>{_NUMBER})"
        r"(?P<suffix>\D*)"
    ),
    re.compile(
        r"(?P<prefix>\D*?)[\[(](?P<a>-?[\d.]*\d)(?P<mark>[,;]) ?(?P<b>-?[\d.]*\d)[\])]"
        r"(?P<suffix>\D*)"
    ),
)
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


def families(header: list[str], columns: Iterable[int]) -> list[dict[int, Label]]:
    """Sets of two or more of `columns` whose names differ only in their number, largest first."""
    found: dict[tuple[str, str], dict[int, Label]] = defaultdict(dict)
    for j in columns:
        if (parts := split_label(header[j])) and parts.prefix != "header":  # See stack_headers.
            found[parts.prefix, fold(parts.suffix)][j] = parts
    # Beside t0 and t1, t-1 is negative; R writes -1 as X.1.
    for prefix, suffix in list(found):
        if may_be_minus(prefix) and (prefix[:-1], suffix) in found:
            for j, parts in found.pop((prefix, suffix)).items():
                found[prefix[:-1], suffix][j] = Label(prefix[:-1], f"-{parts.number}", parts.suffix)
    sets = [dict(sorted(family.items())) for family in found.values() if len(family) > 1]
    # Of two as large, the later: covariates usually come first.
    return sorted(sets, key=lambda family: (len(family), max(family)), reverse=True)


def may_be_minus(prefix: str) -> bool:
    """Whether the end of a prefix could be the sign of the number after it."""
    return prefix.endswith("-") or prefix == "X."


def is_regular(points: np.ndarray, slack: float = 0.02) -> bool:
    """Whether the points are evenly spaced, up to rounding."""
    steps = np.diff(points)
    return bool(np.allclose(steps, steps[:1], rtol=slack, atol=0))


def respelled(header: list[str]) -> tuple[list[str], dict[int, str]]:
    """The names with plain numbers in them, and for each changed one what it was taken for."""
    names, changed = list(header), {}
    for rule, meaning in (
        (_thousands, "a number with a space after its thousands"),
        (_bins, "a bin, and stands for its midpoint"),
        (_decimals, "a decimal number"),
        (_signs, "a number with a sign"),
        (_minutes, "in hours and minutes"),
        (_units, "in one of several units"),
    ):
        for j, name in rule(names).items():
            if name != names[j]:
                names[j], changed[j] = name, meaning
    return names, changed


def _groups(pattern: re.Pattern[str], names: list[str]) -> list[dict[int, re.Match[str]]]:
    """The names that match, grouped by what stands around their numbers."""
    groups: dict[tuple[str, ...], dict[int, re.Match[str]]] = defaultdict(dict)
    for j, name in enumerate(names):
        if len(name) < 100 and (match := pattern.fullmatch(name)):
            groups[match["prefix"], match["suffix"], match.groupdict().get("mark", "")][j] = match
    return list(groups.values())


def _surroundings(names: list[str]) -> set[tuple[str, str]]:
    return {(parts.prefix, parts.suffix) for parts in map(split_label, names) if parts}


def _name(match: re.Match[str], value: float) -> str:
    number = np.format_float_positional(round(value, 12), trim="-")
    return f"{match['prefix']}{number}{match['suffix']}"


def _thousands(names: list[str]) -> dict[int, str]:
    """1 200, as French spreadsheets show it."""
    return {j: "".join(name.split()) for j, name in enumerate(names) if _SPACED.fullmatch(name)}


def _bins(names: list[str]) -> dict[int, str]:
    """6-6.5, (6, 6.5] or f6_7. Beside single points they are bands, and not part of the grid."""
    found: dict[int, str] = {}
    groups = [g for pattern in _BINS for g in _groups(pattern, names) if len(g) > 1]
    plain = _surroundings(names) if groups else set()
    for group in groups:
        first = next(iter(group.values()))
        ends = np.array([[float(m[end].replace(",", ".")) for end in "ab"] for m in group.values()])
        low, high = ends[np.argsort(ends[:, 0])].T
        apart = (low[1:] == high[:-1]) if first["mark"] == "_" else (low[1:] >= high[:-1])
        if (low < high).all() and apart.all() and (first["prefix"], first["suffix"]) not in plain:
            middles = zip(group.items(), ends.mean(axis=1), strict=True)
            found |= {j: _name(match, middle) for (j, match), middle in middles}
    return found


def _decimals(names: list[str]) -> dict[int, str]:
    """f6p5 or x6_5, beside f6 or in a grid of their own."""
    found, groups = dict[int, str](), _groups(_DECIMAL, names)
    plain = _surroundings(names) if groups else set()
    for group in groups:
        first = next(iter(group.values()))
        points = np.array([float(f"{m['a']}.{m['b']}") for m in group.values()])
        of_points = re.fullmatch(f"({POINT_PREFIXES}|)(m|p|neg)?", bare(first["prefix"]))
        spread = (
            len({m["a"] for m in group.values()}) > 1 and len(points) > 2 and is_regular(points)
        )
        if (first["prefix"], first["suffix"]) in plain or (
            of_points and spread if first["mark"] == "_" else of_points or spread
        ):
            found |= {j: _name(m, x) for (j, m), x in zip(group.items(), points, strict=True)}
    return found


def _signs(names: list[str]) -> dict[int, str]:
    """m200, m100, p0, p100: the letters are signs if that makes one grid of all."""
    found = {}
    for group in (one for pattern in _SIGNED for one in _groups(pattern, names)):
        marks = [(match["minus"] or "").lower() for match in group.values()]
        if not any(marks) or len(group) < 2:
            continue
        points = np.array([float(m["a"]) * (-1 if m["minus"] else 1) for m in group.values()])
        rising, both = (np.diff(points) > 0).all(), not all(marks)
        even = len(points) > 2 and is_regular(np.sort(points))
        plus, zero = any(match["plus"] for match in group.values()), (points == 0).any()
        spelled = all(len(mark) > 2 for mark in marks if mark)
        evident = (rising and (even or sum(map(bool, marks)) > 1 and (plus or zero))) or (
            plus and even
        )
        if (both and evident) or (spelled and rising):
            stem = next(iter(group.values()))["prefix"]
            # After a letter, a minus is a sign only if '_' stands between them.
            stem += "_" if stem and stem[-1] not in "_ =([" else ""
            for (j, match), point in zip(group.items(), points + 0.0, strict=True):
                found[j] = stem + _name(match, point).removeprefix(match["prefix"])
    return found


def _minutes(names: list[str]) -> dict[int, str]:
    """1 h 15 min."""
    found = {j: match for j, name in enumerate(names) if (match := _HOURS_MINUTES.fullmatch(name))}
    return {j: f"{60 * int(match[1]) + int(match[2])}min" for j, match in found.items()}


def _units(names: list[str]) -> dict[int, str]:
    """0, 30min, 1h, 2h, in the smallest of their units."""
    labels = {j: parts for j, name in enumerate(names) if (parts := split_label(name))}
    for sizes in _UNITS:
        words = {j: parts.suffix.strip(" _()[]").lower() for j, parts in labels.items()}
        units = {j: w if w in sizes else w[:-1] for j, w in words.items() if w}
        units = {j: u for j, u in units.items() if u in sizes and words[j] in (u, f"{u}s")}
        if len(set(units.values())) < 2 or len({labels[j].prefix for j in units}) > 1:
            continue
        least, before = min(units.values(), key=sizes.__getitem__), min(units) - 1
        prefix = labels[before + 1].prefix
        if labels.get(before) == (prefix, "0", ""):
            units = {before: least} | units
        numbers = [float(labels[j].number.replace(",", ".").replace("\u2212", "-")) for j in units]
        points = np.array(numbers) * [sizes[unit] / sizes[least] for unit in units.values()]
        if (np.diff(points) > 0).all():
            return {j: f"{prefix}{x:.12g}{least}" for j, x in zip(units, points, strict=True)}
    return {}
