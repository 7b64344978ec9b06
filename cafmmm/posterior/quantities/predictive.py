"""Each subject's own curve as basis coefficients, and curves that the fit would generate."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import softmax

from cafmmm.model.inputs import Array
from cafmmm.posterior.arrays import chunks, pooled
from cafmmm.posterior.core import Posterior, Weights
from cafmmm.posterior.quantities.coordinates import (
    At,
    Which,
    allocate,
    at_axis,
    chosen_curves,
    covariate_table,
    generator,
    labelled,
    points,
)
from cafmmm.posterior.quantities.scores import draw_scores, mix, subject_part

_KEPT_NUMBERS = 25_000_000


def posterior_predictive(
    posterior: Posterior,
    t: Any = None,
    curves: Which = None,
    new_subjects: bool = True,
    seed: int = 0,
) -> xr.DataArray:
    """See `Fit.posterior_predictive`."""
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
    for t, (coefficients, sd) in zip(grids, _drawn(posterior, positions, True, rng), strict=True):
        yield rng.normal(coefficients @ posterior.problem.basis.evaluate(t).T, sd)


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


def subject_coefficients(
    posterior: Posterior, z: np.ndarray, chi: np.ndarray, x: np.ndarray, x_cov: np.ndarray
) -> np.ndarray:
    """Basis coefficients (chain, draw, n, P) of subjects' curves, in the user's units.

    Takes identified `z` (chain, draw, n, K), scores as from `draw_scores`, and both designs.
    """
    coefficients = mix(pooled(posterior.mean_coefficients), pooled(z), x)
    ends = posterior.n_eigen, posterior.n_scores - posterior.n_subject_scores
    own, shared, psi = np.split(pooled(chi), ends, axis=2)
    coefficients += subject_part(posterior, pooled(z), psi, x_cov)
    factors = mix(pooled(posterior.own_loadings), pooled(z), x_cov)
    coefficients += np.einsum("dnm,dnmp->dnp", own, factors)
    if posterior.shared_covariance:
        coefficients += shared @ pooled(posterior.shared_loadings)
    problem = posterior.problem
    return problem.offset + problem.scale * coefficients.reshape(*z.shape[:3], -1)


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

    return Weights(drawn("df"), drawn("noise_df"))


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


class Designs:
    """The designs of all N curves, for each of the A rows of `at`, which replace their covariates.

    Covariates that `at` does not name stay each curve's own. `x` is (A, N, Q), `x_cov` (A, N, C).
    """

    def __init__(self, posterior: Posterior, at: At) -> None:
        problem, changes = posterior.problem, covariate_table(posterior, at)
        tables = [problem.curves.covariates for _ in range(len(changes))]
        for name, column in changes.items():
            for table, value in zip(tables, column, strict=True):
                table[name] = value
        self.at = at_axis(changes)
        self.x = np.array([problem.design.matrix(table) for table in tables])
        self.x_cov = np.array([problem.covariance_design.matrix(table) for table in tables])


def own_curves(
    posterior: Posterior, designs: Designs, rows: np.ndarray, seed: int, width: int = 0
) -> Iterator[tuple[Any, np.ndarray]]:
    """Indices into a result (chain, draw, curve, at), with coefficients (chain, draw, n, P)."""
    for part, z, chi in latent(posterior, rows, generator(seed), width):
        for row, (x, x_cov) in enumerate(zip(designs.x, designs.x_cov, strict=True)):
            own = subject_coefficients(posterior, z, chi, x[rows[part]], x_cov[rows[part]])
            yield np.s_[:, :, part, row], own


def latent(
    posterior: Posterior, rows: np.ndarray, rng: np.random.Generator | None = None, width: int = 0
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Runs of the positions `rows`, each with z (chain, draw, n, K) and chi (chain, draw, n, M).

    Without `rng`, any draw of chi will do, and one is kept for the next question if it is small.
    A run is sized for `width` numbers of each curve in each draw; by default for its scores.
    """
    per_curve = posterior.sigma2.size * (width or posterior.n_scores)
    kept = None
    if rng is None:
        rng = np.random.default_rng(0)
        if per_curve * posterior.n_curves <= _KEPT_NUMBERS:
            kept = posterior.cached("scores", lambda: draw_scores(posterior, rng))
    for part in chunks(len(rows), per_curve):
        z = posterior.z_of(some := rows[part])
        yield part, z, draw_scores(posterior, rng, some, z=z) if kept is None else kept[:, :, some]
