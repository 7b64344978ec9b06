"""The authors' start: the means and z with phi = 0, then phi given those, then everything."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cafmmm.sampling.jobs import Chain, Control, Job, Task, new_key, together
from cafmmm.sampling.paper.kernel import Paper, default_tuning
from cafmmm.sampling.pilot import Pilot
from cafmmm.sampling.search import Candidate, best
from cafmmm.sampling.settings import Settings
from cafmmm.sampling.starts import start
from cafmmm.sampling.state import State, Stats, Target, Tuning
from cafmmm.sampling.warmup import chain_rng

_MEAN_TRIES = 6
_LOADING_TRIES = 3
_ACCEPTANCE = 0.5
# A wider Dirichlet would mostly propose points on a face, whatever the target.
_WIDEST = {"spread_z": 0.05, "spread_pi": 0.05}


def retune(tuning: Tuning, stats: Stats) -> Tuning:
    """Steer each proposal's spread by its acceptance rate in the last job."""
    steered = dict(tuning)
    for name, accepted in stats.items():
        spread = name.replace("accept_", "spread_")
        if spread in tuning:
            factor = np.exp(4 * (accepted.mean() - _ACCEPTANCE))
            steered[spread] = np.minimum(tuning[spread] * factor, _WIDEST.get(spread, np.inf))
    return steered


@dataclass
class _Start:
    """One chain's way to its start. All its randomness comes from its own `rng`."""

    target: Target
    rng: np.random.Generator

    def settle(self, state: State, tuning: Tuning, n_jobs: int, **held: int) -> Task[Candidate]:
        """Sample while tuning, with the `held` flags in force, and score the last job."""
        for _ in range(n_jobs):
            chain = Chain(state, tuning | {name: np.int64(flag) for name, flag in held.items()})
            job = Job(Paper(), new_key(self.rng), chain, self.target, Control(np.int64(1)))
            (result,) = yield [job]
            state, tuning = result.chain.state, retune(tuning, result.stats)
        return Candidate.after(Chain(state, tuning), [result])

    def run(self, pilot: Pilot, K: int, M: int) -> Task[Chain]:
        """The best of several tries at each of the two stages, then a burn-in."""
        kinds = range(_MEAN_TRIES if K > 1 else 1)
        guesses = [start(self.rng, self.target.data, pilot, K, M, kind) for kind in kinds]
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
    K, pilot = settings.n_features, Pilot.fit(target.data)
    M = settings.n_eigen or pilot.n_eigen(K)
    starts = [_Start(target, chain_rng(settings.seed, i, 0)) for i in range(settings.chains)]
    return (yield from together([s.run(pilot, K, M) for s in starts])), {"n_eigen_searched": M}
