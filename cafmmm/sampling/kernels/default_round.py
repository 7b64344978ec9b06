"""One round of the default sampler: two sweeps and a trajectory, inside what a variant adds.

The order matters. Gaps, sigma² and the shared covariance are drawn given the deviations u. All else
integrates u out, so the round ends by drawing it again.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from cafmmm.model.inputs import Array, Scalar
from cafmmm.model.state import State
from cafmmm.model.subjects import conditioned
from cafmmm.sampling.hamiltonian.transition import update_hamiltonian
from cafmmm.sampling.kernels.sweep import default_updates, sweep
from cafmmm.sampling.moves.reweighting import update_reweighting
from cafmmm.sampling.runtime.variates import Variates, choose
from cafmmm.sampling.subjects.memberships import update_concentrations
from cafmmm.sampling.subjects.scores import update_levels, update_scores
from cafmmm.sampling.target import Stats, Target, Tuning
from cafmmm.sampling.updates.imputation import fill_gaps
from cafmmm.sampling.updates.noise import log_weights_density, update_noise_variance, weight_updates
from cafmmm.sampling.updates.shared_covariance import (
    update_deviations,
    update_shared_covariance,
    update_shared_scale,
)

SWEEPS = 2  # a third adds next to nothing to a round's effective draws, and one alone loses some
_GIVEN_DEVIATIONS = (update_noise_variance, update_shared_covariance, update_shared_scale)

Carry = tuple[State, Scalar]  # the state and the floor of sigma²


def has_trajectory(state: State) -> bool:
    """Whether there is anything that W must move together with."""
    return not state.pooled and (len(state.alpha) > 1 or state.shared_root is not None)


def _reweighted(random: Variates, state: State, target: Target, floor: Scalar) -> State:
    """After the updates of whichever weights the model has.

    In a search they are held at an average of 1. They would else grow to undo the floor, and each
    rescaling back would shrink the covariances for good, since the floor restores sigma² alone.
    """
    if not (updates := weight_updates(state)):
        return state
    state, _ = sweep(list(updates.values()), random, state, target)
    held: dict[str, Any] = {
        n: w / target.mean(w) for n, w in state.arrays().items() if n in updates
    }
    return choose(
        jnp.asarray(floor) > 0, state._replace(**held), update_reweighting(random, state, target)[0]
    )


def stat_names(state: State) -> list[str]:
    """What a round reports."""
    mixed = ["accept_z", *["accept_slide"] * (not state.pooled), "accept_alpha"]
    return ["score", *mixed * (len(state.z) > 1), *["accept_trajectory"] * has_trajectory(state)]


def variant_score(state: State, target: Target, offset: Scalar) -> Array:
    """What a score on weighted and integrated data lacks, given each curve's `offset`."""
    return target.total(offset + log_weights_density(state, target.data.n_points))


def _round(
    target: Target, tuning: Tuning, cooling: Scalar, random: Variates, carry: Carry
) -> tuple[Carry, Stats]:
    state, floor = carry
    if state.subject_scores is not None:
        own = [update_scores, update_levels, *[update_concentrations] * (len(state.z) > 1)]
        state, _ = random.scan(partial(sweep, own, target=target), state, SWEEPS)
        target = target._replace(data=conditioned(target.data, state))
    target, entropy = fill_gaps(random, state, target)
    if state.shared_root is not None:
        state, _ = sweep(_GIVEN_DEVIATIONS, random, state, target.weighted(state)[0], floor)
    # Rescaling all weights keeps sigma² R R', so the integrated data stay as they are.
    reduced, log_det = target.integrated(state)
    state = _reweighted(random, state, reduced, floor)
    reduced, log_jacobian = reduced.weighted(state)
    updates = default_updates(state, reduced)

    def one_sweep(random: Variates, carry: Carry) -> tuple[Carry, Stats]:
        state, stats = sweep(updates, random, carry[0], reduced, carry[1])
        return (state, carry[1] * cooling), stats

    (state, floor), stats = random.scan(one_sweep, (state, floor), SWEEPS)
    stats = dict.fromkeys(stat_names(state), jnp.zeros(())) | jax.tree.map(jnp.mean, stats)
    stats["score"] += entropy + variant_score(state, reduced, log_det + log_jacobian)
    target = target.weighted(state)[0]
    if has_trajectory(state):
        state, reported = update_hamiltonian(random, state, target, tuning)
        stats |= reported
    if state.shared_root is not None:
        state, _ = update_deviations(random, state, target)
    return (state, floor), stats


def default_round(
    target: Target, tuning: Tuning, cooling: Scalar, key: Array, carry: Carry
) -> tuple[Carry, Stats]:
    """The carry after one round, in which the floor falls by `cooling` a sweep."""
    return Variates.supply(key, partial(_round, target, tuning, cooling), carry)
