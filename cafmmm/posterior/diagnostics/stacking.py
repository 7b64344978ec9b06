"""Each mode on its own, and its weight by stacking (Yao, Vehtari and Gelman 2022).

The number of chains in a mode says where searches ended, not how probable it is. Stacking takes
the mixture of modes that best predicts each curve from the others.
"""

from dataclasses import dataclass

import numpy as np

from cafmmm.posterior.arrays import spread
from cafmmm.posterior.arviz import psis_loo, stacking_weights
from cafmmm.posterior.core import Posterior, computed_once
from cafmmm.posterior.diagnostics.convergence import convergence
from cafmmm.posterior.diagnostics.modes import ChainGroup, chain_groups, mode_posterior
from cafmmm.posterior.subject_likelihood import held_out_log_likelihood

_DRAWS = 300  # of every mode alike, because the bias of importance sampling depends on the number
_MOST_CURVES = 500


@dataclass(frozen=True)
class Mode(ChainGroup):
    """Chains that agree with each other.

    Attributes:
        chains: their numbers, from 0.
        score: their mean log likelihood, approximate and in standardised units. Only differences
            between modes matter; larger is better.
        weight: its share in predictions, by stacking. The weights sum to 1.
        elpd_diff, se_diff: its leave-one-out log density less that of mode 0, and the standard
            error of that difference. Both sum over at most 500 evenly spread curves.
        max_rhat, min_ess, converged: as for a whole fit, from these chains alone.

    Example:
        >>> round(sum(mode.weight for mode in fit.diagnose().modes), 6)
        1.0
    """

    weight: float
    elpd_diff: float
    se_diff: float
    max_rhat: float
    min_ess: float
    converged: bool


@computed_once
def weighed_modes(posterior: Posterior) -> tuple[Mode, ...]:
    """The modes, by falling score. With only one, no density is computed."""
    groups = chain_groups(posterior)
    parts = [mode_posterior(posterior, index) for index in range(len(groups))]
    elpd, weights = np.zeros((1, 2)), np.ones(1)
    if len(groups) > 1:
        elpd = np.array([_leave_one_out(part) for part in parts])
        weights = stacking_weights(elpd)
    modes = []
    for group, part, weight, gap in zip(groups, parts, weights, elpd - elpd[0], strict=True):
        mixing, error = convergence(part), float(np.sqrt(len(gap) * gap.var(ddof=1)))
        figures = float(weight), float(gap.sum()), error, mixing.max_rhat, mixing.min_ess
        modes.append(Mode(group.chains, group.score, *figures, mixing.converged))
    return tuple(modes)


def stacked(posterior: Posterior) -> Posterior:
    """As many draws, taken from each mode in proportion to its weight. Its chains mean nothing."""
    if posterior.record.info.withheld is not None or len(chain_groups(posterior)) == 1:
        return posterior
    modes, places = weighed_modes(posterior), np.arange(posterior.sigma2.size)
    ends = np.rint(len(places) * np.cumsum([mode.weight for mode in modes])).astype(int)
    parts = []
    for mode, count in zip(modes, np.diff(ends, prepend=0), strict=True):
        own = places.reshape(posterior.shape)[list(mode.chains)].ravel()
        parts.append(own[np.arange(count) * len(own) // max(count, 1)])
    taken = np.concatenate(parts).reshape(posterior.shape)
    return posterior.with_draws(np.unravel_index(taken, posterior.shape))


def _leave_one_out(posterior: Posterior) -> np.ndarray:
    """The log density of some curves, each given all others."""
    few = posterior.thinned(-(-_DRAWS // posterior.shape[0]))
    if few.n_curves > _MOST_CURVES and not few.n_subjects:
        few = few.of_curves(spread(few.n_curves, _MOST_CURVES))
    return psis_loo(held_out_log_likelihood(few))[0]
