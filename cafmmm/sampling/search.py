"""One chain's search for the dominant mode: anneal several starts, prune, reflect phi, repeat."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cafmmm.errors import SamplingError
from cafmmm.sampling.gibbs import Gibbs
from cafmmm.sampling.jobs import CHUNK, Chain, Control, Job, Result, Task, new_key, together
from cafmmm.sampling.pilot import Pilot
from cafmmm.sampling.starts import start
from cafmmm.sampling.state import State, Target
from cafmmm.sampling.tuning import no_trajectory, relength, retune

_KERNEL = Gibbs()


class Candidate(NamedTuple):
    """A settled chain and its score, the log likelihood with chi and z integrated out."""

    chain: Chain
    score: float


def best(candidates: list[Candidate]) -> Candidate:
    """The candidate with the highest score."""
    winner = max(candidates, key=lambda candidate: candidate.score)
    if not np.isfinite(winner.score):
        raise SamplingError(
            "Every start of a chain ran into numbers that are not finite. This happens when curves "
            "have no noise at all, or when priors given in the data's units do not suit them."
        )
    return winner


def is_finite(state: State) -> bool:
    """Whether no parameter is infinite or NaN."""
    return all(np.isfinite(value).all() for value in state)


def margin(state: State) -> float:
    """The difference in score that two chains in one mode do not reach."""
    return 5 + 1.5 * float(np.sqrt(state.W.size))


def reflect(state: State, metric: np.ndarray, feature: int, rank: int) -> State:
    """Mirror one feature's phi along the `rank`-th weakest direction that it uses.

    The feature's own covariance is unchanged, but not its covariance with the others. A chain
    cannot cross between the two without passing through a degenerate phi.
    """
    loadings = state.loadings.copy()
    own = loadings[feature]
    axes, sizes, _ = np.linalg.svd((own @ metric).reshape(len(own), -1))
    used = max(1, int(np.sum(sizes**2 > 4 * state.sigma2)))
    axis = axes[:, (used - 1 - rank) % used]
    own -= 2 * np.multiply.outer(axis, np.tensordot(axis, own, axes=1))
    return state.with_rows(loadings=loadings)


@dataclass
class Search:
    """The steps of a search, as tasks. All its randomness comes from its own `rng`."""

    target: Target
    pilot: Pilot
    n_features: int
    n_eigen: int
    rng: np.random.Generator

    def anneal(self, state: State, heat: float, rounds: int) -> Task[Candidate]:
        """Hold sigma² above a floor that falls to the noise level, then settle.

        The floor starts a share `heat` of the way, in logs, from the noise to the total variance.
        """
        ratio = (self.pilot.variance / self.pilot.sigma2) ** heat
        floor = np.float64(self.pilot.sigma2 * ratio)
        cooling = np.float64(ratio ** (-1 / (CHUNK * rounds * _KERNEL.sweeps_per_round)))
        chain = Chain(state._replace(sigma2=floor), no_trajectory(state))
        (result,) = yield [self._job(chain, Control(np.int64(rounds), floor, cooling))]
        return (yield from self.settle(result.chain, 1))

    def settle(self, chain: Chain, n_jobs: int) -> Task[Candidate]:
        """Sample while tuning the trajectory, and score the second half of the way."""
        results: list[Result] = []
        accepted: list[float] = []
        while len(results) < n_jobs and is_finite(chain.state):
            tuning = retune(chain.tuning, chain.state, self.target.data, accepted)
            if len(results) >= 3:
                recent = np.concatenate([result.sites["z"] for result in results[-3:]])
                tuning = relength(tuning, recent, chain.state.alpha)
            results += yield [self._job(chain._replace(tuning=tuning), Control(np.int64(1)))]
            chain, stats = results[-1].chain, results[-1].stats
            accepted.append(float(np.mean(stats.get("accept_trajectory", 0))))
        if not is_finite(chain.state):
            return Candidate(chain, -np.inf)
        scores = np.concatenate([result.stats["score"] for result in results])
        return Candidate(
            chain, float(np.nan_to_num(scores[len(scores) // 2 :].mean(), nan=-np.inf))
        )

    def fresh(self, n_starts: int) -> Task[Candidate]:
        """The best of some annealed starts, after the two leaders have run on."""
        K, M, data = self.n_features, self.n_eigen, self.target.data
        states = [start(self.rng, data, self.pilot, K, M, kind) for kind in range(n_starts)]
        found = yield from together([self.anneal(state, 0.9, 4) for state in states])
        leaders = sorted(found, key=lambda candidate: -candidate.score)[:2]
        return best((yield from together([self.settle(leader.chain, 2) for leader in leaders])))

    def improve(self, current: Candidate) -> Task[Candidate]:
        """Try a reflection of each feature, for as long as that finds a better mode."""
        K = self.n_features
        for _ in range(2 * K if K > 1 else 0):
            state = current.chain.state
            # With two features, reflecting either gives the same model up to a rotation.
            choices = [(k, 0) for k in range(K)] if K > 2 else [(int(self.rng.integers(2)), 0)]
            tries = [self.anneal(reflect(state, self.pilot.metric, *c), 0.5, 3) for c in choices]
            rival = best([current, *(yield from together(tries))])
            if rival.score < current.score + margin(state) / 2:
                break
            current = yield from self.settle(rival.chain, 1)
        return current

    def run(self, n_starts: int) -> Task[Candidate]:
        """A whole search."""
        return (yield from self.improve((yield from self.fresh(n_starts))))

    def _job(self, chain: Chain, control: Control) -> Job:
        return Job(_KERNEL, new_key(self.rng), chain, self.target, control)
