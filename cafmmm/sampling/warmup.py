"""From a target to chains that are ready to sample: search, choose M, and tune."""

from dataclasses import replace
from typing import Any

import numpy as np

from cafmmm.sampling.contest import contest
from cafmmm.sampling.jobs import Chain, Task, together
from cafmmm.sampling.pilot import Pilot
from cafmmm.sampling.resize import drop_eigenfunctions, extend_to_all, subset, used_eigenfunctions
from cafmmm.sampling.search import Search, best
from cafmmm.sampling.settings import Settings
from cafmmm.sampling.state import Target

SEARCHED_CURVES = 500


def chain_rng(seed: int, chain: int, step: int) -> np.random.Generator:
    """A chain's own random numbers: step 0 is its warm-up, and step n its n-th job after that."""
    return np.random.default_rng([chain, step, seed])


def warm_up(target: Target, settings: Settings) -> Task[tuple[list[Chain], dict[str, Any]]]:
    """Chains for the default kernel, each from its own search, and facts about the search."""
    K, N = settings.n_features, len(target.data.pattern)
    pilot = Pilot.fit(target.data)
    M = settings.n_eigen or pilot.n_eigen(K)
    rngs = [chain_rng(settings.seed, chain, 0) for chain in range(settings.chains)]
    whole = searches = [Search(target, pilot, K, M, rng) for rng in rngs]
    if N > 2 * SEARCHED_CURVES:
        # Modes differ in W, which a few hundred curves determine well enough.
        some = np.sort(np.random.default_rng(0).choice(N, SEARCHED_CURVES, replace=False))
        part, part_pilot = (
            subset(target, some),
            pilot._replace(coefficients=pilot.coefficients[some]),
        )
        searches = [replace(search, target=part, pilot=part_pilot) for search in whole]

    found, facts = yield from contest(searches)
    chains = [candidate.chain for candidate in found]

    if settings.n_eigen is None:
        data = searches[0].target.data
        needed = max(1, *(used_eigenfunctions(chain.state, data) for chain in chains))
        # Spare eigenfunctions are meant to be idle, and a smaller saving would not repay compiling.
        if needed <= min(M, pilot.n_directions) - 2:
            chains = [c._replace(state=drop_eigenfunctions(c.state, data, needed)) for c in chains]
    if searches is not whole:
        states = [extend_to_all(chain.state, target.data) for chain in chains]
        grown = yield from together(
            [s.anneal(x, 0.3, 2) for s, x in zip(whole, states, strict=True)]
        )
        chains = [candidate.chain for candidate in grown]
    tuned = yield from together([s.settle(c, 7) for s, c in zip(whole, chains, strict=True)])
    return [best([candidate]).chain for candidate in tuned], facts | {"n_eigen_searched": M}
