"""Grouping chains by the mode of the posterior in which they settled."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from cafmmm.errors import ConvergenceWarning, warn
from cafmmm.posterior.arrays import spread
from cafmmm.posterior.core import Posterior, computed_once
from cafmmm.posterior.diagnostics import thresholds
from cafmmm.posterior.diagnostics.convergence import checked
from cafmmm.posterior.diagnostics.rhat import rhat_and_ess

_QUANTITIES = 100  # of each family


@dataclass(frozen=True)
class ChainGroup:
    """The `chains` of one mode, and their mean `score`. `stacking.Mode` adds what costs more."""

    chains: tuple[int, ...]
    score: float


@computed_once
def chain_groups(posterior: Posterior) -> tuple[ChainGroup, ...]:
    """The modes, best first. Chains that cannot be told apart, or have not settled, form one."""
    groups = _groups(posterior)
    scores = posterior.record.stats["score"]
    members = [np.flatnonzero(groups == group) for group in np.unique(groups)]
    modes = [ChainGroup(tuple(own.tolist()), float(scores[own].mean())) for own in members]
    return tuple(sorted(modes, key=lambda mode: -mode.score))


def mode_posterior(posterior: Posterior, index: int = 0) -> Posterior:
    """One mode's chains alone. Pooling modes blurs the memberships, so the best one is judged."""
    groups = chain_groups(posterior)
    if len(groups) == 1:
        return posterior
    return posterior.cached(f"mode {index}", lambda: posterior.of_chains(groups[index].chains))


def warn_of_modes(posterior: Posterior) -> None:
    """For a result that users would take as one answer, though it has one for each mode."""
    if (count := len(chain_groups(posterior))) > 1:
        warn(
            f"This result mixes {count} modes, by the number of chains that happened to reach "
            "each. Take them one at a time, with fit.mode(0), fit.mode(1) and so on.",
            ConvergenceWarning,
        )


def _groups(posterior: Posterior) -> np.ndarray:
    n_chains, n_draws = posterior.shape
    together = np.zeros(n_chains, dtype=int)
    if n_chains == 1 or n_draws < 2 * thresholds.SETTLED_ESS:
        return together
    families = [one[:, :, spread(one.shape[2], _QUANTITIES)] for one in checked(posterior).values()]
    if not any(_apart(draws).any() for draws in families):  # so no ESS is needed
        return together
    apart, typical_ess = np.zeros((n_chains, n_chains), dtype=bool), []
    for draws in families:
        ess = np.array([rhat_and_ess(chain[None])[1] for chain in draws])
        apart |= _apart(draws, ess)
        typical_ess.append(np.median(ess, axis=1))
    groups = connected_components(~apart, directed=False)[1]
    settled = np.max(typical_ess, axis=0) >= thresholds.SETTLED_ESS
    return groups if len(set(groups[settled])) > 1 else together


def _apart(draws: np.ndarray, ess: np.ndarray | None = None) -> np.ndarray:
    """(chain, chain): whether the means of `draws` (chain, draw, n) differ by enough to matter.

    Given their `ess` (chain, n), the difference must also be beyond chance.
    """
    mean, variance = draws.mean(axis=1), draws.var(axis=1)
    # A quantity that hardly varies, such as the membership of a vertex, must not decide alone.
    variance += 0.01 * np.median(variance) + np.finfo(float).eps * mean.var()
    squares = (mean[:, None] - mean) ** 2

    def beyond(units: float, error: np.ndarray) -> np.ndarray:
        return (squares / (error[:, None] + error)).mean(axis=2) > units**2

    apart = beyond(thresholds.MODE_POSTERIOR_SDS, variance / 2)
    return (
        apart if ess is None else apart & beyond(thresholds.MODE_MONTE_CARLO_ERRORS, variance / ess)
    )
