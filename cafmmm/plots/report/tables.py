"""The tables of the report, as text."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from cafmmm.data.formula import Design
from cafmmm.plots.curves import sample_note
from cafmmm.plots.drawing.colours import Colouring
from cafmmm.plots.drawing.covariate_values import first_factor
from cafmmm.plots.drawing.functions import few
from cafmmm.plots.memberships import mean_memberships
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics import recurrence
from cafmmm.posterior.inference.findings import interval
from cafmmm.posterior.inference.groups import Groups
from cafmmm.posterior.inference.variance import variance_explained
from cafmmm.posterior.quantities import eigen, functions

_DISCOUNTED = 10
_MOST_CURVES, _MOST_EIGENVALUES = 500, 6
_QUANTILES = (0.5, 0.025, 0.975)
_INTERVALS = "Posterior medians with 95% intervals."


class Section(NamedTuple):
    """Rows of text, each led by its name. A `folded` table is closed until the reader opens it."""

    title: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    folded: bool = False


def tables(posterior: Posterior, group: str | None = None) -> Iterator[Section]:
    """The tables of the report, in order."""
    if posterior.n_features > 1:
        yield _groups(posterior, group or first_factor(posterior))
    if posterior.problem.membership_design is not None:
        yield _expected(posterior, posterior.problem.membership_design)
    if posterior.n_subjects and posterior.n_features > 1:
        draws = functions.reliability(few(posterior)).T
        caption = "The share of the variance of the curves' memberships that lies between subjects."
        rows = _quantiles("Feature", dict(zip(posterior.names, draws, strict=True)), ".2f")
        yield Section("Reliability", caption, *rows)
    yield _shares(posterior)
    yield _variances(posterior)
    if (refits := recurrence.latest(posterior)) is not None:
        yield Section(
            "Stability",
            "Correlations of this fit's memberships with those from refits on resampled curves. "
            "Agreement is the lowest of each row.",
            ["Refit", "Agreement", *posterior.names],
            [[str(j), *(f"{x:.3f}" for x in row)] for j, row in enumerate(refits.to_numpy())],
        )
    if posterior.weighted:
        yield _discounted(posterior)
    if posterior.n_features > 1:
        yield _curves(posterior)


def differences(groups: Groups) -> Iterator[Section]:
    """The tables that compare each level with the first."""

    def rows(*columns: xr.Dataset) -> list[list[str]]:
        return [
            [name, *(interval(column.isel(group=j)) for column in columns)]
            for j, name in enumerate(columns[0]["group"].to_numpy())
        ]

    curves = groups.posterior.problem.curves
    if (count := groups.posterior.n_features) > 1:
        ends, header = groups.memberships, groups.posterior.names
        columns = (ends.isel(feature=k) for k in range(count))
        yield Section("Mean memberships", _INTERVALS, ["Group", *header], rows(*columns))
    for peak in groups.peaks:
        low, high = peak.between
        cells = rows(*(groups.with_differences(peak.draws[one]) for one in ("location", "height")))
        yield Section(
            f"Peak of the mean curve between {curves.t_names[0]} = {low:.3g} and {high:.3g}",
            _INTERVALS,
            ["Group", f"Location ({curves.t_names[0]})", f"Height ({curves.y_name})"],
            [
                row if found else [row[0], "no peak", ""]
                for row, found in zip(cells, groups.has_peak(peak), strict=True)
            ],
        )


def _groups(posterior: Posterior, group: str | None) -> Section:
    z = mean_memberships(posterior)
    colouring = Colouring(posterior.problem.curves, group)
    rows = []
    for level in colouring.groups:
        own = z[level.members]
        summaries = zip(own.mean(axis=0), *np.percentile(own, [50, 10, 90], axis=0), strict=True)
        for name, numbers in zip(posterior.names, summaries, strict=True):
            rows.append([level.label, str(len(own)), name, *(f"{x:.2f}" for x in numbers)])
    return Section(
        "Memberships by group",
        "Summaries of these curves' posterior mean memberships, not of the population's.",
        [colouring.name or "Group", "Curves", "Feature", "Mean", "Median", "10%", "90%"],
        rows,
    )


def _expected(posterior: Posterior, design: Design) -> Section:
    thin, rows = few(posterior), []
    for name in design.variables:
        values = design.usual(name)
        draws = functions.expected_memberships(thin, design.typical() | {name: values})
        style = "" if name in design.levels else ".4g"
        rows += _by_feature([f"{name} = {value:{style}}" for value in values], draws.to_numpy())
    return Section(
        "Expected memberships",
        "The population's mean under the membership formula, with any other covariates at typical "
        f"values. {_INTERVALS}",
        ["At", *posterior.names],
        rows,
    )


def _discounted(posterior: Posterior) -> Section:
    weights, ids = functions.curve_weights(few(posterior)).to_numpy(), posterior.problem.curves.ids
    lowest = np.argsort(np.median(weights, axis=(0, 1)))[:_DISCOUNTED]
    return Section(
        "Curves with the least say",
        "A curve's noise variance is divided by its weight. Weights average 1, and "
        "fit.curve_weights() has all.",
        *_quantiles("id", {ids[i]: weights[..., i] for i in lowest}),
    )


def variance_shares(posterior: Posterior) -> xr.DataArray:
    """Those of the first screen and of their table, computed once."""
    return posterior.cached("reported shares", lambda: variance_explained(few(posterior)))


def _shares(posterior: Posterior) -> Section:
    shares = variance_shares(posterior)
    return Section(
        "Variance explained",
        "Shares of the variance between curves, averaged along them. Covariates count only if they "
        "are in the model's formula. Scores are the smooth differences between curves that "
        "the parts above them leave.",
        *_quantiles("Part", {one["part"].item().capitalize(): one for one in shares.T}, ".1%"),
    )


def _variances(posterior: Posterior) -> Section:
    draws = {"Noise variance": functions.noise_variance(posterior).to_numpy()}
    for site in sorted(site for site in posterior.record.sites if site.endswith("df")):
        draws[f"Degrees of freedom of the curves' weights ({site})"] = posterior.record.sites[site]
    values = eigen.eigenvalues(few(posterior)).to_numpy().T[:_MOST_EIGENVALUES]
    draws |= {f"Eigenvalue {m}": column for m, column in enumerate(values, 1)}
    at = ", at typical covariates" * bool(posterior.problem.covariance_design.variables)
    caption = f"The eigenvalues are the largest of the features' joint covariance{at}."
    return Section("Variances", f"In the data's units. {caption}", *_quantiles("Quantity", draws))


def _curves(posterior: Posterior) -> Section:
    ids, caption = posterior.problem.curves.ids[:_MOST_CURVES], _INTERVALS
    rows = _by_feature(ids, few(posterior).z_of(slice(len(ids))))
    if note := sample_note(len(ids), posterior.n_curves):
        caption += f" These are the first {note}; fit.memberships() has all."
    header = ["id", *posterior.names]
    return Section("Memberships of each curve", caption, header, rows, folded=True)


def _quantiles(first: str, draws: dict[str, Any], style: str = ".3g") -> tuple[list, list]:
    """The header and the rows for the draws of some numbers, by name."""
    rows = [[k, *(f"{x:{style}}" for x in np.quantile(v, _QUANTILES))] for k, v in draws.items()]
    return [first, "Median", "2.5%", "97.5%"], rows


def _by_feature(names: Iterable[str], z: np.ndarray) -> list[list[str]]:
    """The rows for memberships (chain, draw, name, K)."""
    ends = np.moveaxis(np.quantile(z, _QUANTILES, axis=(0, 1)), 0, 2)
    cell = "{:.2f} ({:.2f} to {:.2f})".format
    return [[name, *starmap(cell, row)] for name, row in zip(names, ends, strict=True)]
