"""W and the pooled covariance given the curves' coefficients c, from conjugate conditionals."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from cafmmm.model.coefficient_prior import prior_pull, row_precisions
from cafmmm.model.inputs import Array, Pooling, Scalar
from cafmmm.model.state import State
from cafmmm.sampling.pooled.coefficients import Coefficients
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.target import Stats, Target

_MOST_AT_ONCE = 300  # elements of W; beyond, factorising their precision would be most of a sweep


def _row_by_row(
    random: Variates,
    gram: Array,
    inverse: Array,
    prior: Array,
    gradient: Array,
    correlation: Scalar,
) -> Array:
    """The step (K Q, P) of W, for one row after another: (K Q)² times less work than for all."""

    def one(random: Variates, carry: tuple[Any, Any]) -> tuple[tuple[Any, Any], Array]:
        row, gradient = carry
        step = random.gaussian(gram[row, row] * inverse + prior[row], gradient[row], correlation)
        return (row + 1, gradient - gram[row][:, None] * (inverse @ step)), step

    return random.scan(one, (jnp.zeros((), int), gradient), len(gram))[1]


def update_means(
    random: Variates,
    state: State,
    target: Target,
    held: Coefficients,
    correlation: Scalar,
    absorbed: tuple[Scalar, Scalar] = (0.0, 0.0),
) -> tuple[State, Stats]:
    """Overrelax nu and eta together: W (K, Q, P), as a vector of length K Q P.

    W | c, z, S, tau ~ N(A⁻¹ b, A⁻¹)
    A = sum_i w_i d_i d_i' ⊗ S⁻¹ + blockdiag(each row's prior precision)
    b = sum_i w_i d_i ⊗ S⁻¹ c_i,  with d_i = z_i ⊗ x_i

    `absorbed` is what integrating subjects out takes from A, and from the gradient at W.
    """
    (gram, cross, _), P = held.moments(state, target), state.W.shape[-1]
    inverse = state.shared_root @ state.shared_root.T
    prior = row_precisions(state, target.hyper).reshape(-1, P, P)
    gradient = cross @ inverse - absorbed[1] - prior_pull(state, target.hyper).reshape(-1, P)
    if state.W.size > _MOST_AT_ONCE and state.subject_scores is None:
        step = _row_by_row(random, gram, inverse, prior, gradient, correlation)
    else:
        precision = gram[:, None, :, None] * inverse[:, None] - absorbed[0]
        precision += np.eye(len(gram))[:, None, :, None] * prior[:, :, None]
        step = random.gaussian(precision.reshape(state.W.size, -1), gradient.ravel(), correlation)
    return state._replace(W=state.W + step.reshape(state.W.shape)), {}


def overrelaxed_root(
    random: Variates, root: Array, prior: Pooling, squares: Array, n: Scalar, correlation: Scalar
) -> Array:
    """The root of a precision given n vectors, by the numbers of Bartlett's decomposition."""
    # With the order reversed, Cholesky's factor is a lower triangular L with L'L = the matrix.
    factor = lax.linalg.cholesky(jnp.flip(prior.scale + squares), symmetrize_input=False)
    P, factor = len(root), jnp.flip(factor.T)
    bartlett: Array = factor @ root
    shape = (prior.df + n - np.arange(P)) / 2
    halves = random.overrelaxed_gamma(shape, bartlett.diagonal() ** 2 / 2, correlation)
    bartlett = np.tri(P, k=-1) * random.overrelaxed(bartlett, correlation)
    bartlett += np.eye(P) * jnp.sqrt(2 * halves)
    return lax.linalg.triangular_solve(factor, bartlett, left_side=True, lower=True)


def update_covariance(
    random: Variates, state: State, target: Target, held: Coefficients, correlation: Scalar
) -> tuple[State, Stats]:
    """Overrelax the root R (P, P) of S⁻¹.

    R R' | u ~ Wishart(df + N, (scale + sum_i u_i u_i')⁻¹)
    """
    squares, prior = held.moments(state, target)[2], target.hyper.pooling
    root = overrelaxed_root(random, state.shared_root, prior, squares, target.n_curves, correlation)
    return state._replace(shared_root=root), {}
