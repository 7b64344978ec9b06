"""Transforms of curves: of their values, and of the unit and origin in which times count."""

import re
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data.names import listing
from cafmmm.errors import InputError

_POINTWISE = {"log": np.log, "log10": np.log10, "sqrt": np.sqrt}
_TRENDS = {"center": 0, "snv": 0, "detrend": 1, "flatten": 1}  # the degree of what each takes off
WHOLE_CURVE = ("relative", *_TRENDS)  # these depend on the range of t that a curve covers
TRANSFORMS = (*_POINTWISE, *WHOLE_CURVE)
DAY = 86400.0
SECONDS = {"seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": DAY, "weeks": 7 * DAY}
OWN_ORIGINS = ("start", "midnight")  # Each curve has its own; any other origin is a date.


def transformed_values(curves: Any, name: str) -> np.ndarray:
    """The (n,) values of `curves` after the transform `name`; refused where it has no value."""
    if name in _TRENDS:
        return _without_trend(curves, name)
    is_log = name.startswith("log")
    if (bad := curves.y <= 0 if is_log else curves.y < 0).any():
        first = int(bad.argmax())
        one = curves.ids[curves._owners[first]]
        more = f" ({bad.sum()} such values in all)" if bad.sum() > 1 else ""
        advice = (
            "The values may be logs or differences already; if so, leave out the transform."
            if curves.y.min() < 0
            else "If 0 marks a gap, leave those cells empty; else try 'sqrt'."
        )
        raise InputError(
            f"The transform {name!r} needs values that are "
            f"{'positive' if is_log else 'not negative'}, but curve {one!r} has "
            f"{curves.y[first]:g} at t = {curves.t[first]}{more}. {advice}"
        )
    if name in _POINTWISE:
        return _POINTWISE[name](curves.y)
    areas = np.array(
        [_area(curves._axes[:, a:b], curves.y[a:b]) for a, b in pairwise(curves.offsets)]
    )
    if not (areas > 0).all():
        raise InputError(
            f"Curve {curves.ids[(areas > 0).argmin()]!r} has no area under it, so it cannot be "
            "made 'relative': that needs two points and a positive value. Remove the curve."
        )
    return curves.y / np.repeat(areas, np.diff(curves.offsets))


def _without_trend(curves: Any, name: str) -> np.ndarray:
    """Each curve less its least-squares level or line, on its own points."""
    t, starts, sizes = curves._axes, curves.offsets[:-1], np.diff(curves.offsets)
    if name == "flatten" and t.min() <= 0:
        raise InputError(
            f"'flatten' takes off a line in log t, but t reaches {t.min():g}. Keep the positive "
            "part with between(lo, hi) (--between), or use 'detrend'."
        )

    def sums(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, starts).repeat(sizes)

    def centred(values: np.ndarray) -> np.ndarray:
        return values - sums(values) / sizes.repeat(sizes)

    y, done = centred(curves.y), list[np.ndarray]()
    axes = (np.log(t) if name == "flatten" else t) if _TRENDS[name] else ()
    with np.errstate(all="ignore"):
        for axis in map(centred, axes):
            axis -= sum(one * sums(one * axis) for one in done)  # Gram-Schmidt, for surfaces
            done.append(axis / np.sqrt(sums(axis**2)))
            y -= done[-1] * sums(done[-1] * y)
        if name == "snv":
            y /= np.sqrt(sums(y**2) / (sizes - 1).repeat(sizes))
    flat = np.maximum.reduceat(curves.y, starts) == np.minimum.reduceat(curves.y, starts)
    bad = (sizes <= 1 + len(done)) | np.isnan(y[starts]) | (flat & (name == "snv"))
    if bad.any():
        raise InputError(
            f"The transform {name!r} leaves nothing of these curves, which are constant or have "
            f"too few points: {listing(curves.ids[bad])}. Leave them out with select."
        )
    return y


def extents(curves: Any) -> np.ndarray:
    """(N,) the length of t that each curve covers; for surfaces, the volume of its box."""
    points, starts = curves._axes.T, curves.offsets[:-1]
    return (np.maximum.reduceat(points, starts) - np.minimum.reduceat(points, starts)).prod(axis=1)


def _area(axes: np.ndarray, values: np.ndarray) -> float:
    """The trapezoid rule, as a weighted mean so that it also holds with repeats and holes."""
    widths = np.ones(len(values))
    for axis in axes:
        knots, where, counts = np.unique(axis, return_inverse=True, return_counts=True)
        steps = np.diff(knots, prepend=knots[0], append=knots[-1])
        widths *= (steps[1:] + steps[:-1])[where] / (counts[where] if len(axes) == 1 else 1)
    volume = np.ptp(axes, axis=1).prod()
    return float(volume and volume * np.average(values, weights=widths))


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
        seconds = counted_from(wanted, seconds, curves._owners)
    return np.round(seconds, 6) / SECONDS[fitted.t_unit]
