"""Everything that differs between ArviZ 0.23 and 1.x. ArviZ is imported only when it is used."""

import io
import warnings
from types import ModuleType
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr
from scipy.special import logsumexp, ndtri

from cafmmm.posterior.arrays import pooled

_MIN_TAIL = 5
_LEAST_LOG_RATIO = -15.0  # as good as 0, and keeps the gradient of the optimiser finite


def from_groups(groups: dict[str, xr.Dataset]) -> Any:
    """What the installed ArviZ takes: an `InferenceData` for 0.23 and a `DataTree` for 1.x."""
    az, before_1 = _arviz()
    if before_1:
        return az.InferenceData(**groups)
    # 1.x cannot summarise variables of which only some have further coordinates.
    bare = {k: v.reset_coords(drop=True) for k, v in groups.items() if k in ("posterior", "prior")}
    return xr.DataTree.from_dict(groups | bare)


def as_netcdf(data: Any) -> memoryview:
    """The file of what `from_groups` gave. In memory, because HDF5 crashes on a full disk."""
    with h5netcdf.File(buffer := io.BytesIO(), "w") as file:
        for name, group in data.items():
            own = group.to_dataset() if isinstance(group, xr.DataTree) else group
            own.dump_to_store(xr.backends.H5NetCDFStore(file, name, "w"))
    return buffer.getbuffer()


def stacking_weights(elpd: np.ndarray) -> np.ndarray:
    """The weights (n,) of the mixture that predicts best, from leave-one-out `elpd` (n, N)."""
    az, before_1 = _arviz()
    # Only ratios matter, and ArviZ exponentiates these as they are.
    relative = (elpd - elpd.max(axis=0)).clip(_LEAST_LOG_RATIO)
    # `compare` takes draws, not densities. The same draws for all move each density alike.
    wobble = 0.01 * ndtri(np.linspace(0.01, 0.99, 50))[None, :, None]
    results = {str(j): _loo(row + wobble, 1.0) for j, row in enumerate(relative)}
    options = {"ic": "loo", "scale": "log"} if before_1 else {"round_to": "none"}
    with warnings.catch_warnings(action="ignore"):
        table = az.compare(results, method="stacking", **options)
    weights = table["weight"][list(results)].to_numpy(dtype=float).clip(0)
    return weights / weights.sum()


def psis_loo(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Leave-one-out elpd and Pareto k, each (N,), from `log_likelihood` (chain, draw, N).

    Both ArviZ versions give the same numbers, and neither warns: the caller reports k. Where no
    tail can be fitted (under 25 draws, or tied ones), weights are not smoothed and k is infinite.
    """
    _, before_1 = _arviz()
    values = pooled(log_likelihood)
    n_draws, n_curves = values.shape
    elpd, pareto_k = np.log(n_draws) - logsumexp(-values, axis=0), np.full(n_curves, np.inf)
    tail = int(min(n_draws / 5, 3 * np.sqrt(n_draws)))
    if tail < _MIN_TAIL:
        return elpd, pareto_k
    fitted = np.partition(values, tail - 1, axis=0)[tail - 1] > values.min(axis=0)
    if not fitted.any():
        return elpd, pareto_k

    # 1.x rounds the tail's length down and 0.23 rounds it up; this efficiency makes them equal.
    efficiency = 9 * n_draws / (tail - 0.5) ** 2 if before_1 else 1.0
    result = _loo(values[None, :, fitted], efficiency)
    elpd[fitted] = result.loo_i if before_1 else result.elpd_i
    pareto_k[fitted] = result.pareto_k
    return elpd, pareto_k


def power_scaling(draws: np.ndarray, log_prior: np.ndarray) -> np.ndarray:
    """(n,) how far `draws` (chain, draw, n) move when the prior (chain, draw) is power-scaled."""
    az, before_1 = _arviz()
    values = xr.Dataset({"x": (("chain", "draw", "n"), draws)})
    density = xr.Dataset({"prior": (("chain", "draw"), log_prior)})
    data = from_groups({"posterior": values, "log_prior": density})
    with warnings.catch_warnings(action="ignore"):
        found = az.psens(data) if before_1 else az.psense(data, sample_dims=["chain", "draw"])
    return found["x"].to_numpy()


def _loo(log_likelihood: np.ndarray, efficiency: float) -> Any:
    """ArviZ's result for (chain, draw, N). What a call leaves out, the user's settings decide."""
    az, before_1 = _arviz()
    draws = xr.Dataset({"y": (("chain", "draw", "curve"), log_likelihood)})
    options = {"pointwise": True, "reff": efficiency} | ({"scale": "log"} if before_1 else {})
    with warnings.catch_warnings(action="ignore"):
        return az.loo(from_groups({"log_likelihood": draws}), **options)


def _arviz() -> tuple[ModuleType, bool]:
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # 0.23 announces 1.x
        import arviz

    return arviz, arviz.__version__.startswith("0.")
