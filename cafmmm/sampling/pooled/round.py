"""One round of the pooled form: sweeps that draw the curves' coefficients and then reflect."""

from collections.abc import Collection
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from cafmmm.model.inputs import Array
from cafmmm.model.memberships import log_dirichlet_constant
from cafmmm.model.state import State
from cafmmm.model.subjects import conditioned
from cafmmm.sampling import thresholds
from cafmmm.sampling.kernels.default_round import SWEEPS
from cafmmm.sampling.kernels.sweep import Update, sweep
from cafmmm.sampling.moves.reweighting import update_reweighting
from cafmmm.sampling.moves.slide import update_slide
from cafmmm.sampling.pooled.coefficients import Coefficients
from cafmmm.sampling.pooled.deviations import update_deviations
from cafmmm.sampling.pooled.memberships import update_memberships
from cafmmm.sampling.pooled.regression import update_covariance, update_means
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.subjects.memberships import update_concentrations, update_subject_memberships
from cafmmm.sampling.subjects.pooled import (
    update_spread,
    update_subject_covariance,
    update_subjects,
)
from cafmmm.sampling.target import Stats, Target
from cafmmm.sampling.updates.concentration import update_concentration
from cafmmm.sampling.updates.noise import log_weights_density, update_noise_variance, weight_updates
from cafmmm.sampling.updates.precisions import update_smoothing

_REFLECTIONS = 8  # of z, W and S in a sweep; they cost little, as they see no grids
_CORRELATION = -0.9  # of an overrelaxed draw with the last; nearer to -1 mixes no faster


def _given_coefficients(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Every update that holds the curves' coefficients."""
    held, mixed = Coefficients.of(state, target), len(state.z) > 1
    blocks: list[Any] = [update_means]
    priors: list[Update] = [update_concentration]
    state, count = state._replace(deviation=None), _REFLECTIONS
    if state.subject_scores is not None:
        # These cost twice as much. What is slow is the size of the simplex, so each resizes it.
        blocks, count = [update_subjects, update_subject_covariance], count // 2
        priors = [update_subject_memberships, update_concentrations] * 2
        priors.append(partial(update_spread, held=held))
    elif mixed and target.data.known is None and state.z.shape[1] > thresholds.CROWDED:
        state, _ = update_slide(random, state, target, held)
    blocks = [*[update_memberships] * mixed, *blocks, update_covariance]
    updates = [partial(block, held=held, correlation=_CORRELATION) for block in blocks]
    reflect = partial(sweep, [*updates, *priors * mixed], target=target)
    state, stats = random.scan(reflect, state, count)
    return held.released(state, target), jax.tree.map(jnp.mean, stats)


def _sweep(
    target: Target, fixed: Collection[str], random: Variates, state: State
) -> tuple[State, Stats]:
    given = target._replace(data=conditioned(target.data, state))
    state, stats = update_deviations(random, state, given)
    score = stats["score"] + given.total(log_weights_density(state, given.data.n_points))
    state, _ = update_noise_variance(random, state, given.weighted(state)[0])
    updates = [*weight_updates(state).values(), update_reweighting]
    state, _ = sweep([*updates, *[update_smoothing] * ("tau" not in fixed)], random, state, given)
    state, stats = _given_coefficients(random, state, target)
    if len(state.z) > 1:
        constant = log_dirichlet_constant(target.alpha(state))
        score += stats["score"] + target.total(constant * target.latent)
    return state, stats | {"score": score}


def pooled_round(
    target: Target, fixed: Collection[str], key: Array, state: State
) -> tuple[State, Stats]:
    """The state after one round, which leaves the sites `fixed` alone."""
    one_sweep = partial(_sweep, target, fixed)
    keys = jax.random.split(key, SWEEPS)
    state, stats = lax.scan(lambda state, key: Variates.supply(key, one_sweep, state), state, keys)
    return state, jax.tree.map(jnp.mean, stats)
