"""A fit as the groups of variables that ArviZ works on."""

from typing import Any

import numpy as np
import xarray as xr

from cafmmm.model.state import PARAMETERS
from cafmmm.posterior.arrays import spread
from cafmmm.posterior.arviz import from_groups
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.quantities import functions
from cafmmm.posterior.quantities.coordinates import Axis, generator, labelled, with_covariates
from cafmmm.posterior.quantities.eigen import eigenvalues
from cafmmm.posterior.quantities.predictive import replicated
from cafmmm.posterior.subject_likelihood import held_out_log_likelihood

_POINTS = 9
_PRIOR_DRAWS = 500
_PREDICTED_VALUES = 20_000_000


def to_arviz(
    posterior: Posterior, log_likelihood: bool, predictive: bool, prior: bool, seed: int
) -> Any:
    """See `Fit.to_arviz`."""
    rng, observed = generator(seed), _observed(posterior)
    stats = {
        name: labelled(name, values.copy())
        for name, values in posterior.record.stats.items()
        if values.ndim == 2
    }
    groups = {
        "posterior": _variables(posterior),
        "sample_stats": xr.Dataset(stats),
        "observed_data": observed,
        "constant_data": _constant(posterior, observed),
    }
    if log_likelihood:
        units = Axis("subject" if posterior.n_subjects else "curve", np.array(posterior.units))
        y = labelled("y", np.array(held_out_log_likelihood(posterior)), units)
        groups["log_likelihood"] = y.to_dataset()
    if predictive:
        groups["posterior_predictive"] = _predicted(posterior, observed["y"], rng)
    if prior:
        from cafmmm.posterior.prior_sites import log_priors, prior_draws

        groups["prior"] = _variables(prior_draws(posterior, _PRIOR_DRAWS, rng))
        densities = log_priors(posterior).items()
        groups["log_prior"] = xr.Dataset({k: labelled(k, v.copy()) for k, v in densities})
    return from_groups(groups)


def _variables(posterior: Posterior) -> xr.Dataset:
    problem, grid = posterior.problem, posterior.grid
    t = grid[spread(len(grid), _POINTS)]
    variables = [
        functions.noise_variance(posterior),
        functions.means(posterior, t=t).isel(at=0, drop=True).rename("feature_mean"),
    ]
    if problem.design.variables:
        variables.append(functions.effects(posterior, t).isel(term=slice(1, None)))
    variables.append(eigenvalues(posterior).isel(at=0, drop=True, missing_dims="ignore"))
    if posterior.weighted:
        variables.append(functions.curve_weights(posterior))
    sites = posterior.record.sites
    variables += [labelled(name, sites[name].copy()) for name in sites if PARAMETERS[name].exported]

    draws = xr.Dataset({variable.name: variable for variable in variables}).reset_coords(drop=True)
    if t.ndim > 1:
        draws["t"] = ["(" + ", ".join(f"{value:g}" for value in point) + ")" for point in t]
    if posterior.n_features > 1:
        if posterior.n_subjects:
            zeta = functions.memberships_at(posterior, "subject", False).reset_coords(drop=True)
            draws["subject_membership"] = zeta
            draws["reliability"] = functions.reliability(posterior)
        z = functions.memberships(posterior)
        draws["membership"] = with_covariates(z, problem.curves, list(map(str, draws.variables)))
    return draws


def _constant(posterior: Posterior, observed: xr.Dataset) -> xr.Dataset:
    """The covariates by curve, and the points of `observed`."""
    places = observed.reset_coords().drop_vars("y")
    taken = list(map(str, places.variables))
    named = with_covariates(places["curve"], posterior.problem.curves, taken)
    return places.assign_coords(named.coords).reset_coords()


def _predicted(
    posterior: Posterior, observed: xr.DataArray, rng: np.random.Generator
) -> xr.Dataset:
    """y (chain, draw, curve, point) of new subjects, at the covariates and points of `observed`."""
    curves, (n_chains, n_draws) = posterior.problem.curves, posterior.shape
    most = max(1, _PREDICTED_VALUES // (n_chains * observed.size))
    thin, grids = posterior.thinned(most), np.split(curves.t, curves.offsets[1:-1])
    values = np.full((*thin.shape, *observed.shape), np.nan)
    for i, y in enumerate(replicated(thin, np.arange(len(curves)), grids, rng)):
        values[:, :, i, : y.shape[2]] = y
    coords = {**observed.coords, "chain": range(n_chains), "draw": spread(n_draws, most)}
    return xr.Dataset({"y": (("chain", "draw", *observed.dims), values)}, coords=coords)


def _observed(posterior: Posterior) -> xr.Dataset:
    """y (curve, point): each curve's values in order, with their t, and NaN past its last one."""
    curves = posterior.problem.curves
    counts = np.diff(curves.offsets)
    present = np.arange(counts.max()) < counts[:, None]

    def padded(flat: np.ndarray) -> tuple[tuple[str, str], np.ndarray]:
        table = np.full(present.shape, np.nan)
        table[present] = flat
        return ("curve", "point"), table

    axes = curves.t.reshape(len(curves.y), -1).T
    names = ["t"] if len(axes) == 1 else [f"t{j + 1}" for j in range(len(axes))]
    coords: dict[str, Any] = {name: padded(axis) for name, axis in zip(names, axes, strict=True)}
    coords |= {"curve": curves.ids, "point": np.arange(present.shape[1])}
    return xr.Dataset({"y": padded(curves.y)}, coords=coords)
