"""Which results rest on a prior, by power-scaling it (Kallioinen et al. 2024)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.errors import ConvergenceWarning, warn
from cafmmm.posterior.arrays import spread
from cafmmm.posterior.arviz import power_scaling, psis_loo
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics import thresholds
from cafmmm.posterior.diagnostics.convergence import convergence
from cafmmm.posterior.prior_sites import log_priors
from cafmmm.posterior.quantities import eigen, functions

_POINTS, _CURVES, _COMPONENTS = 9, 20, 3
_STEP = 0.01  # in the power, as ArviZ takes it
# A site's settings in `Priors` start with its name, but for these.
_PREFIXES = {"sigma2": "noise", "shared_scale": "shared"}


def sensitivity(posterior: Posterior) -> pd.DataFrame:
    """See `Fit.sensitivity`."""
    quantities = dict(_quantities(posterior))
    mixed = convergence(posterior).max_rhat <= thresholds.NEARLY_MIXED_RHAT
    limit = thresholds.pareto_limit(posterior.sigma2.size)
    draws = np.concatenate(list(quantities.values()), axis=2)
    owner = np.repeat(list(quantities), [one.shape[2] for one in quantities.values()])
    rows: dict[str, dict[str, Any]] = {}
    for site, density in log_priors(posterior).items():
        found, chance, pareto_k = _power_scaled(draws, density)
        moved = {name: float(found[owner == name].max()) for name in quantities}
        least = max(thresholds.SENSITIVE, thresholds.SENSITIVE_OVER_CHANCE * chance)
        resting = [name.replace("_", " ") for name, size in moved.items() if size > least]
        doubt = ""
        if not mixed:
            doubt = "the chains have not mixed"
        elif pareto_k > limit:
            doubt = "a few draws carry the weights"
        elif chance > thresholds.SENSITIVE and not resting and found.max() > thresholds.SENSITIVE:
            doubt = "with so few draws, chance alone gives figures this large"
        rows[site] = moved | {"chance": chance, "pareto_k": pareto_k, "reliable": not doubt}
        rows[site]["advice"] = _advice(posterior, site, resting, doubt)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("prior")
    if len(doubtful := table.index[~table["reliable"]]):
        warn(
            f"The sensitivity to the priors of {', '.join(doubtful)} is unreliable. See the column "
            "advice.",
            ConvergenceWarning,
        )
    return table


def _power_scaled(draws: np.ndarray, density: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The sensitivity (n,), the largest that chance gives, and the Pareto k of the weights."""
    if np.ptp(density) < 1e-9 and density.size > 1:  # Every power of a flat prior is the same.
        return np.zeros(draws.shape[2]), 0.0, np.nan
    pareto_k = float(psis_loo(density[..., None] * np.array([_STEP, -_STEP]))[1].max())
    if not np.isfinite(pareto_k):
        return np.full(draws.shape[2], np.nan), np.nan, pareto_k
    # Half a chain away, the density has the same autocorrelation but no bearing on the draws.
    unrelated = np.roll(density, density.shape[1] // 2, axis=1)
    return power_scaling(draws, density), float(power_scaling(draws, unrelated).max()), pareto_k


def _quantities(posterior: Posterior) -> Iterator[tuple[str, np.ndarray]]:
    """A few members (chain, draw, n) of each family of results."""
    t, shape = posterior.grid[spread(len(posterior.grid), _POINTS)], (*posterior.shape, -1)
    if posterior.n_features > 1:
        z = posterior.z_of(spread(posterior.n_curves, _CURVES)).reshape(shape)
        # A share that is often exactly 0 or 1 has too few distinct values to compare.
        free = ((z > 0) & (z < 1)).mean(axis=(0, 1)) > 0.9
        overall = posterior.z.mean(axis=2)
        yield "memberships", np.concatenate([overall, z[:, :, free]], axis=2)
    yield "means", functions.means(posterior, t=t).to_numpy().reshape(shape)
    if posterior.problem.design.variables:
        yield "effects", functions.effects(posterior, t).to_numpy()[:, :, 1:].reshape(shape)
    yield "eigenvalues", eigen.eigenvalues(posterior).to_numpy().reshape(shape)[..., :_COMPONENTS]
    yield "noise_variance", posterior.sigma2[..., None]


def _advice(posterior: Posterior, site: str, resting: list[str], doubt: str) -> str:
    prefix = _PREFIXES.get(site, site.removeprefix("noise_")) + "_"
    settings = [name for name in posterior.priors.numbers() if name.startswith(prefix)]
    change = f"{' or '.join(settings)} in Priors" if settings else "prior in Model.program"
    if site.endswith("_root") and posterior.n_eigen == 0:  # the pooled form's inverse Wishart
        change = "shrinkage"
    refit = f"refit with another {change}, and compare."
    if doubt:
        return f"Unreliable: {doubt}. Take more draws with fit.extend, or {refit}"
    return f"This prior moves the {', the '.join(resting)}. To see how far, {refit}" * bool(resting)
