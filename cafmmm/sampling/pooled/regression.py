"""W and the pooled covariance given the curves' coefficients c, from conjugate conditionals."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from cafmmm.model.batched import kron
from cafmmm.model.coefficient_prior import prior_pull, row_precisions
from cafmmm.model.inputs import Array, Pooling, Scalar
from cafmmm.model.state import State
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.target import Stats, Target


def scaled_design(state: State, target: Target) -> Array:
    """√w x, (Q, N), on which u is the residual of √w c. Its first row is √w."""
    return target.data.x * (1.0 if state.weight is None else state.weight**0.5)


def update_means(
    random: Variates,
    state: State,
    target: Target,
    correlation: Scalar,
    absorbed: tuple[Scalar, Scalar] = (0.0, 0.0),
) -> tuple[State, Stats]:
    """Overrelax nu and eta together: W (K, Q, P), as a vector of length K Q P.

    W | c, z, S, tau ~ N(A⁻¹ b, A⁻¹)
    A = sum_i w_i d_i d_i' ⊗ S⁻¹ + blockdiag(each row's prior precision)
    b = sum_i w_i d_i ⊗ S⁻¹ c_i,  with d_i = z_i ⊗ x_i

    `absorbed` is what integrating subjects out takes from A, and from the gradient at W.
    """
    P, design = state.W.shape[-1], kron(state.z, scaled_design(state, target))
    counted, inverse = design * target.present, state.shared_root @ state.shared_root.T
    precision = (counted @ design.T)[:, None, :, None] * inverse[:, None] - absorbed[0]
    prior = row_precisions(state, target.hyper).reshape(-1, P, 1, P)
    precision += np.eye(len(design))[:, None, :, None] * prior
    gradient = counted @ state.deviation.T @ inverse - absorbed[1]
    gradient = gradient.ravel() - prior_pull(state, target.hyper).ravel()
    step = random.gaussian(precision.reshape(state.W.size, -1), gradient, correlation)
    deviation = state.deviation - step.reshape(-1, P).T @ design
    return state._replace(W=state.W + step.reshape(state.W.shape), deviation=deviation), {}


def _factor(matrix: Array) -> Array:
    """Lower triangular L with L'L = matrix: Cholesky's factor with the order reversed."""
    return lax.linalg.cholesky(jnp.flip(matrix), symmetrize_input=False).T[::-1, ::-1]


def overrelaxed_root(
    random: Variates, root: Array, prior: Pooling, squares: Array, n: Scalar, correlation: Scalar
) -> Array:
    """The root of a precision given n vectors, by the numbers of Bartlett's decomposition."""
    P, factor = len(root), _factor(prior.scale + squares)
    bartlett = factor @ root
    shape = (prior.df + n - np.arange(P)) / 2
    halves = random.overrelaxed_gamma(shape, bartlett.diagonal() ** 2 / 2, correlation)
    bartlett = np.tri(P, k=-1) * random.overrelaxed(bartlett, correlation)
    bartlett += np.eye(P) * jnp.sqrt(2 * halves)
    return lax.linalg.triangular_solve(factor, bartlett, left_side=True, lower=True)


def update_covariance(
    random: Variates, state: State, target: Target, correlation: Scalar
) -> tuple[State, Stats]:
    """Overrelax the root R (P, P) of S⁻¹.

    R R' | u ~ Wishart(df + N, (scale + sum_i u_i u_i')⁻¹)
    """
    squares, prior = (state.deviation * target.present) @ state.deviation.T, target.hyper.pooling
    root = overrelaxed_root(random, state.shared_root, prior, squares, target.n_curves, correlation)
    return state._replace(shared_root=root), {}
