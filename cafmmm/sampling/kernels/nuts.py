"""A cross-check: NumPyro's NUTS, as it comes, on the program with chi integrated out."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import constrain_fn, potential_energy, unconstrain_fn

from cafmmm.model.inputs import Array, Points
from cafmmm.model.program import program
from cafmmm.model.state import PARAMETERS, State, from_sites, to_sites
from cafmmm.sampling.kernels.rounds import collect, log_likelihoods
from cafmmm.sampling.runtime.tasks import (
    CHUNK,
    Chain,
    Control,
    Result,
    Task,
    advance,
    result_of,
    together,
)
from cafmmm.sampling.search.warmup import chain_rng, warm_up
from cafmmm.sampling.settings import Settings
from cafmmm.sampling.target import Stats, Target

_ADAPTATION = 20 * CHUNK  # iterations
_MARGIN = 1e-14  # NumPyro finds the last membership by subtraction, so a smaller one is lost
_INTEGRATED = ("chi", "deviation")
_NO_POINTS = Points(*[np.empty(0)] * 3)  # the marginal likelihood needs none


def _free_sites(state: State) -> dict[str, Array]:
    return {name: value for name, value in to_sites(state).items() if name not in _INTEGRATED}


@dataclass(frozen=True)
class Nuts:
    """A round is one iteration. The state's chi is carried along and never used.

    Tuning holds `step_size`, the diagonal `inverse_mass`, and `adapted`. A chain that is not yet
    adapted goes through NumPyro's whole warm-up in its next call, so one program does both.
    """

    sweeps_per_round: ClassVar[int] = 1
    cost: ClassVar[int] = 50  # a cautious figure: an iteration takes up to 1,023 gradients

    def __call__(self, key: Array, chain: Chain, target: Target, control: Control) -> Result:
        """Advance one chain by CHUNK draws."""
        K, M, tuning = len(chain.state.z), len(chain.state.chi), chain.tuning
        model = partial(
            program,
            target.data,
            target.hyper,
            _NO_POINTS,
            K,
            M,
            chain.state.variant,
            likelihood="marginal",
        )
        initialize, iterate = hmc(partial(potential_energy, model, (), {}), algo="NUTS")
        carried = {
            name: value for name, value in to_sites(chain.state).items() if name in _INTEGRATED
        }
        own_key, score_key = jax.random.split(key)
        z = jnp.where(target.data.is_known, 1.0, jnp.asarray(chain.state.z).at[-1].max(_MARGIN))
        start = initialize(
            unconstrain_fn(model, (), {}, _free_sites(chain.state._replace(z=z / z.sum(0)))),
            _ADAPTATION,
            step_size=tuning["step_size"],
            inverse_mass_matrix=tuning["inverse_mass"],
            trajectory_length=None,
            rng_key=own_key,
        )._replace(i=_ADAPTATION * tuning["adapted"])

        def one_round(_: Array, point: HMCState) -> tuple[HMCState, Stats]:
            point = iterate(point)  # it carries its own key
            return point, point._asdict()

        def state_at(position: dict[str, Array]) -> State:
            state = from_sites(constrain_fn(model, (), {}, position) | carried)
            return state._replace(z=jnp.where(target.data.is_known, chain.state.z, state.z))

        names = "accept_prob", "num_steps", "diverging"
        points, means = collect(one_round, own_key, start, control.rounds, names)
        states = jax.vmap(state_at)(points.z)
        stats = {
            "accept_trajectory": means["accept_prob"],
            "n_steps": means["num_steps"],
            "diverging": means["diverging"] > 0,  # in any iteration since the last draw
            "score": log_likelihoods(score_key, states, target),
        }
        tuned = {
            "step_size": points.adapt_state.step_size[-1],
            "inverse_mass": points.adapt_state.inverse_mass_matrix[-1],
            "adapted": np.int64(1),
        }
        return result_of(states, tuned, stats)


def unadapted(state: State) -> Chain:
    """A chain at `state`, with NumPyro's initial step size and mass."""
    sites, arrays = _free_sites(state), state.arrays()
    tied = (
        PARAMETERS[name].n_tied(np.shape(arrays[name])) for name in sites.keys() & arrays.keys()
    )
    size = sum(map(np.size, sites.values())) - sum(tied) - ("pi" in sites)
    step_size, adapted = np.asarray(1.0), np.asarray(0)
    return Chain(state, {"step_size": step_size, "inverse_mass": np.ones(size), "adapted": adapted})


def warm_up_nuts(target: Target, settings: Settings) -> Task[tuple[list[Chain], dict[str, Any]]]:
    """The default search for each chain, then NumPyro's adaptation."""
    found, facts = yield from warm_up(target, settings)
    target, calls = target.shrunk(facts), []
    for index, chain in enumerate(found):
        (rng,) = chain_rng(settings.seed, index, 0).spawn(1)  # apart from the search's numbers
        calls.append(advance(Nuts(), rng, unadapted(chain.state), target, _ADAPTATION // CHUNK))
    return [result.chain for result in (yield from together(calls))], facts
