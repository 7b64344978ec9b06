"""One sweep of the default sampler: which updates run, and in which order."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp

from cafmmm.model.inputs import Scalar
from cafmmm.model.state import State
from cafmmm.sampling.moves.scores import update_rotation, update_scale, update_shear, update_shift
from cafmmm.sampling.moves.slide import update_slide
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.target import Stats, Target
from cafmmm.sampling.updates.coefficients import update_coefficients
from cafmmm.sampling.updates.concentration import update_concentration
from cafmmm.sampling.updates.memberships import update_memberships
from cafmmm.sampling.updates.noise import update_noise_variance
from cafmmm.sampling.updates.precisions import CONJUGATE_UPDATES, update_shape

Update = Callable[[Variates, State, Target], tuple[State, Stats]]


def score_moves(state: State, target: Target) -> list[Update]:
    """The moves of chi against its loadings that apply, and that leave the shrinkage alone."""
    shift, shear = len(target.shifts.values) > 0, len(state.chi) > 1
    return [*[update_shift] * shift, *[update_shear] * shear, update_scale]


def default_updates(state: State, target: Target) -> list[Update]:
    """The updates that apply to a model of this shape. a1 is left to HMC.

    Those that assume independent curves give way to the updates of `sampling.subjects`.
    """
    independent = state.subject_scores is None
    mixed = independent and len(state.alpha) > 1
    wanted: dict[Update, bool] = {
        update_memberships: True,
        update_coefficients: True,
        update_noise_variance: state.shared_root is None,
        **dict.fromkeys(score_moves(state, target), independent),
        update_rotation: independent and len(state.chi) > 1,
        update_slide: mixed and target.data.known is None,
        **dict.fromkeys(CONJUGATE_UPDATES, True),
        update_shape: True,
        update_concentration: mixed,
    }
    return [update for update, applies in wanted.items() if applies]


def sweep(
    updates: Sequence[Update], random: Variates, state: State, target: Target, floor: Scalar = 0.0
) -> tuple[State, Stats]:
    """Apply `updates` in order, then lift sigma² to `floor`, which is above 0 only in a search."""
    stats: Stats = {}
    for update in updates:
        state, reported = update(random, state, target)
        stats |= reported
    return state._replace(sigma2=jnp.maximum(state.sigma2, floor)), stats
