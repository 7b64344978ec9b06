"""The figures that suit a fit, as embedded images with captions."""

import base64
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from cafmmm.plots.contrast import draw_contrast
from cafmmm.plots.covariances import plot_covariances, plot_eigenfunctions
from cafmmm.plots.curves import plot_curves
from cafmmm.plots.drawing.canvas import Sheet
from cafmmm.plots.drawing.covariate_values import CovariateValues, first_factor
from cafmmm.plots.means import plot_effects, plot_means
from cafmmm.plots.memberships import plot_membership_intervals, plot_memberships
from cafmmm.plots.modes import plot_modes
from cafmmm.plots.overview import marked
from cafmmm.plots.predictive import plot_predictive_check
from cafmmm.plots.residuals import plot_residuals
from cafmmm.plots.subjects import plot_fitted
from cafmmm.plots.traces import plot_traces
from cafmmm.plots.trajectories import plot_trajectories
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics.modes import chain_groups
from cafmmm.posterior.inference.groups import Groups
from cafmmm.posterior.quantities.trajectories import PERCENTILES, Whose

_DPI = 130
_CSS_PIXELS = 96  # in an inch
_MOST_ROWS = 3


class Image(NamedTuple):
    """A PNG in base 64, with the size in pixels at which to show it."""

    title: str
    caption: str
    data: str
    width: int
    height: int


def figures(posterior: Posterior, group: str | None = None) -> list[Image]:
    """The images of the report, in order. The first two stand around the diagnosis."""
    return [_image(posterior, *chosen) for chosen in _chosen(posterior, group)]


def contrasts(groups: Groups) -> Iterator[Image]:
    """Each level against the first."""
    first, *others = groups.names
    for level, name in enumerate(others if groups.t[0].size <= 2 else [], 1):
        means, simultaneous = groups.means.pair(level, 0), (0.95, True)
        yield _image(
            groups.whole,
            f"{name} against {first}",
            "Posterior medians. A simultaneous band holds the whole true curve with a probability "
            "of 95%, so wherever that of the difference excludes 0, the groups differ.",
            partial(draw_contrast, groups.posterior, means, [name, first], groups.t, simultaneous),
        )


def _image(posterior: Posterior, title: str, caption: str, draw: Callable[..., Any]) -> Image:
    """What `draw(ax=...)` puts on a figure of its own size."""
    marked(posterior, draw(ax=(sheet := Sheet(dpi=_DPI))))
    # Keeping a title clear of a multiplier such as 1e-6 measures the y axis again at every pass.
    for ax in sheet.axes:
        ax.get_yticklabels()  # finds the multiplier
        if not ax.yaxis.get_major_formatter().get_offset():
            ax.set_title(ax.get_title(), loc="center", fontsize=ax.title.get_fontsize(), y=1)
    width, height = (round(side * _CSS_PIXELS) for side in sheet.get_size_inches())
    return Image(title, caption, base64.b64encode(sheet.png()).decode(), width, height)


def _chosen(posterior: Posterior, group: str | None) -> Iterator[tuple[str, str, Callable]]:
    curves, design = posterior.problem.curves, posterior.problem.design
    by = CovariateValues(posterior).by
    factor = group or first_factor(posterior)
    mixed, drawable, lines = posterior.n_features > 1, len(curves.t_names) <= 2, curves.t.ndim == 1
    few_levels = factor is not None and curves.covariates[factor].nunique() <= _MOST_ROWS
    rows = factor if lines and few_levels and factor != by else None
    estimate = "Posterior medians" + " with 95% pointwise bands" * lines

    if drawable:
        yield (
            "Feature means",
            f"The mean of a subject who belongs wholly to one feature{_by(by)}. {estimate}.",
            partial(
                plot_means,
                posterior,
                (None, None, rows if rows in design.variables else None, None),
            ),
        )
    yield (
        "Data against fit",
        "The fit should follow the data's mean, and the mean residual should stay inside its band. "
        "In the last row, the data should follow the replicates, which are drawn from the fit.",
        partial(plot_residuals, posterior),
    )
    if len(chain_groups(posterior)) > 1 and (mixed or lines):
        yield (
            "Modes",
            "The answers on which the chains settled, with features matched to those of mode 0. "
            + "Means are at typical covariates. " * lines
            + "Each dot is a curve, and those off the diagonal differ between modes. " * mixed
            + "The other figures pool all chains.",
            partial(plot_modes, posterior),
        )
    if drawable:
        about = f"The observed values of {curves.y_name}{_by(by or factor)}."
        yield "The data", about, partial(plot_curves, curves, by or factor)
    if mixed:
        yield (
            "Memberships",
            f"Each dot is one curve's posterior mean share in the features{_by(factor or by)}.",
            partial(plot_memberships, posterior, factor or by),
        )
        yield (
            "Intervals of memberships",
            f"Each {'subject' if posterior.n_subjects else 'curve'}'s median and 95% interval, in "
            "order of its share. Long intervals mean that the data say little about single ones."
            + " Each dot is one of its curves."
            * bool(posterior.n_subjects),
            partial(plot_membership_intervals, posterior, factor),
        )
    if mixed and lines:
        yield (
            "Trajectories",
            f"The mean of a subject with a low, middle or high share in feature 1{_by(by)}. "
            f"{estimate}. They describe these subjects, and do not show whether groups differ in "
            "the population.",
            partial(plot_trajectories, posterior, (None, None, rows, None), Whose(PERCENTILES)),
        )
    if drawable and design.variables:
        yield (
            "Covariate effects",
            f"The change in each feature's mean per unit of a term of the formula. {estimate}.",
            partial(plot_effects, posterior),
        )
    if drawable:
        yield (
            "Covariances",
            "How subjects vary about their means, within and between features. Posterior means.",
            partial(plot_covariances, posterior),
        )
        yield (
            "Eigenfunctions",
            "The main directions of that variation, with their shares of it. Covariates, "
            f"memberships and noise are not part of it. {estimate}.",
            partial(plot_eigenfunctions, posterior),
        )
        about = f"The data of a few subjects, and their fitted values. {estimate}."
        yield "Single subjects", about, partial(plot_fitted, posterior)
    yield (
        "Predictive check",
        "The data against studies simulated from the fit. Where a black line stays outside its "
        "band, the model misses something.",
        partial(plot_predictive_check, posterior),
    )
    yield (
        "Traces",
        "The draws of each chain, for quantities that mix slowly. The chains should overlap and "
        "show no drift.",
        partial(plot_traces, posterior),
    )


def _by(name: str | None) -> str:
    return f", by {name}" if name else ""
