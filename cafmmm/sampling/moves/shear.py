"""Shear: chi_a += t chi_b while phi_b -= t phi_a, which leaves every fitted curve unchanged."""

import jax.numpy as jnp
import numpy as np

from cafmmm.model.coefficient_prior import loading_precision
from cafmmm.model.inputs import Array
from cafmmm.model.state import State
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.target import Stats, Target


def update_shear(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Split the eigenfunctions at random into halves, and shear each a of one by each other b.

        p(t | rest) ∝ prod_a N(chi_a + sum_b t_ab chi_b | 0, I)
                      prod_b N(phi_b - sum_a t_ab phi_a | 0, 1 / lambda_b)

    Those shears commute, so t (A, B) is jointly Gaussian, and the Jacobian is 1.
    """
    keys = random.uniform(len(state.chi))
    order = (keys[:, None] > keys).sum(1) == np.arange(len(keys))[:, None]
    return sheared(random, state, order.astype(float)), {}


def sheared(random: Variates, state: State, order: Array) -> State:
    """That for the halves of a permutation matrix (M, M)."""
    K, M, C, P = state.gamma.shape
    A, B = M // 2, M - M // 2
    pick_a, pick_b = order[:A], order[A:]
    loadings = state.loadings.swapaxes(0, 1).reshape(M, -1)
    weights = pick_b @ loading_precision(state).swapaxes(0, 1).reshape(M, -1)
    phi_a, phi_b = pick_a @ loadings, pick_b @ loadings
    scores = order @ (state.chi @ state.chi.T) @ pick_b.T
    overlap = (phi_a[:, None, None] * weights[None, :, None] * phi_a).sum(-1)  # (A, B, A)
    precision = overlap[..., None] * np.eye(B)[:, None]
    precision += np.eye(A)[:, None, :, None] * scores[A:, None]
    linear = phi_a @ (weights * phi_b).T - scores[:A]
    t = random.gaussian(precision.reshape(A * B, A * B), linear.ravel()).reshape(A, B)
    shear = pick_a.T @ t @ pick_b
    loadings = jnp.reshape(loadings - shear.T @ loadings, (M, K, C, P)).swapaxes(0, 1)
    return state.with_rows(loadings=loadings)._replace(chi=state.chi + shear @ state.chi)
