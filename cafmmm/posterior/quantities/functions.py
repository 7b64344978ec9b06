"""Posterior quantities as labelled draws in the user's units. `Fit` documents them."""

from typing import Any

import numpy as np
import xarray as xr

from cafmmm.errors import InputError
from cafmmm.posterior.arrays import chunks, into_simplex, pooled
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.quantities.coordinates import (
    At,
    Axis,
    Which,
    allocate,
    at_axis,
    chosen_curves,
    labelled,
    numbered,
    points,
    settings,
    with_covariates,
)
from cafmmm.posterior.quantities.own_curves import Designs, own_curves
from cafmmm.posterior.quantities.predictive import dirichlet

_COVARIANCE_POINTS = 50  # by default; the result grows with its square
_SUBJECTS = 200  # drawn from the population, for the mean of its curves' memberships


def features(posterior: Posterior) -> Axis:
    """The dimension `feature`."""
    names = {"feature_name": np.array(posterior.names, object)} if posterior.given_names else {}
    return numbered("feature", posterior.n_features)._replace(extra=names)


def memberships(posterior: Posterior, raw: bool = False) -> xr.DataArray:
    """(chain, draw, curve, feature)."""
    z = posterior.record.sites["z"].astype(float) if raw else posterior.z_of(slice(None))
    return labelled("membership", z, chosen_curves(posterior, None)[0], features(posterior))


def memberships_at(posterior: Posterior, level: str, raw: bool) -> xr.DataArray:
    """Those of the curves or of the subjects, with the covariates that describe them."""
    if not of_subjects(posterior, level):
        return with_covariates(memberships(posterior, raw), posterior.problem.curves)
    by_subject = posterior.problem.curves.covariates.groupby(posterior.statistics.subject)
    constant = by_subject.first().loc[:, by_subject.nunique().max() <= 1]
    axis = Axis("subject", posterior.units.to_numpy(object), at_axis(constant).extra)
    z = posterior.record.sites.get("subject_z") if raw else None
    z = posterior.subject_z if z is None else z.astype(float)
    return labelled("membership", z, axis, features(posterior), taken=["membership"])


def reliability(posterior: Posterior) -> xr.DataArray:
    """(chain, draw, feature)."""
    if of_subjects(posterior, "subject") and posterior.n_features == 1:
        raise InputError("With one feature every membership is 1. See variance_explained instead.")
    subjects, zeta = posterior.statistics.subject, posterior.subject_z
    between, within = zeta.var(axis=2), ((posterior.z - zeta[:, :, subjects]) ** 2).mean(axis=2)
    return labelled("reliability", between / (between + within), features(posterior))


def of_subjects(posterior: Posterior, level: str) -> bool:
    """Whether `level` asks for subjects, which the fit must then have."""
    if level not in ("curve", "subject"):
        raise InputError(f"level must be 'curve' or 'subject', not {level!r}.")
    if level == "subject" and posterior.problem.subject is None:
        raise InputError(
            "This fit takes its curves as independent. Name the covariate that holds their "
            "subject, as in Model(subject='person') (--subject), and fit again."
        )
    return level == "subject"


def noise_variance(posterior: Posterior) -> xr.DataArray:
    """(chain, draw)."""
    return labelled("noise_variance", posterior.sigma2 * posterior.problem.scale**2)


def curve_weights(posterior: Posterior) -> xr.DataArray:
    """(chain, draw, curve)."""
    values = posterior.curve_weights().noise_precision.astype(float, copy=False)
    return labelled("weight", values, chosen_curves(posterior, None)[0])


def expected_memberships(posterior: Posterior, at: At = None) -> xr.DataArray:
    """(chain, draw, at, feature)."""
    if (design := posterior.problem.membership_design) is None:
        raise InputError(
            "Expected memberships need a fit of two or more features with covariates in "
            'Model(membership_formula=...), such as "group". Without one, use membership_effects.'
        )
    at_dim, x = settings(posterior, at, design)
    x_z, x_subject = posterior.problem.membership_rows(x)
    alpha = posterior.alpha_at(x_z if x_subject is None else x_subject)
    if x_subject is not None:  # A covariate that varies within subjects acts on each one's zeta.
        rng = np.random.default_rng(0)
        drawn = (dirichlet(rng, alpha, alpha.shape) for _ in range(_SUBJECTS))
        tilted = (posterior.alpha_around(z, x_z) - posterior.alpha_around(z, None) for z in drawn)
        base = posterior.alpha_around(alpha / alpha.sum(3, keepdims=True), None)
        alpha = base + sum(tilted) / _SUBJECTS
    z = into_simplex(alpha @ np.linalg.inv(posterior.vertices))
    return labelled("expected_membership", z, at_dim, features(posterior))


def means(posterior: Posterior, at: At = None, t: Any = None) -> xr.DataArray:
    """(chain, draw, at, feature, t)."""
    at_dim, coefficients = means_at(posterior, at)
    return as_functions(posterior, "mean", coefficients, t, at_dim, features(posterior))


def means_at(posterior: Posterior, at: At) -> tuple[Axis, np.ndarray]:
    """The dimension `at`, and the coefficients (chain, draw, at, K, P) in the user's units."""
    problem = posterior.problem
    at_dim, x = settings(posterior, at, problem.design)
    result = allocate(posterior, at_dim, features(posterior), numbered("", problem.basis.n_basis))
    np.matmul(problem.scale * x, posterior.mean_coefficients, out=result.swapaxes(2, 3))
    result += problem.offset
    return at_dim, result


def effects(posterior: Posterior, t: Any = None) -> xr.DataArray:
    """(chain, draw, term, feature, t)."""
    problem = posterior.problem
    raw = (problem.scale * problem.design.transform @ posterior.mean_coefficients).swapaxes(2, 3)
    raw[:, :, 0] += problem.offset
    terms = Axis("term", np.array(problem.design.columns, dtype=object))
    return as_functions(posterior, "effect", raw, t, terms, features(posterior))


def as_functions(
    posterior: Posterior, name: str, coefficients: np.ndarray, t: Any, *axes: Axis
) -> xr.DataArray:
    """Basis `coefficients` (chain, draw, *axes, P) evaluated along a new last dimension `t`."""
    t_dim, basis = points(posterior.problem, t)
    values = allocate(posterior, *axes, t_dim)
    np.matmul(coefficients.reshape(-1, basis.shape[1]), basis.T, out=values.reshape(-1, len(basis)))
    return labelled(name, values, *axes, t_dim)


def loadings_at(posterior: Posterior, at: At) -> tuple[list[Axis], np.ndarray]:
    """The dimension `at` if the covariance has one, and loadings (chain, draw, [at,] M, K, P)."""
    problem = posterior.problem
    at_dim, x = settings(posterior, at, problem.covariance_design)
    if x.shape[1] == 1:
        return [], problem.scale * posterior.loadings[:, :, :, :, 0].swapaxes(2, 3)
    sizes = (posterior.n_scores, posterior.n_features, problem.basis.n_basis)
    result = allocate(posterior, at_dim, *(numbered("", size) for size in sizes))
    np.matmul(problem.scale * x, posterior.loadings, out=result.swapaxes(2, 4))
    return [at_dim], result


def covariances(posterior: Posterior, at: At = None, t: Any = None) -> xr.DataArray:
    """(chain, draw, [at,] feature, feature_2, t, t_2)."""
    at_dims, loadings = loadings_at(posterior, at)
    feature, (t_dim, basis) = features(posterior), points(posterior.problem, t, _COVARIANCE_POINTS)
    axes = (*at_dims, feature, feature.second(), t_dim, t_dim.second())
    values = allocate(posterior, *axes)
    loadings, flat = pooled(loadings).swapaxes(-2, -3), pooled(values)
    for part in chunks(len(flat), flat[0].size):
        functions = loadings[part] @ basis.T  # (..., K, M, T)
        np.matmul(functions[..., None, :, :].mT, functions[..., None, :, :, :], out=flat[part])
    return labelled("covariance", values, *axes)


def fitted(posterior: Posterior, at: At, t: Any, curves: Which, seed: int) -> xr.DataArray:
    """(chain, draw, curve, [at,] t)."""
    curve_dim, rows = chosen_curves(posterior, curves)
    t_dim, basis = points(posterior.problem, t)
    designs = Designs(posterior, at)
    values = allocate(posterior, curve_dim, designs.at, t_dim)
    for index, own in own_curves(posterior, designs, rows, seed, max(basis.shape)):
        values[index] = own @ basis.T
    result = labelled("fitted", values, curve_dim, designs.at, t_dim)
    return result.isel(at=0, drop=True) if at is None else result
