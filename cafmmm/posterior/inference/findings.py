"""A comparison of groups in plain sentences, for the report and the command line."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from cafmmm.data.names import label
from cafmmm.data.subjects import shared_subject_note
from cafmmm.posterior.diagnostics.diagnosis import diagnose
from cafmmm.posterior.diagnostics.thresholds import RELIABLE
from cafmmm.posterior.inference.groups import Groups, Peak
from cafmmm.posterior.quantities.bands import runs, sign_of

_MOST_RANGES = 6


def findings(groups: Groups) -> list[str]:
    """For each level against the first: curves, memberships and peaks. Then any doubts."""
    found = []
    for level in range(1, len(groups.names)):
        found.append(_curves(groups, level))
        if groups.posterior.n_features > 1:
            found.append(_memberships(groups, level))
        found += [_peak(groups, peak, level) for peak in groups.peaks]
    return [*found, *_doubts(groups)]


def method(groups: Groups) -> str:
    """Who was compared, and what the intervals mean."""
    curves = groups.posterior.problem.curves
    sizes = "; ".join(f"{name}: {len(rows)} curves" for name, rows in groups.rows.items())
    parts = [f"{sizes}."]
    if lacking := len(curves) - sum(map(len, groups.rows.values())):
        parts.append(f"Left out, with no value of {groups.name}: {lacking}.")
    if groups.held:
        held = ", ".join(f"{name} = {label(value)}" for name, value in groups.held.items())
        parts.append(f"Curves and peaks are compared at {held}; memberships are not adjusted.")
    if groups.posterior.n_features > 1 and (least := groups.outcomes.reliability) < RELIABLE:
        parts.append(
            f"Single curves' memberships have a reliability of {least:.2f}, which pulls them "
            "together. The groups' means are corrected for that, so they lie further apart."
        )
    unit = "curves" if groups.subject is None else f"subjects ({groups.subject})"
    parts.append(
        "Figures in brackets are 95% intervals for the population: they allow for the fit's "
        f"uncertainty and, by a Bayesian bootstrap of {unit}, for who was sampled."
    )
    parts.append("Each holds by itself, so among many comparisons, some will be clear by chance.")
    return " ".join(parts)


def interval(ends: xr.Dataset) -> str:
    """As "0.31 (0.20 to 0.42)", to two digits of the interval's width."""
    values = [ends[name].item() for name in ("median", "lower", "upper")]
    width = values[2] - values[1]
    if width <= 1e-9 * abs(values[0]):
        return "{:.4g} ({:.4g} to {:.4g})".format(*values)
    digits = 1 - int(np.floor(np.log10(width)))
    style = f"z.{max(digits, 0)}f" if -6 < digits < 7 else "z.3g"
    return "{} ({} to {})".format(*(format(value, style) for value in values))


def _curves(groups: Groups, level: int) -> str:
    ends, names = groups.contrast(level), groups.posterior.problem.curves.t_names
    signs, t = ends["sign"].to_numpy(), groups.t.reshape(len(groups.t), -1)
    size = np.abs(ends["median"].to_numpy())
    top = int(np.argmax(size * np.abs(signs) if signs.any() else size))
    place = groups.posterior.problem.curves._in_words(t[top])
    largest = f"{interval(ends.isel(t=top))} at {place}, by the simultaneous band."
    own, first = groups.names[level], groups.names[0]
    if not signs.any():
        return (
            f"The mean curves of {own} and {first} do not differ clearly anywhere, which does not "
            f"show that they are equal. The largest difference is {largest}"
        )
    sides = []
    for sign, word in ((-1, "lower"), (1, "higher")):
        spans = [
            " to ".join(dict.fromkeys(f"{x:.4g}" for x in t[[i, j], 0]))
            for i, j, side in runs(signs)
            if side == sign
        ]
        if spans and (len(names) > 1 or len(spans) > _MOST_RANGES):
            sides.append(f"{word} at {np.sum(signs == sign)} of {len(signs)} points")
        elif spans:
            sides.append(f"{word} at {names[0]} = {_and(spans)}")
    return (
        f"The mean curve of {own} differs from that of {first}: it is {', and '.join(sides)}. "
        f"The largest clear difference is {largest}"
    )


def _memberships(groups: Groups, level: int) -> str:
    ends, count = groups.memberships, groups.posterior.n_features
    own, first, change = (ends.isel(group=j) for j in (level, 0, len(groups.names) + level - 1))
    parts = [
        f"in {groups.posterior.name(k)} it is {own['median'][k]:.2f} against "
        f"{first['median'][k]:.2f}, a difference of {interval(change.isel(feature=k))}"
        for k in range(1 if count == 2 else count)
    ]
    verb = "differs" if sign_of(change).any() else "does not differ clearly"
    return (
        f"The mean membership of {groups.names[level]} {verb} from that of {groups.names[0]}: "
        f"{'; '.join(parts)}."
    )


def _peak(groups: Groups, peak: Peak, level: int) -> str:
    axis, names = groups.posterior.problem.curves.t_names[0], groups.names
    found = groups.has_peak(peak)
    if absent := [names[j] for j in (level, 0) if not found[j]]:
        return "Between {} = {:.3g} and {:.3g}, ".format(axis, *peak.between) + (
            f"the mean curve of {_and(absent)} is highest at an end, so it has no peak to compare."
        )
    parts = []
    for name, words in (("location", ("earlier", "later")), ("height", ("lower", "higher"))):
        change = groups.with_differences(peak.draws[name]).isel(group=len(names) + level - 1)
        sign = sign_of(change).item()
        verdict = f"is {words[sign > 0]}" if sign else f"does not differ clearly in {name}"
        parts.append(f"{verdict}, with a difference of {interval(change)}")
    near = peak.draws["location"].isel(group=0).median().item()
    return (
        f"The mean curve of {names[0]} peaks at {axis} = {near:.3g}. The peak of {names[level]} "
        f"{parts[0]}. It {parts[1]}."
    )


def _doubts(groups: Groups) -> Iterator[str]:
    covariates = groups.posterior.problem.curves.covariates
    if groups.subject is None and shared_subject_note(covariates):
        yield (
            "Caution: curves seem to share subjects, but were counted as independent. Name the "
            "covariate that holds the subject with subject= (--subject)."
        )
    if groups.posterior.n_features > 1 and (doubt := groups.outcomes.doubt()):
        yield f"Caution: {doubt[0].lower()}{doubt[1:]}"
    if diagnose(groups.whole).warnings:
        yield (
            "Caution: the diagnosis of this fit has warnings. Read them first: memberships depend "
            "on them more than the mean curves do."
        )


def _and(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
