"""Knots placed where the curves need them, and no more of them than they need.

Knots are added one at a time at the data's own points, and each new knot lets its neighbours move.
Of these bases, and the even ones of the same sizes, the one of least cost is taken:

    log(residual variance) + (P / 20)³ + 10 log(worst error of the mean curve / tolerance)

The last term counts only when it is positive. All fits are by least squares, so nothing is random.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cafmmm.data.basis.bspline import BSpline
from cafmmm.data.curves import Curves, distinct_points

MOST_PLACED = 40  # functions; beyond this, sampling takes too long for a default
_LEAST = 8  # functions, where the points allow: room for effects too weak to see curve by curve
_PRICE = 20  # the 10th function must cut the residual variance by 3%, and the 20th by 13%
_MEAN_PRICE = 10  # an error of the mean that is 10% too large is worth going from 12 to 20
_MEAN_TOLERANCE = 0.075  # SDs between curves; the diagnosis allows 0.1, and priors shrink a little
# While knots are sought, errors of the mean beyond this many tolerances count alike: a large one
# is often the echo of a misfit elsewhere. If the mean is then missed, a second search heeds them.
_FAR = (2.0, np.inf)
_PATIENCE = 6  # further functions tried after the best so far
_EVEN_BONUS = 0.02  # placed knots were fitted to the noise too, so even ones win a near tie

# Bounds on the work, which is then about the same for data of any size.
_POINTS, _CURVES, _GRIDS, _COMPONENTS, _CANDIDATES = 2000, 400, 24, 48, 8
_BIN = 25  # values, where curves do not share their points


class _Profile(NamedTuple):
    """The curves on G common points, with gaps filled by interpolation."""

    t: np.ndarray  # (G,)
    mean: np.ndarray  # (G,)
    tolerance: np.ndarray  # (G,) the error allowed in the mean
    components: np.ndarray  # (G, r) the mean, then principal components times their SDs


def placed_basis(curves: Curves, even: BSpline) -> BSpline:
    """The cubic B-splines that suit `curves`; `even` is what their number of points suggests."""
    least, spread = min(even.n_basis or 0, _LEAST), np.ptp(curves.y)
    if even.degree < 3 or len(curves) < 2 or not 0 < spread < np.inf:
        return even
    y = (curves.y - curves.y.min()) / spread
    profile = _profile(curves, y)
    most = min(MOST_PLACED, 2 * len(profile.t) // 3)
    if most <= least or not profile.tolerance.all():
        return even

    samples, variance = _samples(curves, y), np.sum(profile.components[:, 1:] ** 2) / len(profile.t)
    # With more functions than this, single curves are interpolated and say nothing of the noise.
    resolved = 2 * np.median(np.diff(curves.offsets)) // 3
    best, least_cost, missed = even, np.inf, np.inf  # `missed` is the cost due to the mean
    for far in _FAR:
        noise = 1.0
        for knots in _knot_path(profile, even, most, far):
            if (size := len(knots) + 4) < least:
                continue
            pair = {BSpline(size, domain=even.domain): _EVEN_BONUS}
            for basis, bonus in (pair | {_with_knots(even, profile.t[knots]): 0}).items():
                if size <= resolved:
                    noise = _noise(basis, samples) + 1e-7 * variance
                error = _residuals(basis._values(profile.t), profile.mean)[0] / profile.tolerance
                excess = _MEAN_PRICE * np.log(max(np.abs(error).max(), 1))
                if (cost := np.log(noise) + (size / _PRICE) ** 3 + excess - bonus) < least_cost:
                    best, least_cost, missed = basis, cost, excess
            if not missed and size >= (best.n_basis or 0) + _PATIENCE:
                break
        if not missed:
            break
    return best


def common_points(t: np.ndarray, n_curves: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    """At most `most` points (G,) that stand for `t` (n,), and which of them each value belongs to.

    They are the distinct points if curves share them, or else the centres of bins of equal count.
    """
    points, codes = distinct_points(t)
    counts = np.bincount(codes)
    if len(points) <= most and np.median(counts) >= min(_BIN, n_curves) / 2:
        return points, codes
    bins = (np.cumsum(counts) - counts) * np.clip(len(t) // _BIN, 1, most) // len(t)
    codes = np.unique(bins, return_inverse=True)[1][codes]
    return np.bincount(codes, t) / np.bincount(codes), codes


def _profile(curves: Curves, y: np.ndarray) -> _Profile:
    t, codes = common_points(curves.t, len(curves), _POINTS)
    counts = np.bincount(codes)
    mean = np.bincount(codes, y) / counts
    deviations = y - np.interp(curves.t, t, mean)
    variance = np.bincount(codes, deviations**2) / counts
    # A point that few curves have, or at which all are pinned, must not ask for a perfect fit.
    typical = variance.mean() if variance.mean() > 1e-24 else 0.0
    variance = np.where(
        (counts < min(5, len(curves))) | (variance < 1e-12 * typical), typical, variance
    )
    rows = [slice(*curves.offsets[i : i + 2]) for i in _spread(np.arange(len(curves)), _CURVES)]
    filled = np.array([np.interp(t, curves.t[row], deviations[row]) for row in rows])

    # The mean is itself uncertain, by the noise and by which curves were seen at each point.
    noise = np.zeros(len(t))
    if len(t) > 2:
        noise = np.pad(np.mean(np.diff(filled, 2) ** 2, axis=0) / 6, 1, mode="edge")
    seen = counts / len(curves)
    unsure = np.minimum(noise + variance * np.where(seen > 1, 1, 1 - seen), variance) / counts
    tolerance = np.sqrt(np.maximum(_MEAN_TOLERANCE**2 * variance, 2 * np.log(len(t)) * unsure))
    _, sizes, directions = np.linalg.svd(filled / np.sqrt(len(filled)), full_matrices=False)
    components = (sizes[:, None] * directions)[:_COMPONENTS]
    return _Profile(t, mean, tolerance * (typical > 0), np.vstack([mean, components]).T)


def _knot_path(profile: _Profile, even: BSpline, most: int, far: float) -> Iterator[list[int]]:
    """Ever longer lists of knots, as positions in `profile.t`, up to `most` functions."""
    # Without the two outer points at each end, a spline cannot swing between the points.
    before, after = 1, len(profile.t) - 2

    def best(knots: list[int], gaps: range, also: list[int]) -> int:
        edges = [before, *knots, after]
        inside = [_spread(np.arange(edges[j] + 1, edges[j + 1]), _CANDIDATES) for j in gaps]
        near = [k + step for k in also for step in (-2, -1, 0, 1, 2)]
        near = [k for k in near if edges[gaps[0]] < k < edges[gaps[0] + 1]]
        basis = _with_knots(even, profile.t[knots])
        if not also:  # Evenly spread candidates can all miss a narrow peak.
            worst = np.abs(_residuals(basis._values(profile.t), profile.mean)[0]).argmax()
            near = [k for k in range(worst - 2, worst + 3) if before < k < after and k not in knots]
        candidates = np.unique(np.concatenate([*inside, np.array(near, dtype=int)]))
        losses = _losses(profile, basis, profile.t[candidates], far)
        return int(candidates[losses.round(9).argmin()])  # Rounding error must not break a tie.

    knots: list[int] = []
    yield knots
    while len(knots) + 4 < most:
        new = best(knots, range(len(knots) + 1), [])
        knots = sorted([*knots, new])
        for _ in range(3):
            earlier, at = list(knots), int(np.searchsorted(knots, new))
            for j in range(max(at - 3, 0), min(at + 4, len(knots))):
                knots[j] = best(knots[:j] + knots[j + 1 :], range(j, j + 1), [knots[j]])
            if knots == earlier:
                break
        yield knots


def _losses(profile: _Profile, basis: BSpline, candidates: np.ndarray, far: float) -> np.ndarray:
    """(C,) how badly the curves and their mean are fitted once each candidate is a knot too."""
    t, n_components = profile.t, profile.components.shape[1]
    # A knot adds one truncated cubic to the span. The shorter side loses fewer digits.
    side = np.where(candidates > (t[0] + t[-1]) / 2, 1, -1) / np.ptp(t)
    ramps = np.maximum((t[:, None] - candidates) * side, 0)
    q = np.linalg.qr(basis._values(t))[0]
    both = np.hstack([profile.components, ramps * ramps * ramps])
    left, added = np.hsplit(both - q @ (q.T @ both), [n_components])
    added = added / np.maximum(np.linalg.norm(added, axis=0), 1e-14)
    gains, total = added.T @ left, np.sum(left**2)
    squares = np.maximum(total - np.sum(gains**2, axis=1), 1e-12 * total + 1e-24)
    errors = ((left[:, :1] - added * gains[:, 0]) / profile.tolerance[:, None]) ** 2
    # The sixth power is a smooth stand-in for the worst error, and fades once that is tolerable.
    missed = errors * errors * errors
    return np.log(squares) + np.log1p(np.sum(missed / (1 + missed / far**6), axis=0)) / 6


def _samples(curves: Curves, y: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Points (n,) and values (n, curves) of some curves on each of the most common grids."""
    grids: dict[bytes, list[slice]] = {}
    for i in _spread(np.arange(len(curves)), _CURVES):
        start, stop = curves.offsets[i : i + 2]
        row = slice(start, stop, 1 + (stop - start - 1) // _POINTS)
        grids.setdefault(curves.t[row].tobytes(), []).append(row)
    common = sorted(grids.values(), key=lambda rows: -len(rows) * len(y[rows[0]]))[:_GRIDS]
    return [(curves.t[rows[0]], np.column_stack([y[row] for row in rows])) for rows in common]


def _noise(basis: BSpline, samples: list[tuple[np.ndarray, np.ndarray]]) -> float:
    """The unbiased variance of what `basis` leaves of each curve."""
    points = [t for t, _ in samples]
    values = np.split(basis._values(np.concatenate(points)), np.cumsum([len(t) for t in points]))
    squares, freedom = 0.0, 0
    for matrix, (_, y) in zip(values, samples, strict=False):
        left, rank = _residuals(matrix, y)
        squares, freedom = squares + np.sum(left**2), freedom + (len(y) - rank) * y.shape[1]
    return squares / max(freedom, 1)


def _residuals(values: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, int]:
    coefficients, _, rank, _ = np.linalg.lstsq(values, y, rcond=1e-8)
    return y - values @ coefficients, int(rank)


def _with_knots(even: BSpline, knots: np.ndarray) -> BSpline:
    return BSpline(knots=knots.tolist(), domain=even.domain, spaced_penalty=True)


def _spread(items: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of `items`, evenly spread."""
    kept = min(most, len(items))
    return items[(np.arange(kept) * 2 + 1) * len(items) // (2 * max(kept, 1))]
