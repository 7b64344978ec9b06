"""The authors' start: the means and z with phi = 0, then phi given those, then everything."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cafmmm.model.state import State
from cafmmm.sampling.kernels.paper.kernel import Paper, default_tuning
from cafmmm.sampling.runtime.tasks import Chain, Task, advance, together
from cafmmm.sampling.search.annealing import Candidate, best
from cafmmm.sampling.search.factor_analysis import FactorAnalysis
from cafmmm.sampling.search.starts import start
from cafmmm.sampling.search.warmup import chain_rng
from cafmmm.sampling.settings import Settings
from cafmmm.sampling.target import Stats, Target, Tuning

_MEAN_TRIES = 6
_LOADING_TRIES = 3
_ACCEPTANCE = 0.5
# A wider Dirichlet would mostly propose points on a face, whatever the target.
_WIDEST = {"spread_z": 0.05, "spread_pi": 0.05}


def retune(tuning: Tuning, stats: Stats) -> Tuning:
    """Steer each proposal's spread by its acceptance rate in the last call."""
    adapted = dict(tuning)
    for name, accepted in stats.items():
        spread = name.replace("accept_", "spread_")
        if spread in tuning:
            factor = np.exp(4 * (accepted.mean() - _ACCEPTANCE))
            adapted[spread] = np.minimum(tuning[spread] * factor, _WIDEST.get(spread, np.inf))
    return adapted


@dataclass
class _Start:
    """One chain's way to its start. All its randomness comes from its own `rng`."""

    target: Target
    rng: np.random.Generator

    def settle(self, state: State, tuning: Tuning, n_calls: int, **held: int) -> Task[Candidate]:
        """Sample while tuning, with the `held` flags in force, and score the last call."""
        for _ in range(n_calls):
            chain = Chain(state, tuning | {name: np.asarray(flag) for name, flag in held.items()})
            result = yield from advance(Paper(), self.rng, chain, self.target, 1)
            state, tuning = result.chain.state, retune(tuning, result.stats)
        return Candidate.after(Chain(state, tuning), [result])

    def run(self, factors: FactorAnalysis, K: int, M: int) -> Task[Chain]:
        """The best of several tries at each of the two stages, then a burn-in."""
        kinds = range(_MEAN_TRIES if K > 1 else 1)
        guesses = [start(self.rng, self.target.data, factors, K, M, kind) for kind in kinds]
        flat = [guess.with_rows(loadings=np.zeros_like(guess.loadings)) for guess in guesses]
        tries = [self.settle(state, default_tuning(), 5, free_loadings=0) for state in flat]
        state, tuning = best((yield from together(tries))).chain

        # The shrinkage has adapted to phi = 0, and would keep it there.
        shrinkage = {name: getattr(flat[0], name) for name in ("gamma", "delta", "a1", "a2")}
        state = state._replace(**shrinkage)
        tries = [self.settle(state, tuning, 4, free_means=0) for _ in range(_LOADING_TRIES)]
        state, tuning = best((yield from together(tries))).chain
        return best([(yield from self.settle(state, tuning, 20))]).chain


def warm_up_paper(target: Target, settings: Settings) -> Task[tuple[list[Chain], dict[str, Any]]]:
    """Chains for the paper's kernel, each from its own start, and facts about the start."""
    K, factors = settings.n_features, FactorAnalysis.fit(target.data)
    M = settings.n_eigen or factors.n_eigen(K)
    starts = [_Start(target, chain_rng(settings.seed, i, 0)) for i in range(settings.chains)]
    return (yield from together([s.run(factors, K, M) for s in starts])), {"n_eigen_searched": M}
