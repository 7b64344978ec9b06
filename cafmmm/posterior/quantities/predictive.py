"""Curves that the fit would generate."""

from collections.abc import Iterator
from itertools import groupby, islice
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import softmax

from cafmmm.model.inputs import Array
from cafmmm.model.state import Weights
from cafmmm.posterior.arrays import chunks
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.quantities.coordinates import (
    Which,
    allocate,
    chosen_curves,
    generator,
    labelled,
    points,
)
from cafmmm.posterior.quantities.scores import draw_scores, subject_coefficients


def posterior_predictive(
    posterior: Posterior,
    t: Any = None,
    curves: Which = None,
    new_subjects: bool = True,
    seed: int = 0,
) -> xr.DataArray:
    """Replicated curves with noise, at the subjects' covariates: (chain, draw, curve, t).

    Args:
        curves: whose covariates to use: ids (text), positions or a mask; by default all.
        new_subjects: draw memberships, scores and weights from the population. If False, each
            subject keeps its own, and only the noise is new.
    """
    rng, (curve_dim, positions) = generator(seed), chosen_curves(posterior, curves)
    t_dim, basis = points(posterior.problem, t)
    values = allocate(posterior, curve_dim, t_dim)
    for j, (coefficients, sd) in enumerate(_drawn(posterior, positions, new_subjects, rng)):
        values[:, :, j] = rng.normal(coefficients @ basis.T, sd)
    return labelled("y", values, curve_dim, t_dim)


def replicated(
    posterior: Posterior, positions: np.ndarray, grids: list[np.ndarray], rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """y (chain, draw, n) of a new curve like each of these, on a grid of its own."""
    drawn = _drawn(posterior, positions, True, rng)
    for _, (first, *others) in groupby(grids, np.ndarray.tobytes):  # Neighbours often share one.
        basis = posterior.problem.basis.evaluate(first)
        for coefficients, sd in islice(drawn, 1 + len(others)):
            yield rng.normal(coefficients @ basis.T, sd)


def _drawn(
    posterior: Posterior, positions: np.ndarray, new_subjects: bool, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each curve's coefficients (chain, draw, P), and the SD (chain, draw, 1) of its noise."""
    data, problem = posterior.statistics, posterior.problem
    drawn = with_new_subjects(posterior, rng) if new_subjects else posterior
    for part in chunks(len(positions), posterior.sigma2.size * problem.basis.n_basis):
        rows = positions[part]
        if new_subjects:
            z = population_memberships(drawn, rows, rng)
            weights = _population_weights(posterior, len(rows), rng)
            chi = new_scores(drawn, rows, weights.weight, rng)
        else:
            z, weights = posterior.z_of(rows), posterior.curve_weights(rows)
            chi = draw_scores(posterior, rng, rows, z=z)
        smooth = subject_coefficients(posterior, z, chi, data.x[rows], data.x_cov[rows])
        sd = problem.scale * np.sqrt(posterior.sigma2[..., None] / weights.noise_precision)
        yield from ((smooth[:, :, j], sd[:, :, j, None]) for j in range(len(rows)))


def new_scores(
    posterior: Posterior, rows: np.ndarray | slice, weight: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """New scores for curves of this `weight` (chain, draw, n), then their subject's own."""
    psi = posterior.subject_scores(posterior.statistics, rows)
    own = rng.standard_normal((*weight.shape, posterior.n_scores - psi.shape[3]))
    return np.concatenate([own / np.sqrt(weight)[..., None], psi], axis=3)


def with_new_subjects(posterior: Posterior, rng: np.random.Generator) -> Posterior:
    """With each subject replaced by one from the population that has the same covariates."""
    data, sites = posterior.statistics, posterior.record.sites
    if data.subject is None:
        return posterior
    new = {"subject_scores": rng.standard_normal(sites["subject_scores"].shape)}
    if "subject_z" in sites:
        alpha = posterior.alpha_at(data.of_subjects().x_subject)
        new["subject_z"] = dirichlet(rng, alpha, sites["subject_z"].shape)
    return posterior.with_sites(**new)


def dirichlet(rng: np.random.Generator, alpha: Array, shape: tuple[int, ...]) -> np.ndarray:
    """Draws along the last axis, by gamma variates on the log scale, as small ones underflow."""
    logs = np.log(rng.gamma(alpha + 1, size=shape)) - rng.standard_exponential(shape) / alpha
    return softmax(logs, axis=-1)


def _population_weights(posterior: Posterior, n: int, rng: np.random.Generator) -> Weights:
    def drawn(name: str) -> np.ndarray:
        if name not in posterior.record.sites:
            return np.ones((*posterior.shape, n))
        half = posterior.record.sites[name][..., None] / 2
        return rng.gamma(half, 1 / half, (*posterior.shape, n))

    return Weights._make(drawn(name.replace("weight", "df")) for name in Weights._fields)


def population_memberships(
    posterior: Posterior, rows: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Identified z (chain, draw, n, K) of new curves like the curves `rows`."""
    data, sites = posterior.statistics.of(rows), posterior.record.sites
    if "subject_z" in sites:
        alpha = posterior.alpha_around(sites["subject_z"][:, :, data.subject], data.x_z)
    else:
        alpha = posterior.alpha_at(data.x_z)
    shape = (*posterior.shape, len(rows), posterior.n_features)
    return dirichlet(rng, alpha, shape) @ np.linalg.inv(posterior.vertices)
