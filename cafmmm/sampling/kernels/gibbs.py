"""The default kernel: NumPyro's `HMCGibbs`, with rounds of custom updates as its Gibbs step."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import jax
from jax import lax

from cafmmm.model.inputs import Array, Scalar
from cafmmm.model.state import from_sites
from cafmmm.sampling.kernels.default_round import SWEEPS, stat_names
from cafmmm.sampling.kernels.hmc_gibbs import Blocks, starting_values
from cafmmm.sampling.kernels.rounds import collect, repeat
from cafmmm.sampling.kernels.tempering import round_length
from cafmmm.sampling.pooled.round import pooled_round
from cafmmm.sampling.runtime.tasks import CHUNK, Chain, Control, Result, result_of
from cafmmm.sampling.settings import Tempering
from cafmmm.sampling.target import Stats, Target


@dataclass(frozen=True)
class Gibbs:
    """HMC takes a step after each round if it moves the prior of z, and else once a draw."""

    tempering: Tempering | None = None
    cost: ClassVar[int] = 1
    allows_padding: ClassVar[bool] = True

    @property
    def sweeps_per_round(self) -> int:
        """How many sweeps a round counts for."""
        return round_length(self.tempering, SWEEPS)

    def __call__(self, key: Array, chain: Chain, target: Target, control: Control) -> Result:
        """Advance one chain by CHUNK draws."""
        if chain.state.pooled and chain.state.prevalence is None:  # HMC would have nothing to move.
            one_round, names = partial(pooled_round, target, ()), stat_names(chain.state)
            states, stats = collect(one_round, key, chain.state, control.rounds, names)
            return result_of(states, chain.tuning, stats)
        blocks = Blocks(chain, target, control, self.tempering)
        kernel = blocks.kernel()

        def step(_: Array, carry: tuple[Any, Scalar]) -> tuple[tuple[Any, Scalar], Stats]:
            rounds = 1 if blocks.tilted else control.rounds
            blocks.control = control._replace(rounds=rounds, floor=carry[1])
            return (kernel.sample(carry[0], (), {}), blocks.control.floor), blocks.stats

        def one_draw(carry: tuple[Any, Scalar], _: None) -> tuple[tuple[Any, Scalar], Any]:
            steps = control.rounds if blocks.tilted else 1
            carry, stats = repeat(step, key, carry, steps, blocks.names)  # `kernel` has its own key
            return carry, (kernel.postprocess_fn((), {})(carry[0].z), stats)

        start = kernel.init(key, 0, starting_values(chain.state), (), {}), control.floor
        draws, stats = lax.scan(one_draw, start, length=CHUNK)[1]
        return result_of(jax.vmap(from_sites)(draws), chain.tuning, stats)
