"""The subjects' scores psi beside eigenfunctions, and the moves of the two levels' scores."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from cafmmm.model.coefficient_prior import loading_precision
from cafmmm.model.inputs import Array, Data
from cafmmm.model.likelihood import collapse, collapse_subjects, inner_products
from cafmmm.model.state import State
from cafmmm.model.subjects import conditioned
from cafmmm.sampling.kernels.sweep import score_moves, sweep
from cafmmm.sampling.moves.scores import sheared
from cafmmm.sampling.runtime.variates import Variates, choose
from cafmmm.sampling.subjects.memberships import (
    log_memberships,
    shifted,
    taken,
    update_subject_memberships,
)
from cafmmm.sampling.target import Stats, Target

_SCALES = 0.01  # the shortest step of a translation, as a share of the longest


def update_subject_scores(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Shift the logits of each subject and its curves alike, then draw psi (D, S).

        p(zeta_s, z | rest) ∝ p(zeta_s, z | alpha, kappa) p(y of the subject's curves | z, W)
        psi_s | z, W ~ N(V_s sum_i L_i' C_i⁻¹ (y_i - B_i m_i), V_s),  V_s⁻¹ = I + sum_i L_i'C_i⁻¹L_i

    L_i holds the subject's eigenfunctions, and C_i is a curve's covariance given psi. Every score
    is integrated out, so those of the curves must be drawn next.
    """
    law = collapse_subjects(target.data, state)
    if state.subject_z is not None:
        state, _ = update_subject_memberships(random, state, target)
        K, S = state.subject_z.shape
        step = random.normal(K, S) * _SCALES ** (random.uniform(S) ** 2)
        z = jnp.where(target.latent, shifted(state.z, step[:, target.data.subject]), state.z)
        moved = state._replace(subject_z=shifted(state.subject_z, step), z=z)
        there = collapse_subjects(target.data, moved)
        log_ratio = log_memberships(moved, target) - log_memberships(state, target)
        accepted = random.accept(log_ratio + there.log_likelihood - law.log_likelihood)
        state, law = taken(accepted, moved, state, target), choose(accepted, there, law)
    return state._replace(subject_scores=law.scores(random.normal(*law.whitened.shape))), {}


def update_scores(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """`update_subject_scores`, and then the curves' chi given those."""
    state, _ = update_subject_scores(random, state, target)
    data = target._replace(data=conditioned(target.data, state)).weighted(state)[0].data
    law = collapse(data, inner_products(data, state.W, 1 / state.sigma2), state.z)
    return state._replace(chi=law.scores(random.normal(*state.chi.shape) * target.present)), {}


def update_levels(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """The `score_moves` of each level alone, then a shear of the curves' scores by the subjects'.

    None changes a fitted curve. They need the loadings' precisions, and leave them as they are.
    """
    M, precision = len(state.chi), loading_precision(state)

    def moved(state: State, level: slice, scores: Array, own: Target) -> tuple[State, Array]:
        alone = state.with_rows(loadings=state.loadings[:, level])._replace(
            chi=scores, gamma=precision[:, level], delta=jnp.ones_like(state.delta[:, level])
        )
        alone, _ = sweep(score_moves(alone, own), random, alone, own)
        loadings = jnp.asarray(state.loadings).at[:, level].set(alone.loadings)
        return state.with_rows(alone.means, loadings), alone.chi

    state, psi = moved(state, slice(M), state.subject_scores, target.of_subjects(state))
    state, chi = moved(state, slice(M, None), state.chi, target.weighted(state)[0])
    spread = target.present * (1.0 if state.weight is None else state.weight**0.5)
    both = state._replace(chi=jnp.concatenate([psi[:, target.data.subject] * spread, chi]))
    both = sheared(random, both, np.roll(np.eye(2 * M), M, axis=0))
    return both._replace(chi=both.chi[M:], subject_scores=psi), {}


def subjects_alone(data: Data, state: State, key: Array) -> State:
    """A few of `update_subject_scores`, which place new subjects given one draw of a fit."""
    tilt = None if data.x_z is None else state.prevalence.T @ data.x_z
    step = partial(update_subject_scores, target=Target._make([data, *[None] * 5, tilt, 0.0, None]))
    key = jax.random.wrap_key_data(jnp.asarray(key), impl="threefry2x32")
    return Variates.supply(key, lambda random, state: random.scan(step, state, 3), state)[0]
