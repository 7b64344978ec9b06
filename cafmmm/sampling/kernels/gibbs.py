"""The default kernel: NumPyro's `HMCGibbs` on the program's own sites.

Rounds of custom updates are its Gibbs step, and move every site that has a conditional. HMC moves
the rest: a1, and whatever the program adds to the prior of z. The pooled form has no a1, so there
HMC takes tau.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import lax
from numpyro.handlers import seed, substitute
from numpyro.infer import HMC, HMCGibbs
from numpyro.primitives import Messenger

from cafmmm.model.inputs import Array, Scalar
from cafmmm.model.program import MembershipPrior, Sites, membership_tilt, prior
from cafmmm.model.state import State, from_sites, to_sites
from cafmmm.sampling.kernels.default_round import SWEEPS, Carry, default_round, stat_names
from cafmmm.sampling.kernels.rounds import Round, collect, repeat
from cafmmm.sampling.kernels.tempering import ACCEPTANCE, round_length, temper
from cafmmm.sampling.pooled.round import pooled_round
from cafmmm.sampling.runtime.tasks import CHUNK, Chain, Control, Result, result_of
from cafmmm.sampling.settings import Tempering
from cafmmm.sampling.target import Stats, Target
from cafmmm.sampling.updates.coefficients import update_coefficients
from cafmmm.sampling.updates.memberships import update_memberships
from cafmmm.sampling.updates.noise import update_noise_variance

# The updates that see the likelihood. Each is reversible, as a tempered sweep needs.
TEMPERED_UPDATES = (update_memberships, update_coefficients, update_noise_variance)


def _hmc_sites(state: State) -> dict[str, dist.constraints.Constraint]:
    positive = "tau" if state.pooled else "a1"
    return {positive: dist.constraints.positive, "prevalence": dist.constraints.zero_sum(1)}


class _Flat(Messenger):
    """Gives some sites no density. It would cancel in HMC's ratio, at a cost in time and digits."""

    def __init__(self, names: Collection[str]) -> None:
        super().__init__()
        self._names = names

    def process_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] == "sample" and msg["name"] in self._names:
            # Later sites are built from this value, which must therefore be a valid one.
            value = msg["fn"].support.feasible_like(jnp.ones(msg["fn"].shape()))
            msg["fn"] = dist.Delta(value, event_dim=value.ndim).mask(False)


def starting_values(state: State) -> Sites:
    """`init_params` for `HMCGibbs`, which wants its HMC sites unconstrained."""
    supports = _hmc_sites(state)
    return {
        name: dist.biject_to(supports[name]).inv(value) if name in supports else value
        for name, value in to_sites(state).items()
    }


def _pooled_round(target: Target, key: Array, carry: Carry) -> tuple[Carry, Stats]:
    state, stats = pooled_round(target, ["tau"], key, carry[0])
    return (state, carry[1]), stats


class Blocks:
    """The model and the Gibbs step for chains like `chain`.

    A Gibbs step can only return sites, so each leaves the rest here while it is traced: `stats`,
    and a `control` whose floor has cooled.
    """

    def __init__(
        self,
        chain: Chain,
        target: Target,
        control: Control,
        tempering: Tempering | None = None,
        membership_prior: MembershipPrior | None = None,
    ) -> None:
        self._chain, self._target, self._tempering = chain, target, tempering
        self._membership_prior, self.control = membership_prior, control
        self.gibbs_sites = [n for n in to_sites(chain.state) if n not in _hmc_sites(chain.state)]
        self.tilted = membership_prior is not None or chain.state.prevalence is not None
        self.names = stat_names(chain.state) + [ACCEPTANCE] * (tempering is not None)
        self.stats: Stats = {}
        # JAX gives a NumPy constant one precision in a program, and HMC may have less than rounds.
        self._inputs = jax.tree.map(lambda a: a.view() if type(a) is np.ndarray else a, target[:2])

    def model(self) -> None:
        """The program's prior, with only the densities that hold an HMC site."""
        (data, hyper), state = self._inputs, self._chain.state
        below = ["nu", "eta"] if state.pooled else ["delta"]
        with _Flat(set(self.gibbs_sites) - {*below, *["z", "subject_z"] * self.tilted}):
            prior(data, hyper, len(state.z), len(state.chi), state.variant, self._membership_prior)

    def gibbs_fn(self, rng_key: Array, gibbs_sites: Sites, hmc_sites: Sites) -> Sites:
        """`control.rounds` rounds, given the HMC sites."""
        state, target, control = from_sites(gibbs_sites | hmc_sites), self._target, self.control
        tilt = substitute(seed(membership_tilt, rng_key), hmc_sites)
        target = target._replace(tilt=tilt(*target[:2], len(state.z), self._membership_prior)[0])
        one_round: Round[Carry] = partial(
            default_round, target, self._chain.tuning, control.cooling
        )
        if state.pooled:
            one_round = partial(_pooled_round, target)
        if self._tempering is not None:
            one_round = temper(
                one_round, SWEEPS, target, self._tempering, lambda _: TEMPERED_UPDATES
            )
        carry = state, control.floor
        (state, floor), self.stats = repeat(one_round, rng_key, carry, control.rounds, self.names)
        self.control, sites = control._replace(floor=floor), to_sites(state)
        return {name: sites[name] for name in self.gibbs_sites}

    def fixed_hmc(self) -> HMC:
        """HMC for the package's own sites, whose conditional widths are known well enough."""
        state, h = self._chain.state, self._target.hyper.numbers
        stiffness = [jnp.full(state.a1.size, 10 + 2 * h["a1_shape"])]
        if state.pooled:
            stiffness = [jnp.full(state.tau.size, state.W.shape[-1] + 2 * h["tau_shape"])]
        if state.prevalence is not None:
            # Each column has a mean square of 1. Subjects count in place of curves for their part.
            target, K = self._target, len(state.z)
            share = 1.0 if state.subject_z is None else target.mean(target.data.x_z**2)
            N = jnp.full(len(state.prevalence), target.n_subjects + share * target.n_curves)
            place = 0 if state.pooled else 1  # NumPyro orders the sites by name.
            stiffness.insert(place, N.repeat(K - 1) + h["prevalence_sd"] ** -2)
        return HMC(
            self.model,
            step_size=1.0,
            inverse_mass_matrix=1 / jnp.concatenate(stiffness),
            num_steps=2,
            trajectory_length=None,
            adapt_step_size=False,
            adapt_mass_matrix=False,
        )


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
        kernel = HMCGibbs(blocks.fixed_hmc(), blocks.gibbs_fn, blocks.gibbs_sites)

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
