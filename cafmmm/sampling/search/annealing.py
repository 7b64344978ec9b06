"""One chain's search for the dominant mode: anneal several starts, prune, reflect phi, repeat."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from cafmmm.errors import SamplingError
from cafmmm.model.state import State, Variant
from cafmmm.sampling import thresholds
from cafmmm.sampling.hamiltonian.adaptation import no_leapfrog, retune
from cafmmm.sampling.kernels.gibbs import Gibbs
from cafmmm.sampling.runtime.tasks import CHUNK, Chain, Result, Task, advance, together
from cafmmm.sampling.search.climbing import climb
from cafmmm.sampling.search.factor_analysis import FactorAnalysis
from cafmmm.sampling.search.starts import reflections, start
from cafmmm.sampling.target import Target

_KERNEL = Gibbs()


class Candidate(NamedTuple):
    """A settled chain, and what it showed while it was scored."""

    chain: Chain
    log_likelihood: float  # by Laplace's method, with chi and z integrated out
    z: np.ndarray  # (N, K) mean memberships

    @classmethod
    def after(cls, chain: Chain, results: list[Result], skipped: int = 0) -> "Candidate":
        """Judge `chain` by the draws that led to it, less the first few. A failure scores -inf."""
        if not is_finite(chain.state):
            return cls(chain, -np.inf, np.transpose(chain.state.z))
        score = np.concatenate([result.stats["score"] for result in results])[skipped:].mean()
        z = np.asarray(results[-1].sites["z"]).mean(0)
        return cls(chain, float(score) if np.isfinite(score) else -np.inf, z)


def ranked(candidates: list[Candidate]) -> list[Candidate]:
    """The candidates by falling score."""
    return sorted(candidates, key=lambda candidate: -candidate.log_likelihood)


def best(candidates: list[Candidate]) -> Candidate:
    """The candidate with the highest score."""
    winner = max(candidates, key=lambda candidate: candidate.log_likelihood)
    if not np.isfinite(winner.log_likelihood):
        raise SamplingError(
            "Every start of a chain ran into numbers that are not finite. This happens when curves "
            "have no noise at all, or when priors given in the data's units do not suit them."
        )
    return winner


def search_apart(searches: list[Callable[[], Task[Candidate]]]) -> Task[list[Candidate]]:
    """The best find of each search. One that lags clearly is run again, and never copies another.

    So chains that agree have come to their answer independently, as R-hat assumes.
    """
    found = yield from together([search() for search in searches])
    for _ in range(thresholds.SEARCHES - 1):
        leader = best(found)
        bar = leader.log_likelihood - thresholds.margin(leader.chain.state.W.size)
        behind = [i for i, candidate in enumerate(found) if candidate.log_likelihood < bar]
        again = yield from together([searches[i]() for i in behind])
        for i, candidate in zip(behind, again, strict=True):
            found[i] = ranked([found[i], candidate])[0]
    return found


def is_finite(state: State) -> bool:
    """Whether no parameter is infinite or NaN."""
    return all(np.isfinite(value).all() for value in state.arrays().values())


@dataclass
class Search:
    """The steps of a search, as tasks. All its randomness comes from its own `rng`."""

    target: Target
    factors: FactorAnalysis
    n_features: int
    n_eigen: int
    variant: Variant
    rng: np.random.Generator

    def anneal(self, state: State, heat: float, rounds: int) -> Task[Candidate]:
        """Cool, then settle."""
        return (yield from self.settle((yield from self._cool(state, heat, rounds)), 1))

    def _cool(self, state: State, heat: float, rounds: int) -> Task[Chain]:
        """Hold sigma² above a floor that falls to the noise level.

        The floor starts a share `heat` of the way, in logs, from the noise to the total variance.
        """
        ratio = (self.factors.variance / self.factors.sigma2) ** heat
        floor = np.float64(self.factors.sigma2 * ratio)
        cooling = np.float64(ratio ** (-1 / (CHUNK * rounds * _KERNEL.sweeps_per_round)))
        chain = Chain(state._replace(sigma2=floor), no_leapfrog(state))
        return (
            yield from advance(_KERNEL, self.rng, chain, self.target, rounds, floor, cooling)
        ).chain

    def settle(self, chain: Chain, n_calls: int) -> Task[Candidate]:
        """Sample while tuning the trajectory, and score the second half of the way."""
        results: list[Result] = []
        accepted: list[float] = []
        while len(results) < n_calls and is_finite(chain.state):
            chain = chain._replace(tuning=retune(chain.tuning, chain.state, self.target, accepted))
            results.append((yield from advance(_KERNEL, self.rng, chain, self.target, 1)))
            chain, stats = results[-1].chain, results[-1].stats
            accepted.append(float(np.mean(stats.get("accept_trajectory", 0))))
        return Candidate.after(chain, results, skipped=CHUNK * len(results) // 2)

    def run(self) -> Task[Candidate]:
        """A whole search: the best of some starts, improved by reflections."""
        K, M, data = self.n_features, self.n_eigen, self.target.data
        plan = thresholds.STARTS[: 1 if K == 1 else None if self.variant.shared_covariance else -2]
        states = [start(self.rng, data, self.factors, K, M, kind, self.variant) for kind, _ in plan]
        heats = [heat for _, heat in plan]
        sharp = self.factors.variance > thresholds.SHARP * self.factors.sigma2
        small = states[0].W.size <= thresholds.MOST_CLIMBED
        if K > 1 and sharp and small and not self.variant.shared_covariance:
            cooled = yield from together(list(map(partial(self._cool, rounds=7), states, heats)))
            state = climb(self.rng, data, self.factors.metric, [chain.state for chain in cooled])
            return (yield from self.settle(Chain(state, no_leapfrog(state)), 4))
        found = yield from together(list(map(partial(self.anneal, rounds=6), states, heats)))
        found = ranked(found)
        half = max(len(found) // 2, 1)
        found[:half] = yield from together([self.settle(one.chain, 2) for one in found[:half]])
        return (yield from self._sample_and_reflect(best(found[:half])))

    def _sample_and_reflect(self, current: Candidate) -> Task[Candidate]:
        """Anneal each reflection again, for as long as that finds a better mode."""
        for _ in range(2 * self.n_features):
            state = current.chain.state
            tries = [
                self.anneal(mirrored, 0.5, 6)
                for mirrored in reflections(state, self.factors.metric)
            ]
            rival = best([current, *(yield from together(tries))])
            if rival.log_likelihood < current.log_likelihood + thresholds.margin(state.W.size) / 2:
                break
            current = yield from self.settle(rival.chain, 1)
        return current
