"""All that a report says of the groups that one covariate makes."""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy  # Its `signal` takes long to load, and so loads when first used.
import xarray as xr

from cafmmm.data.arrays import levels_in
from cafmmm.data.basis import Identity
from cafmmm.data.curves import Curves
from cafmmm.data.names import find_name, label, listing
from cafmmm.data.subjects import subjects_in
from cafmmm.errors import InputError
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics.thresholds import PROMINENCE
from cafmmm.posterior.inference.attenuation import OutcomesByMode
from cafmmm.posterior.inference.contrast import GroupMeans, group_means
from cafmmm.posterior.quantities.bands import band, sign_of
from cafmmm.posterior.quantities.coordinates import Axis, default_points, labelled
from cafmmm.posterior.quantities.functions import features
from cafmmm.posterior.quantities.peaks import maxima, search_grid
from cafmmm.posterior.quantities.population import group_masses, shares, subject_codes

_MOST_LEVELS = 7
_CURVE_DRAWS, _DRAWS = 500_000, (600, 4000)  # with fewer, a simultaneous band is too narrow
_MOST_PEAKS = 3


def enough_draws(posterior: Posterior) -> Posterior:
    """The posterior itself, or with many curves as few draws as a simultaneous band can do with."""
    total = int(np.clip(_CURVE_DRAWS // posterior.n_curves, *_DRAWS))
    if total >= posterior.sigma2.size:
        return posterior
    return posterior.cached(
        "enough draws", lambda: posterior.thinned(-(-total // posterior.shape[0]))
    )


def levels_of(curves: Curves, group: str, subject: str | None) -> dict[str, np.ndarray]:
    """The positions of the curves at each level of `group`, by labels such as "sex = male"."""
    covariates = curves.covariates
    column = covariates[find_name(group, covariates.columns, "covariate")]
    levels = levels_in(column)
    if not 2 <= len(levels) <= _MOST_LEVELS:
        raise InputError(
            f"A group needs 2 to {_MOST_LEVELS} levels, but {column.name!r} has {len(levels)}: "
            f"{listing(levels, 3)}. Choose another covariate; for a number, or for many levels, "
            "use fit.membership_effects."
        )
    if subject is not None:
        subjects_in(covariates, subject)
    return {f"{column.name} = {label(one)}": np.flatnonzero(column.isin([one])) for one in levels}


class Peak(NamedTuple):
    """Each group's maximum `between` two troughs of the overall mean: (chain, draw, group)."""

    between: tuple[float, float]
    draws: xr.Dataset


class Groups:
    """Each level of a covariate against the first, in the population.

    Attributes:
        whole, posterior: the fit, and the draws of it that are used.
        name: the covariate.
        names, rows: the levels' labels, the reference first; the positions of each one's curves.
        held: the formulas' other covariates, which are equal in all groups.
        t: the points of the contrasts.
    """

    def __init__(self, whole: Posterior, group: str, subject: str | None) -> None:
        problem, covariates = whole.problem, whole.problem.curves.covariates
        subject = subject or problem.subject
        self.rows = levels_of(problem.curves, group, subject)
        self.name, self.names = find_name(group, covariates.columns, "covariate"), list(self.rows)
        self.whole, self.posterior, self.subject = whole, enough_draws(whole), subject
        self.held = {
            other: value if other in design.levels else _middle(covariates[other])
            for design in (problem.covariance_design, problem.design)
            for other, value in design.typical().items()
            if other != self.name
        }
        self.means = group_means(self.posterior, [*self.rows.values()], self.held, subject, seed=0)
        self.peaks = _peaks(self.posterior, self.means, self.names)
        self.t = default_points(problem)

    @classmethod
    def of(cls, posterior: Posterior, group: str, subject: str | None = None) -> "Groups":
        """The comparison of the levels of `group`, computed once."""
        key = repr(("groups", group, subject or posterior.problem.subject))
        return posterior.cached(key, lambda: cls(posterior, group, subject))

    def contrast(self, level: int) -> xr.Dataset:
        """The simultaneous band (t,) of a level's mean curve less the first's, with its `sign`."""
        draws = self.means.pair(level, 0).difference(self.posterior).isel(at=0, drop=True)
        ends = band(draws, simultaneous=True)
        return ends.assign(sign=sign_of(ends))

    @property
    def outcomes(self) -> OutcomesByMode:
        """The memberships that are compared."""
        return OutcomesByMode.of(self.posterior)

    @cached_property
    def memberships(self) -> xr.Dataset:
        """Bands (group, feature) of the mean memberships, then of their differences."""
        posterior, groups, z = self.posterior, list(self.rows.values()), self.outcomes.values
        codes = subject_codes(posterior.problem, self.subject)
        sums = np.zeros((len(groups), posterior.n_curves))
        for g, rows in enumerate(groups):
            sums[g, rows] = (share := shares(codes[rows])) / share.sum()
        values = self.outcomes.shared_error(sums)
        for g, masses in enumerate(group_masses(posterior, groups, self.subject, seed=0)):
            values[:, :, g] += masses @ z[:, groups[g]]
        draws = labelled("membership", values, _axis(self.names), features(self.posterior))
        return self.with_differences(draws)

    def has_peak(self, peak: Peak) -> np.ndarray:
        """For each row of `with_differences`, whether its curves peak inside in most draws."""
        own = peak.draws["is_peak"].mean(("chain", "draw")).to_numpy() >= 0.5
        return np.concatenate([own, own[1:] & own[0]])

    def with_differences(self, draws: xr.DataArray) -> xr.Dataset:
        """The bands of `draws` along `group`, followed by those of each level less the first."""
        first, *others = self.names
        differences = draws.isel(group=slice(1, None)) - draws.isel(group=0, drop=True)
        differences["group"] = np.array([f"{name} less {first}" for name in others], dtype=object)
        return band(xr.concat([draws, differences], "group"))


def _axis(names: list[str]) -> Axis:
    return Axis("group", np.array(names, dtype=object))


def _middle(column: pd.Series) -> float:
    """The median, as a value that some curve has, so that it can be stated exactly."""
    return float(column.quantile(0.5, interpolation="lower"))


def _peaks(posterior: Posterior, means: GroupMeans, names: list[str]) -> list[Peak]:
    """The most prominent peaks of the groups' average, from left to right."""
    basis = posterior.problem.basis
    if basis.n_dimensions > 1 or isinstance(basis, Identity):
        return []
    coefficients = np.moveaxis(means.coefficients[:, :, :, 0], 0, 2)
    grid = search_grid(posterior, None)
    overall = basis.evaluate(grid) @ coefficients.mean(axis=(0, 1, 2))
    tops, facts = scipy.signal.find_peaks(overall, prominence=PROMINENCE * np.ptp(overall))
    fences, found = [0, *tops, len(grid) - 1], []
    for j in sorted(np.argsort(-facts["prominences"])[:_MOST_PEAKS]):
        low, high = (a + overall[a : b + 1].argmin() for a, b in pairwise(fences[j : j + 3]))
        between = float(grid[low]), float(grid[high])
        found.append(Peak(between, maxima(posterior, [(..., coefficients)], between, _axis(names))))
    return found
