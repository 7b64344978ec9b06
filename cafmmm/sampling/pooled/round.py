"""One round of the pooled form: sweeps that draw the curves' coefficients and then reflect."""

from collections.abc import Collection
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from cafmmm.model.inputs import Array
from cafmmm.model.state import State
from cafmmm.model.subjects import conditioned
from cafmmm.sampling.kernels.default_round import SWEEPS
from cafmmm.sampling.kernels.sweep import Update, sweep
from cafmmm.sampling.moves.reweighting import update_reweighting
from cafmmm.sampling.pooled.deviations import update_deviations
from cafmmm.sampling.pooled.memberships import update_memberships
from cafmmm.sampling.pooled.regression import update_covariance, update_means
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.subjects.memberships import update_concentrations, update_subject_memberships
from cafmmm.sampling.subjects.pooled import update_subject_covariance, update_subjects
from cafmmm.sampling.target import Stats, Target
from cafmmm.sampling.updates.concentration import update_concentration
from cafmmm.sampling.updates.noise import (
    log_weights_density,
    update_noise_variance,
    update_noise_weights,
    update_weights,
)
from cafmmm.sampling.updates.precisions import update_smoothing

_REFLECTIONS = 8  # of z, W and S in a sweep; they cost little, as they see no grids
_CORRELATION = -0.9  # of an overrelaxed draw with the last; nearer to -1 mixes no faster


def _sweep(
    target: Target, held: Collection[str], random: Variates, state: State
) -> tuple[State, Stats]:
    mixed, target = len(state.z) > 1, target._replace(data=conditioned(target.data, state))
    state, stats = update_deviations(random, state, target)
    score = stats["score"] + target.total(log_weights_density(state, target.data.n_points))
    state, _ = update_noise_variance(random, state, target.weighted(state)[0])
    wanted: dict[Update, bool] = {
        update_weights: state.weight is not None,
        update_noise_weights: state.noise_weight is not None,
        update_reweighting: True,
        update_smoothing: "tau" not in held,
    }
    state, _ = sweep([update for update in wanted if wanted[update]], random, state, target)
    blocks: list[Any] = [update_means]
    priors: list[Update] = [update_concentration]
    if state.subject_scores is not None:
        blocks = [update_subjects, update_subject_covariance]
        priors = [update_subject_memberships, update_concentrations]
    blocks = [*[update_memberships] * mixed, *blocks, update_covariance]
    updates = [partial(block, correlation=_CORRELATION) for block in blocks]
    reflect = partial(sweep, [*updates, *priors * mixed], target=target)
    state, stats = random.scan(reflect, state, _REFLECTIONS)
    stats = jax.tree.map(jnp.mean, stats)
    return state, stats | {"score": score + stats.get("score", 0.0)}


def pooled_round(
    target: Target, held: Collection[str], key: Array, state: State
) -> tuple[State, Stats]:
    """The state after one round, which leaves the sites `held` alone."""
    one_sweep = partial(_sweep, target, held)
    keys = jax.random.split(key, SWEEPS)
    state, stats = lax.scan(lambda state, key: Variates.supply(key, one_sweep, state), state, keys)
    return state, jax.tree.map(jnp.mean, stats)
