"""The pooled form's subjects, given the curves' coefficients c_i = m_i + b_s + u_i / √w_i.

A subject's deviation b pins the mean of its curves' memberships, and the effects between subjects.
So both move with b integrated out. Along the axes that make both covariances diagonal, that is a
random intercept in each of P regressions.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from cafmmm.model.batched import kron, stored
from cafmmm.model.inputs import Array, Scalar
from cafmmm.model.state import State
from cafmmm.model.subjects import by_subject, subject_deviations
from cafmmm.sampling.pooled.regression import overrelaxed_root, scaled_design, update_means
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.subjects.memberships import log_memberships, taken
from cafmmm.sampling.target import Stats, Target


class _Intercepts(NamedTuple):
    """The conditional of T'b, where T whitens u and leaves b independent."""

    axes: Array  # T, (P, P)
    variance: Array  # (P, S)
    pull: Array  # (P, S), the gradient of its log density at the present b


def _translate(
    random: Variates,
    state: State,
    target: Target,
    law: _Intercepts,
    edge: np.ndarray,
    correlation: Scalar,
) -> tuple[State, _Intercepts]:
    """Add one multiple of `edge` (K,) to a subject's zeta and to all its curves' z.

    The likelihood of the multiple is Gaussian. It is overrelaxed, and accepted on the prior.
    """
    data, S = target.data, state.variant.subjects
    rows, x = jnp.tensordot(edge, state.W, 1), scaled_design(state, target) * target.latent
    white = rows @ law.axes
    sums = white.T @ by_subject(data, x * scaled_design(state, target)[0], S)
    squares = by_subject(data, (white @ white.T @ x * x).sum(0), S)
    precision = jnp.maximum(squares - (law.variance * sums**2).sum(0), 1e-6)
    gradient = by_subject(data, (white @ law.axes.T @ state.deviation * x).sum(0), S)
    place = ((law.variance * sums * law.pull).sum(0) - gradient) / jnp.sqrt(precision)
    t = stored((random.overrelaxed(place, correlation) - place) / jnp.sqrt(precision))
    moved = state._replace(
        subject_z=state.subject_z + edge[:, None] * t,
        z=state.z + edge[:, None] * t[data.subject] * target.latent,
    )
    # From the density of the logits to that of the shares. Leaving the simplex gives NaN.
    log_ratio = log_memberships(moved, target) - log_memberships(state, target)
    log_ratio -= jnp.log(moved.subject_z / state.subject_z).sum(0)
    log_ratio -= by_subject(data, jnp.log(moved.z / state.z).sum(0), S)
    accepted = stored(random.accept(log_ratio))
    t, state = stored((jnp.where(accepted, t, 0.0), taken(accepted, moved, state, target)))
    deviation = state.deviation - rows.T @ stored(x * t[data.subject])
    return state._replace(deviation=deviation), law._replace(pull=law.pull - sums * t)


def update_subjects(
    random: Variates, state: State, target: Target, correlation: Scalar
) -> tuple[State, Stats]:
    """Translate each subject's memberships and overrelax W, with b integrated out; then b.

        b_s | rest ~ N(V_s S⁻¹ sum_i w_i (c_i - m_i), V_s),  V_s = (Sigma⁻¹ + sum_i w_i S⁻¹)⁻¹

    Meanwhile b keeps its standardised place in that conditional, which is then overrelaxed.
    """
    data, S, K = target.data, state.variant.subjects, len(state.z)
    root, x = state.shared_root, scaled_design(state, target)
    relative = lax.linalg.triangular_solve(root, state.subject_root, left_side=True, lower=True)
    vectors, precisions = lax.linalg.eigh(relative @ relative.T, symmetrize_input=False)
    axes, of_scores = root @ vectors, vectors.T @ relative
    variance = 1 / (by_subject(data, x[0] ** 2, S) + precisions[:, None])
    pull = axes.T @ by_subject(data, state.deviation * x[0], S) - of_scores @ state.subject_scores
    law, place = _Intercepts(axes, variance, pull), -pull * jnp.sqrt(variance)
    for edge in np.eye(K)[:-1] - np.eye(K)[1:]:
        state, law = _translate(random, state, target, law, edge, correlation)

    sums, before = by_subject(data, kron(state.z, x) * x[0], S), state.W
    products = (kron(sums, sums) @ variance.T).reshape(len(sums), 1, len(sums), -1)
    absorbed = (products * axes[:, None]) @ axes.T, sums @ (variance * law.pull).T @ axes.T
    state, _ = update_means(random, state, target, correlation, absorbed)
    pull = law.pull - ((state.W - before).reshape(len(sums), -1) @ axes).T @ sums

    step = variance * pull + jnp.sqrt(variance) * random.overrelaxed(place, correlation)
    change = lax.linalg.triangular_solve(
        root, vectors @ step, left_side=True, lower=True, transpose_a=True
    )
    deviation = state.deviation - stored(change[:, data.subject]) * x[0]
    scores = state.subject_scores + of_scores.T @ step
    return state._replace(deviation=deviation, subject_scores=scores), {}


def update_subject_covariance(
    random: Variates, state: State, target: Target, correlation: Scalar
) -> tuple[State, Stats]:
    """Overrelax the root of Sigma⁻¹, with b (P, S) held.

    Sigma⁻¹ | b ~ Wishart(df + S, (scale + sum_s b_s b_s')⁻¹)
    """
    b, prior = subject_deviations(state), target.hyper.subject_pooling
    root = overrelaxed_root(random, state.subject_root, prior, b @ b.T, b.shape[1], correlation)
    return state._replace(subject_root=root, subject_scores=root.T @ b), {}
