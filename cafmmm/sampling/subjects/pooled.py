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
from cafmmm.model.coefficient_prior import prior_pull
from cafmmm.model.inputs import Array, Scalar
from cafmmm.model.state import State
from cafmmm.model.subjects import by_subject, subject_deviations
from cafmmm.sampling.pooled.coefficients import Coefficients, along_edge
from cafmmm.sampling.pooled.regression import overrelaxed_root, update_means
from cafmmm.sampling.runtime.variates import Variates, choose
from cafmmm.sampling.subjects.memberships import log_kappa_prior, log_memberships, shifted, taken
from cafmmm.sampling.target import Stats, Target


class _Intercepts(NamedTuple):
    """The conditional of T'b, where T whitens u and leaves b independent."""

    axes: Array  # T, (P, P)
    variance: Array  # (P, S)
    pull: Array  # (P, S), the gradient of its log density at the present b


def _diagonalised(state: State) -> tuple[Array, Array, Array]:
    """T (P, P), the prior precisions (P,) of T'b, and the map from psi to their product."""
    root = state.shared_root
    relative = lax.linalg.triangular_solve(root, state.subject_root, left_side=True, lower=True)
    vectors, precisions = lax.linalg.eigh(relative @ relative.T, symmetrize_input=False)
    return root @ vectors, precisions, vectors.T @ relative


def _translate(
    random: Variates,
    state: State,
    target: Target,
    held: Coefficients,
    law: _Intercepts,
    edge: np.ndarray,
    correlation: Scalar,
) -> tuple[State, _Intercepts]:
    """Add one multiple of `edge` (K,) to a subject's zeta and to all its curves' z.

    The likelihood of the multiple is Gaussian. It is overrelaxed, and accepted on the prior.
    """
    data, S = target.data, state.variant.subjects
    x = held.x
    along = along_edge(*held.quadratic(state, target), edge)
    terms = by_subject(data, jnp.vstack([*along, x * x[0]]) * target.latent, S)
    gradient, squares = terms[:2]
    sums = (jnp.tensordot(edge, state.W, 1) @ law.axes).T @ terms[2:]
    precision = jnp.maximum(squares - (law.variance * sums**2).sum(0), 1e-6)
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
    return state, law._replace(pull=law.pull - sums * t)


def update_subjects(
    random: Variates, state: State, target: Target, held: Coefficients, correlation: Scalar
) -> tuple[State, Stats]:
    """Translate each subject's memberships and overrelax W, with b integrated out; then b.

        b_s | rest ~ N(V_s S⁻¹ sum_i w_i (c_i - m_i), V_s),  V_s = (Sigma⁻¹ + sum_i w_i S⁻¹)⁻¹

    Meanwhile b keeps its standardised place in that conditional, which is then overrelaxed.
    """
    K, before = len(state.z), state.W.reshape(-1, len(held.values))
    axes, precisions, of_scores = _diagonalised(state)
    variance = 1 / (held.sizes + precisions[:, None])
    left = held.sums - before.T @ held.design_sums(state, target)
    pull = axes.T @ left - of_scores @ state.subject_scores / (variance * precisions[:, None])
    law, place = _Intercepts(axes, variance, pull), -pull * jnp.sqrt(variance)
    for edge in np.eye(K)[:-1] - np.eye(K)[1:]:
        state, law = _translate(random, state, target, held, law, edge, correlation)

    sums = held.design_sums(state, target)
    products = (kron(sums, sums) @ variance.T).reshape(len(sums), 1, len(sums), -1)
    absorbed = (products * axes[:, None]) @ axes.T, sums @ (variance * law.pull).T @ axes.T
    state, _ = update_means(random, state, target, held, correlation, absorbed)
    pull = law.pull - ((state.W.reshape(before.shape) - before) @ axes).T @ sums

    step = variance * pull + jnp.sqrt(variance) * random.overrelaxed(place, correlation)
    return state._replace(subject_scores=state.subject_scores + of_scores.T @ step), {}


def spread_out(
    state: State, target: Target, held: Coefficients, step: Array
) -> tuple[State, Array]:
    """The state with curves exp(step) times as near to their subjects, and the log ratio.

    kappa follows. The features' intercepts move apart to keep the curves' fit within subjects, but
    only along the axes on which the subjects' deviations can take up what that does between them.
    """
    (K, _, P), data, zeta = state.W.shape, target.data, state.subject_z
    axes, precisions, _ = _diagonalised(state)
    # Halfway, so that the step back sees the same.
    within = (target.n_curves / len(held.sizes) - 1) / (2 + state.kappa * jnp.exp(step))
    within *= (zeta * (1 - zeta)).mean(1).sum()
    growth = step * within / (within + zeta.var(1).sum() * precisions)
    apart = (state.W[:, 0] - zeta.mean(1) @ state.W[:, 0]) @ axes * jnp.expm1(growth)
    W = jnp.asarray(state.W).at[:, 0].add(jnp.linalg.solve(axes.T, apart.T).T)
    moved = state._replace(W=W, kappa=state.kappa * jnp.exp(2 * step))
    # Each curve's logits keep their standardised place in their prior.
    old, new = target.alpha(state), target.alpha(moved)
    narrowing = jnp.sqrt((1 / new).sum(0) / (1 / old).sum(0))
    z = shifted(new, narrowing * jnp.log(state.z / old))
    moved = moved._replace(z=stored(jnp.where(target.latent, z, state.z)))
    before, after = (at.W.reshape(-1, P).T @ held.design_sums(at, target) for at in (state, moved))
    scores = state.subject_scores + state.subject_root.T @ (before - after) / held.sizes
    moved = moved._replace(subject_scores=scores)

    def log_density(at: State) -> Array:
        squares = (held.moments(at, target)[2] @ at.shared_root * at.shared_root).sum()
        squares += (at.subject_scores**2).sum() + (at.W * prior_pull(at, target.hyper)).sum()
        return log_memberships(at, target).sum() + log_kappa_prior(at.kappa) - squares / 2

    log_jacobian = (K - 1) * (growth.sum() + target.total(jnp.log(narrowing) * ~data.is_known))
    log_ratio = log_density(moved) - log_density(state) + log_jacobian
    return moved, jnp.where(moved.z.min() > 0, log_ratio, -np.inf)


def update_spread(
    random: Variates, state: State, target: Target, held: Coefficients
) -> tuple[State, Stats]:
    """Metropolis on the size of the simplex, which only the subjects' deviations resist.

    p(step | rest) ∝ p(c | z, W, b, S) p(b | Sigma) p(z | zeta, kappa) p(kappa) p(W) |Jacobian|
    """
    step = 0.8 * random.normal() / np.sqrt(len(held.sizes)) * 0.2 ** (random.uniform() ** 4)
    moved, log_ratio = spread_out(state, target, held, step)
    return choose(random.accept(log_ratio), moved, state), {}


def update_subject_covariance(
    random: Variates, state: State, target: Target, held: Coefficients, correlation: Scalar
) -> tuple[State, Stats]:
    """Overrelax the root of Sigma⁻¹, with b (P, S) held.

    Sigma⁻¹ | b ~ Wishart(df + S, (scale + sum_s b_s b_s')⁻¹)
    """
    b, prior = subject_deviations(state), target.hyper.subject_pooling
    root = overrelaxed_root(random, state.subject_root, prior, b @ b.T, b.shape[1], correlation)
    return state._replace(subject_root=root, subject_scores=root.T @ b), {}
