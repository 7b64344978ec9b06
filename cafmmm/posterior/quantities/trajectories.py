"""Mean curves at a chosen membership."""

import re
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from cafmmm.data.arrays import as_floats
from cafmmm.errors import InputError
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.quantities.coordinates import At, Axis, members
from cafmmm.posterior.quantities.functions import as_functions, means_at
from cafmmm.posterior.quantities.population import group_masses

PERCENTILES = ("10%", "median", "90%")
_PERCENTILE = re.compile(r"(\d+(?:\.\d+)?) ?%")


class Whose(NamedTuple):
    """The membership of a trajectory, as the arguments of `Fit.trajectories` give it."""

    membership: Any
    group: Any = None
    feature: int = 1
    population: bool = False
    subject: str | None = None
    seed: int = 0


def trajectories(posterior: Posterior, whose: Whose, at: At = None, t: Any = None) -> xr.DataArray:
    """(chain, draw, at, t)."""
    at_dim, coefficients = trajectory_coefficients(posterior, whose, at)
    return as_functions(posterior, "trajectory", coefficients, t, at_dim)


def trajectory_coefficients(posterior: Posterior, whose: Whose, at: At) -> tuple[Axis, np.ndarray]:
    """The dimension `at`, and the coefficients (chain, draw, at, P) in the user's units."""
    at_dim, coefficients = means_at(posterior, at)
    return at_dim, (_membership(posterior, whose)[..., None, None, :] @ coefficients)[..., 0, :]


def _membership(posterior: Posterior, whose: Whose) -> np.ndarray:
    """The membership that is meant: (K,), or (chain, draw, K) when it summarises a group."""
    n_features, membership, feature = posterior.n_features, whose.membership, whose.feature
    if isinstance(feature, bool) or feature not in range(1, n_features + 1):
        raise InputError(f"feature must be one of 1 to {n_features}, not {feature!r}.")
    if whose.subject is not None and not whose.population:
        raise InputError("subject says how the population was sampled. Add population=True.")
    own = np.eye(n_features)[int(feature) - 1]
    if isinstance(membership, str):
        rows, masses = members(posterior, whose.group), None
        if whose.population:
            (masses,) = group_masses(posterior, [rows], whose.subject, whose.seed)
        return _of_group(posterior.z_of(rows), masses, membership, own)
    if whose.group is not None or whose.population:
        asked = "a group" if whose.group is not None else "population=True"
        raise InputError(f"With {asked}, membership must be 'mean', 'median' or a percentile.")
    shares = as_floats(membership, "membership")
    if shares.ndim == 0 and n_features == 2:
        shares = shares * own + (1 - shares) * (1 - own)
    if shares.size != n_features or not (shares.min() >= 0 and abs(shares.sum() - 1) < 1e-6):
        number = ", one number between 0 and 1" * (n_features == 2)
        raise InputError(
            f"membership must be {n_features} shares that sum to 1{number}, 'mean', 'median' or a "
            f"percentile such as '90%', not {membership!r}."
        )
    return shares.ravel() / shares.sum()


def _of_group(
    z: np.ndarray, masses: np.ndarray | None, summary: str, own: np.ndarray
) -> np.ndarray:
    mean = z.mean(axis=2) if masses is None else (masses[:, :, None] @ z)[:, :, 0]
    if summary == "mean":
        return mean
    match = _PERCENTILE.fullmatch("50%" if summary == "median" else summary)
    if not match or float(match[1]) > 100:
        raise InputError(
            f"membership {summary!r} is not 'mean', 'median' or a percentile such as '90%'."
        )
    how: dict[str, Any] = {} if masses is None else {"weights": masses, "method": "inverted_cdf"}
    share = np.percentile(z @ own, float(match[1]), axis=2, **how)[..., None]
    others = mean * (1 - own)
    total = np.maximum(others.sum(axis=2, keepdims=True), np.finfo(float).tiny)
    return share * own + (1 - share) * others / total
