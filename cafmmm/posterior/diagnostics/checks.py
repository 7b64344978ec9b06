"""Whether the model describes the curves: statistics of the residuals against replicates.

A check fails when its statistic is both large and beyond chance; `thresholds` has the sizes.
"""

import math
from collections.abc import Callable
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from cafmmm.data.basis import Fourier, Identity
from cafmmm.data.curves import Curves
from cafmmm.data.names import listing
from cafmmm.data.problem import Problem
from cafmmm.posterior.core import Posterior, computed_once
from cafmmm.posterior.diagnostics import thresholds
from cafmmm.posterior.diagnostics.modes import mode_posterior
from cafmmm.posterior.diagnostics.residuals import (
    Residuals,
    averages,
    deviations,
    equal_bins,
    places,
    replicates,
    residuals_of,
)
from cafmmm.posterior.diagnostics.thresholds import Sizes

_NAMED = 3  # curves, or stretches of t
_BINS, _LEAST_IN_BIN = 10, 30  # along t, for the size of the noise
_LEAST_AT_POINT = 5  # values, for an SD between curves to mean anything
_TINY = np.finfo(float).tiny


class Check(NamedTuple):
    """One row of `Fit.check`. A `serious` misfit is a warning of the diagnosis."""

    value: float
    expected: float
    passed: bool
    serious: bool
    advice: str


@computed_once
def checks(posterior: Posterior) -> dict[str, Check]:
    """Every check by name."""
    evidence = _Evidence(posterior)
    return {name: check(evidence) for name, check in _CHECKS.items()}


def check_table(posterior: Posterior) -> pd.DataFrame:
    """See `Fit.check`."""
    found = checks(mode_posterior(posterior))
    table = pd.DataFrame(found.values(), index=pd.Index(list(found), name="check"))
    return table.drop(columns="serious")


class MeanError(NamedTuple):
    """At each of G places: the mean residual, the SD between curves, and what chance can give."""

    mean: np.ndarray
    sd: np.ndarray
    chance: np.ndarray


def mean_error(residuals: Residuals, codes: np.ndarray) -> MeanError:
    """How far the mean of the fitted curves is from that of the data, at the places `codes`."""
    counts = np.bincount(codes)
    variance = averages(deviations(residuals.y, codes) ** 2, codes)
    typical = max(np.average(variance, weights=counts), _TINY)
    # Where few curves are seen, or all are pinned to one value, their own SD is no yardstick.
    unknown = (counts < min(_LEAST_AT_POINT, counts.max())) | (variance < 1e-12 * typical)
    freedom = np.maximum(counts - 1, 1)
    error = np.sqrt(averages(deviations(residuals.values, codes) ** 2, codes) / freedom)
    chance = error * stdtrit(freedom, 1 - thresholds.CHANCE_OF_MEAN / 2 / len(counts))
    sd = np.sqrt(np.where(unknown, typical, variance))
    return MeanError(averages(residuals.values, codes), sd, np.where(counts > 1, chance, np.inf))


def sizes_by_curve(residuals: Residuals, curves: Curves) -> np.ndarray:
    """(N,) the root mean square of each curve's residuals, in noise SDs."""
    return _sizes(residuals, curves._owners)


def _sizes(residuals: Residuals, codes: np.ndarray) -> np.ndarray:
    return np.sqrt(averages(residuals.standardised**2, codes))


def _neighbours(problem: Problem) -> np.ndarray:
    """Positions of the values that the next one follows in the same curve, along the last axis."""
    same_line = ~np.diff(problem.curves._axes[:-1]).any(axis=0)
    ordered = not isinstance(problem.basis, Identity)  # A plain vector's order means nothing.
    return np.flatnonzero(same_line & (np.diff(problem.curves._owners) == 0) & ordered)


class _Evidence:
    """The real residuals, and their statistics beside those of replicates.

    Attributes:
        points, codes: the `places`.
        axis, bins: the dimension of t along which the noise differs most, and (n,) bins along it.
        statistics: a row for the real residuals, and then one for each replicate.
    """

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self.curves = posterior, posterior.problem.curves
        self.real, self.neighbours = residuals_of(posterior), _neighbours(posterior.problem)
        self.points, self.codes = places(self.curves)
        n_bins = int(np.clip(len(self.codes) // _LEAST_IN_BIN, 1, _BINS))
        binned = enumerate(equal_bins(t, n_bins) for t in self.curves._axes)
        self.axis, self.bins = max(binned, key=lambda one: _range(_sizes(self.real, one[1])))
        # One replicate at a time, as each is larger than the data.
        self.statistics = pd.DataFrame(
            map(self._measure, chain([self.real], replicates(posterior)))
        )

    def _measure(self, residuals: Residuals) -> dict[str, float]:
        error, sizes = mean_error(residuals, self.codes), sizes_by_curve(residuals, self.curves)
        a, b = (residuals.standardised[self.neighbours + step] for step in (0, 1))
        counts = np.diff(self.curves.offsets)
        return {
            "mean": np.max(np.abs(error.mean) / error.sd),
            "correlation": a @ b / max(np.sqrt((a @ a) * (b @ b)), _TINY),
            "between": _range(np.percentile(sizes[counts >= min(3, counts.max())], [10, 90])),
            "along": _range(_sizes(residuals, self.bins)),
            "residual tails": _kurtosis(residuals.standardised**2),
            "score tails": _kurtosis(residuals.score_squares),
            "worst": _ratio(sizes.max(), np.median(sizes)),
        }

    def judge(self, statistic: str, sizes: Sizes, advice: str, ratio: bool = True) -> Check:
        """The size of a misfit is the statistic over its expectation, or else less it.

        `advice` is given on failure, with both figures in place of its first `{}`.
        """
        values = self.statistics[statistic].to_numpy()
        # Ratios are skewed, and their logs much less so.
        value, scaled = values[0], np.log(values) if ratio else values
        excess, chance = scaled[0] - scaled[1:].mean(), scaled[1:].std(ddof=1)
        size = math.exp(excess) if ratio else excess
        failed = bool(size > sizes.note and excess > thresholds.CHANCE_SDS * chance)
        expected = float(value / size if ratio else value - size)
        text = advice.replace("{}", f"{_figure(value)} ({_figure(expected)} is expected)", 1)
        serious = failed and bool(size > sizes.warning)
        return Check(float(value), expected, not failed, serious, text * failed)

    def largest(self, sizes: np.ndarray) -> str:
        return listing(self.curves.ids[np.argsort(-sizes, kind="stable")[:_NAMED]])

    def remedy(self, *options: str) -> str:
        """A sentence that names the first of "family" and "noise" that the fit has not used."""
        info = self.posterior.record.info
        for name in options:
            if getattr(info, name) != (value := {"family": "t", "noise": "curve"}[name]):
                return f'Use Model({name}="{value}") (--{name} {value}).'
        return "The model's weights do not cover that; try leaving the worst curves out."

    def larger_basis(self) -> str:
        basis = self.posterior.problem.basis
        if isinstance(basis, Identity):
            return "a larger n_eigen" if self.posterior.n_eigen else "less shrinkage"
        if basis.n_dimensions > 1:
            return f"a larger basis than these {basis.n_basis} functions (--n-basis)"
        size = min(2 * basis.n_basis, len(self.posterior.grid))
        larger = f"BSpline({size})"
        if isinstance(basis, Fourier):
            size -= 1 - size % 2  # whole pairs of a sine and a cosine
            larger = f"Fourier({size}, period={basis.period:g})"
        return f"a larger basis, such as basis={larger} (--n-basis {size})"


def _mean(evidence: _Evidence) -> Check:
    error, sizes = mean_error(evidence.real, evidence.codes), thresholds.MEAN_ERROR
    size, expected = np.abs(error.mean) / error.sd, evidence.statistics["mean"].iloc[1:].mean()
    off = size > sizes.note
    missed = off & (np.abs(error.mean) > error.chance)
    place, advice = int(np.argmax(size * missed if missed.any() else size)), ""
    # Among sparse curves a mean is too rough for chance differences to be worth a word.
    shared = 2 * len(evidence.codes) >= len(evidence.curves) * len(evidence.posterior.grid)
    if missed.any() or (off.any() and shared):
        where = evidence.curves._in_words(evidence.points[place])
        advice = (
            f"The mean of the fitted curves is {size[place]:.2f} SDs between curves too "
            f"{'low' if error.mean[place] > 0 else 'high'} at {where}. It is over "
            f"{sizes.note} SDs off at {off.sum()} of {len(off)} points{_stretches(evidence, off)}. "
        )
        advice += (
            f"Use {evidence.larger_basis()}, or fit a shorter range with curves.between."
            if missed.any()
            else "Noise in the data's own mean can explain that."
        )
    serious = bool(missed.any() and size[place] > sizes.warning)
    return Check(float(size.max()), float(expected), not missed.any(), serious, advice)


def _stretches(evidence: _Evidence, off: np.ndarray) -> str:
    """The runs of `off` along t, joined across the smallest gaps until there are few."""
    if evidence.points.shape[1] > 1 or off.sum() < 2:
        return ""
    t, at = evidence.points[:, 0], np.flatnonzero(off)
    gaps = np.diff(at)
    cuts = [j + 1 for j in np.argsort(-gaps, kind="stable")[:_NAMED] if gaps[j] > 1]
    ends = [
        dict.fromkeys(f"{x:.4g}" for x in t[run[[0, -1]]]) for run in np.split(at, sorted(cuts))
    ]
    return ", within " + ", ".join(" to ".join(pair) for pair in ends)


def _correlation(evidence: _Evidence) -> Check:
    real, first = evidence.real, evidence.neighbours
    smooth = real.values[first] @ real.values[first + 1] / max(len(first), 1)
    share = smooth / max(np.mean(deviations(real.y, evidence.codes) ** 2), _TINY)
    advice = "Neighbouring residuals correlate at {}, so the fit takes detail for noise"
    if share < thresholds.SLIGHT_SHARE:
        advice += f", but under {thresholds.SLIGHT_SHARE:.1%} of the variance between curves."
    else:
        advice += (
            f": {share:.1%} of the variance between curves. Intervals may be too narrow. To keep "
            f"the detail, use {evidence.larger_basis()}, with enough eigenfunctions."
        )
    check = evidence.judge("correlation", thresholds.CORRELATION, advice, ratio=False)
    return check._replace(serious=not check.passed and bool(share > thresholds.SMOOTH_SHARE))


def _noise_between_curves(evidence: _Evidence) -> Check:
    advice = (
        "Noise differs between curves: the ratio of the 90th to the 10th percentile of its SD is "
        "{}, so noisy curves have too much say. " + evidence.remedy("noise")
    )
    return evidence.judge("between", thresholds.NOISE_BETWEEN_CURVES, advice)


def _noise_along_t(evidence: _Evidence) -> Check:
    curves, axis, bins = evidence.curves, evidence.axis, evidence.bins
    t, real = averages(curves._axes[axis], bins), _sizes(evidence.real, bins)
    name = _transform_for(curves)
    remedy = f'Try curves.transform("{name}") (--transform {name}), or fit' if name else "Fit"
    advice = (
        "Noise differs along the curves: the ratio of its largest to its smallest SD is {}. It is "
        f"largest near {curves.t_names[axis]} = {t[real.argmax()]:.4g} and smallest near "
        f"{t[real.argmin()]:.4g}, where bands are too wide. {remedy} a shorter range with "
        "curves.between."
    )
    return evidence.judge("along", thresholds.NOISE_ALONG_T, advice)


def _tails_of_residuals(evidence: _Evidence) -> Check:
    spikes = np.maximum.reduceat(np.abs(evidence.real.standardised), evidence.curves.offsets[:-1])
    advice = (
        "The residuals have heavy tails: their kurtosis is {}. The largest are in the curves "
        f"{evidence.largest(spikes)}; look for faulty values there. "
        + evidence.remedy("family", "noise")
    )
    return evidence.judge("residual tails", thresholds.KURTOSIS, advice)


def _tails_of_scores(evidence: _Evidence) -> Check:
    advice = (
        "Whole curves have heavy tails: the kurtosis of their scores is {}. The most extreme are "
        f"{evidence.largest(evidence.real.score_squares)}, and such curves can bend a feature. "
        + evidence.remedy("family")
    )
    return evidence.judge("score tails", thresholds.KURTOSIS, advice)


def _worst_curves(evidence: _Evidence) -> Check:
    worst = evidence.largest(sizes_by_curve(evidence.real, evidence.curves))
    named = f"The curves that fit worst are {worst}."
    advice = (
        "The ratio of the worst curve's residuals to those of a typical one is {}. "
        f"{named} Look at them with fit.plot_fitted, and correct any that are faulty. "
        + evidence.remedy("noise")
    )
    check = evidence.judge("worst", thresholds.WORST_CURVE, advice)
    return check._replace(advice=check.advice or named)


def _skewness(evidence: _Evidence) -> Check:
    """Judged on the data alone, because skewed memberships can hide skew from the residuals."""
    curves, codes, sizes = evidence.curves, evidence.codes, thresholds.SKEWNESS
    if (name := _transform_for(curves)) is None:
        return Check(0.0, 0.0, True, False, "")

    def skewness(y: np.ndarray) -> float:
        centred = deviations(y / np.abs(y).max(), codes)
        variance = np.maximum(averages(centred**2, codes), 1e-100)
        return float(np.mean(centred * centred * centred / (variance**1.5)[codes]))

    before = skewness(curves.y)
    after = skewness(np.log(curves.y) if name == "log" else np.sqrt(curves.y))
    value = max(before - abs(after), 0.0)
    failed = value > sizes.note and before > 2 * math.sqrt(6 / len(curves))
    advice = (
        f"The curves are never negative, and skewed to the right: their skewness is {before:.1f}, "
        f"and would be {after:.1f} after a {name} transform. Features may only describe the "
        f'largest curves. Use curves.transform("{name}") (--transform {name}).'
    )
    return Check(value, 0.0, not failed, failed and value > sizes.warning, advice * failed)


def _transform_for(curves: Curves) -> str | None:
    """The transform that could even out these values, unless they have had one."""
    if curves.y.min() < 0 or set(curves.transforms) - {"relative"}:
        return None
    return "log" if curves.y.min() > 0 else "sqrt"


def _kurtosis(squares: np.ndarray) -> float:
    """Mardia's, from squared lengths: 1 + 2 / d for d normal variables, so 3 for one."""
    return _ratio(np.mean(squares**2), np.mean(squares) ** 2)


def _range(sizes: np.ndarray) -> float:
    return _ratio(sizes.max(), sizes.min())


def _ratio(larger: float, smaller: float) -> float:
    return float(larger / max(smaller, 1e-12 * larger)) if larger > 0 else 1.0


def _figure(value: float) -> str:
    return f"{value:.{2 if abs(value) < 1 else 1 if abs(value) < 10 else 0}f}"


_CHECKS: dict[str, Callable[[_Evidence], Check]] = {
    "mean residual": _mean,
    "residual correlation": _correlation,
    "noise between curves": _noise_between_curves,
    "noise along t": _noise_along_t,
    "heavy tails of residuals": _tails_of_residuals,
    "heavy tails of scores": _tails_of_scores,
    "worst curves": _worst_curves,
    "skewness": _skewness,
}
