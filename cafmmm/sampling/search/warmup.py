"""From a target to chains that are ready to sample: choose the form, search, and tune."""

from dataclasses import replace
from typing import Any

import numpy as np

from cafmmm.sampling.pooled.path import Path
from cafmmm.sampling.pooled.shrinkage import warm_up_pooled
from cafmmm.sampling.runtime.tasks import Chain, Task, together
from cafmmm.sampling.search.annealing import Search, best, search_apart
from cafmmm.sampling.search.factor_analysis import FactorAnalysis
from cafmmm.sampling.search.form import choose_form
from cafmmm.sampling.search.resampling import recurrence
from cafmmm.sampling.search.resize import extend_to_all, placed, searched_part
from cafmmm.sampling.settings import Settings
from cafmmm.sampling.subjects.start import subject_share, with_subjects
from cafmmm.sampling.target import Target


def chain_rng(seed: int, chain: int, step: int) -> np.random.Generator:
    """A chain's own random numbers: step 0 is its warm-up, and step n its n-th call after that."""
    return np.random.default_rng([chain, step, seed])


def warm_up(target: Target, settings: Settings) -> Task[tuple[list[Chain], dict[str, Any]]]:
    """Chains for the default kernel, from independent searches, and facts about the search."""
    K, S, factors = settings.n_features, target.n_subjects, FactorAnalysis.fit(target.data)
    rngs = [chain_rng(settings.seed, chain, 0) for chain in range(settings.chains)]
    if not S:
        return (yield from _search(target, factors, settings, rngs))
    # Each curve alone follows the model without subjects, so that model finds the mode.
    both = replace(settings, n_eigen=settings.n_eigen and 2 * settings.n_eigen)
    chains, facts = yield from _search(target.without_tilt(), factors, both, rngs)
    facts["subject_share"] = share = subject_share(target, factors, K)
    tasks = []
    for (state, tuning), rng in zip(chains, rngs, strict=True):
        state = with_subjects(state, target.data, S, share, settings.n_eigen or len(state.chi))
        search = Search(target.shrunk(facts), factors, K, len(state.chi), state.variant, rng)
        tasks.append(search.settle(Chain(state, tuning), 2 if state.pooled else 7))
    return [best([candidate]).chain for candidate in (yield from together(tasks))], facts


def _search(
    target: Target, factors: FactorAnalysis, settings: Settings, rngs: list[np.random.Generator]
) -> Task[tuple[list[Chain], dict[str, Any]]]:
    K, (M, variant, determined) = settings.n_features, choose_form(target, factors, settings)
    if M == 0:
        return (yield from warm_up_pooled(Path(target, factors, K, variant), settings, rngs))
    whole = searches = [Search(target, factors, K, M, variant, rng) for rng in rngs]
    # Known memberships only place the simplex, which is done once its plane has been found.
    part, part_factors = searched_part(target.without_known(), factors)
    if part is not target:
        searches = [replace(search, target=part, factors=part_factors) for search in whole]

    found = yield from search_apart([search.run for search in searches])
    chains, facts = [candidate.chain for candidate in found], dict[str, Any](determined=determined)
    if K > 1 and target.data.known is None:
        facts |= {"recurrence": (yield from recurrence(searches[0], best(found)))}

    if searches is not whole:
        states = [placed(extend_to_all(c.state, target.data), target.data) for c in chains]
        grown = yield from together(
            [s.anneal(x, 0.3, 3) for s, x in zip(whole, states, strict=True)]
        )
        chains = [candidate.chain for candidate in grown]
    tuned = yield from together([s.settle(c, 7) for s, c in zip(whole, chains, strict=True)])
    return [best([candidate]).chain for candidate in tuned], facts
