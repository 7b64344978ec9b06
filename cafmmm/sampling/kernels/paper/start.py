"""The paper's sampler gets ready: the default search, and then the tuning of its proposals."""

from typing import Any

import numpy as np

from cafmmm.sampling.kernels.paper.kernel import Paper, default_tuning
from cafmmm.sampling.runtime.tasks import Chain, Task, advance, together
from cafmmm.sampling.search.warmup import chain_rng, warm_up
from cafmmm.sampling.settings import Settings
from cafmmm.sampling.target import Stats, Target, Tuning

_CALLS = 20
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


def warm_up_paper(target: Target, settings: Settings) -> Task[tuple[list[Chain], dict[str, Any]]]:
    """Chains for the paper's kernel, and facts about their search."""
    found, facts = yield from warm_up(target, settings)
    chains = [Chain(chain.state, default_tuning()) for chain in found]
    rngs = [chain_rng(settings.seed, index, 0).spawn(1)[0] for index in range(len(found))]
    for _ in range(_CALLS):
        calls = [advance(Paper(), *own, target, 1) for own in zip(rngs, chains, strict=True)]
        results = yield from together(calls)
        chains = [Chain(state, retune(tuning, stats)) for (state, tuning), _, stats in results]
    return chains, facts
