"""What a fit leaves of the data, and what it would leave of data that follow the model."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from cafmmm.data.basis.placement import common_points
from cafmmm.data.curves import Curves, distinct_points
from cafmmm.data.limits import check_limit
from cafmmm.data.problem import Statistics
from cafmmm.posterior.arrays import chunks
from cafmmm.posterior.core import Posterior, computed_once
from cafmmm.posterior.quantities.coordinates import Which, chosen_curves, labelled, point_axis
from cafmmm.posterior.quantities.predictive import new_scores
from cafmmm.posterior.quantities.scores import draw_scores, subject_coefficients

# Scores enter by their conditional means, so few draws give the mean of a fitted curve closely.
_CURVE_DRAWS, _DRAWS = 20_000, (16, 400)
_REPLICATED_VALUES, _REPLICATES = 1_000_000, (6, 20)
_MOST_POINTS = 2000


class Residuals(NamedTuple):
    """Data, real or replicated, against their fitted curves."""

    y: np.ndarray  # (n,) as in `Curves`
    values: np.ndarray  # (n,) y less the fitted curve, in the user's units
    standardised: np.ndarray  # (n,) the same in noise SDs
    score_squares: np.ndarray  # (N,) the squared length of each curve's standardised scores


def noise_sd(posterior: Posterior) -> np.ndarray:
    """The SD of each curve's noise in the user's units, (chain, draw, N)."""
    sd = posterior.problem.scale * np.sqrt(posterior.sigma2)
    return sd[..., None] / np.sqrt(posterior.curve_weights().noise_precision)


@computed_once
def residuals_of(posterior: Posterior) -> Residuals:
    """The data less the posterior mean of each fitted curve."""
    total = int(np.clip(_CURVE_DRAWS // posterior.n_curves, *_DRAWS))
    thin = posterior.thinned(max(1, total // posterior.shape[0]))
    return _residuals(thin, posterior.problem.curves.y, posterior.statistics)


def replicates(posterior: Posterior) -> Iterator[Residuals]:
    """The residuals of data sets drawn from the fit, with new scores and noise for each curve."""
    problem, data, rng = posterior.problem, posterior.statistics, np.random.default_rng(0)
    count = int(np.clip(_REPLICATED_VALUES // len(problem.curves.y), *_REPLICATES))
    for position in np.linspace(0, posterior.sigma2.size - 1, count).astype(int):
        one = posterior.with_draws(np.unravel_index([[position]], posterior.shape))
        chi = new_scores(one, slice(None), one.curve_weights().weight, rng)
        y = problem.at_points(subject_coefficients(one, one.z, chi, data.x, data.x_cov)[0, 0])
        y += noise_sd(one)[0, 0].repeat(data.n_points) * rng.standard_normal(len(y))
        # Of the statistics, the scores need no other that depends on y.
        yield _residuals(one, y, data._replace(projection=problem.projections(y)))


def residuals(posterior: Posterior, which: Which = None) -> xr.DataArray:
    """See `Fit.residuals`."""
    curves, (curve_dim, positions) = posterior.problem.curves, chosen_curves(posterior, which)
    row = np.full(len(curves), -1)
    row[positions] = range(len(positions))
    kept = (rows := row[curves._owners]) >= 0
    grid, columns = distinct_points(curves.t[kept])
    check_limit("memory_bytes", 24 * (size := len(positions) * len(grid)))
    cells = rows[kept] * len(grid) + columns
    counts = np.bincount(cells, minlength=size)
    sums = np.bincount(cells, residuals_of(posterior).values[kept], minlength=size)
    values = (sums / np.where(counts, counts, np.nan)).reshape(1, 1, len(positions), -1)
    result = labelled("residual", values, curve_dim, point_axis(curves.t_names, grid))
    return result.isel(chain=0, draw=0, drop=True)


def places(curves: Curves) -> tuple[np.ndarray, np.ndarray]:
    """Points (G, d) at which curves can be compared, and which of them (n,) each value is at.

    They are the data's own if the curves share them, and otherwise the centres of bins.
    """
    axes = curves._axes
    codes = np.column_stack([common_points(axis, len(curves), _MOST_POINTS)[1] for axis in axes])
    if len(axes) > 1 and np.median(np.bincount(distinct_points(codes)[1])) < len(curves) / 2:
        along = max(2, int((len(codes) / 50) ** (1 / len(axes))))
        codes = np.column_stack([equal_bins(axis, along) for axis in axes])
    codes = distinct_points(codes)[1]
    return np.column_stack([averages(axis, codes) for axis in axes]), codes


def equal_bins(t: np.ndarray, most: int) -> np.ndarray:
    """(n,) codes of at most `most` bins of about equal count. Equal points stay together."""
    counts = np.bincount(codes := distinct_points(t)[1])
    return np.unique((counts.cumsum() - counts) * most // len(t), return_inverse=True)[1][codes]


def averages(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """The mean of `values` for each code from 0 up; 0 for a code that does not occur."""
    return np.bincount(codes, values) / np.maximum(np.bincount(codes), 1)


def deviations(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """`values` less the mean of those with the same code."""
    return values - averages(values, codes)[codes]


def _residuals(posterior: Posterior, y: np.ndarray, data: Statistics) -> Residuals:
    curves, size = posterior.problem.curves, len(posterior.problem.offset)
    coefficients, squares = np.empty((len(curves), size)), np.empty(len(curves))
    for rows in chunks(len(curves), posterior.sigma2.size * size * (posterior.n_eigen + 1)):
        z = posterior.z_of(rows)
        chi = draw_scores(posterior, None, rows, statistics=data, z=z)
        own = subject_coefficients(posterior, z, chi, data.x[rows], data.x_cov[rows])
        coefficients[rows] = own.mean(axis=(0, 1))
        chi = chi[..., : posterior.n_scores - posterior.n_subject_scores]
        squares[rows] = np.mean(np.vecdot(chi, chi) * posterior.curve_weights(rows).weight, (0, 1))
    values = y - posterior.problem.at_points(coefficients)
    sd = noise_sd(posterior).mean(axis=(0, 1))
    return Residuals(y, values, values / sd.repeat(data.n_points), squares)
