"""The paper's sweep, with no invariance moves, as a kernel; and the tuning of its proposals."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from cafmmm.model.inputs import Array
from cafmmm.model.state import State
from cafmmm.sampling.kernels.paper.blocks import update_chi, update_rows
from cafmmm.sampling.kernels.paper.metropolis import update_alpha3, update_pi, update_z
from cafmmm.sampling.kernels.rounds import Round, collect, log_likelihoods
from cafmmm.sampling.kernels.sweep import Update, sweep
from cafmmm.sampling.kernels.tempering import ACCEPTANCE, round_length, temper
from cafmmm.sampling.runtime.tasks import Chain, Control, Result, Task, advance, result_of, together
from cafmmm.sampling.runtime.variates import Variates, requests
from cafmmm.sampling.search.warmup import chain_rng, warm_up
from cafmmm.sampling.settings import Settings, Tempering
from cafmmm.sampling.target import Stats, Target, Tuning
from cafmmm.sampling.updates.noise import update_noise_variance
from cafmmm.sampling.updates.precisions import CONJUGATE_UPDATES, update_shape

_SWEEPS = 5

Carry = tuple[State, Tuning]
_CALLS = 20
_ACCEPTANCE = 0.5
# A wider Dirichlet would mostly propose points on a face, whatever the target.
_WIDEST = {"spread_z": 0.05, "spread_pi": 0.05}


def default_tuning() -> Tuning:
    """BayesFMMM's proposals.

    A spread is the variance of a truncated normal, or 1 / the concentration of a Dirichlet.
    """
    spreads = {"z": 1e-4, "pi": 1e-3, "alpha3": 0.05, "a1": 1.0, "a2": 1.0}
    return {f"spread_{name}": np.asarray(value) for name, value in spreads.items()}


def likelihood_updates(state: State, tuning: Tuning, back: bool = False) -> list[Update]:
    """The updates that see the likelihood, which are those of a tempered sweep."""
    updates: list[Update] = [
        partial(update_rows, back=back),
        update_noise_variance,
        partial(update_chi, back=back),
    ]
    return [partial(update_z, tuning=tuning), *updates] if len(state.alpha) > 1 else updates


def paper_updates(state: State, tuning: Tuning) -> list[Update]:
    """One whole sweep of a model of this shape."""
    tuned = [update_pi, update_alpha3] if len(state.alpha) > 1 else []
    return [
        *likelihood_updates(state, tuning),
        *CONJUGATE_UPDATES,
        *(partial(update_shape, name=a, variance=tuning[f"spread_{a}"]) for a in ("a1", "a2")),
        *(partial(update, tuning=tuning) for update in tuned),
    ]


@dataclass(frozen=True)
class Paper:
    """A round is five sweeps, or with `tempering` those that it asks for and a transition."""

    tempering: Tempering | None = None
    cost: ClassVar[int] = 1

    @property
    def sweeps_per_round(self) -> int:
        """How many sweeps a round counts for."""
        return round_length(self.tempering, _SWEEPS)

    def __call__(self, key: Array, chain: Chain, target: Target, control: Control) -> Result:
        """Advance one chain by CHUNK draws."""

        def one_sweep(random: Variates, carry: Carry) -> tuple[Carry, Stats]:
            state, stats = sweep(paper_updates(*carry), random, carry[0], target)
            return (state, carry[1]), stats

        start = chain.state, chain.tuning
        _, reported = requests(one_sweep, start)

        def plain(key: Array, carry: Carry) -> tuple[Carry, Stats]:
            carry, stats = Variates.supply(key, lambda r, c: r.scan(one_sweep, c, _SWEEPS), carry)
            return carry, jax.tree.map(jnp.mean, stats)

        one_round: Round[Carry] = plain
        names = list(reported)
        if self.tempering is not None:
            updates = partial(likelihood_updates, *start)
            one_round = temper(plain, _SWEEPS, target, self.tempering, updates)
            names.append(ACCEPTANCE)
        own_key, score_key = jax.random.split(key)
        (states, _), stats = collect(one_round, own_key, start, control.rounds, names)
        return result_of(
            states, chain.tuning, stats | {"score": log_likelihoods(score_key, states, target)}
        )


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
    # The default sampler goes deep into the faces, which the paper's proposals could never leave.
    states = [state._replace(z=0.98 * state.z + 0.02 / len(state.z)) for state, _ in found]
    chains = [Chain(state, default_tuning()) for state in states]
    rngs = [chain_rng(settings.seed, index, 0).spawn(1)[0] for index in range(len(found))]
    for _ in range(_CALLS):
        calls = [advance(Paper(), *own, target, 1) for own in zip(rngs, chains, strict=True)]
        results = yield from together(calls)
        chains = [Chain(state, retune(tuning, stats)) for (state, tuning), _, stats in results]
    return chains, facts
