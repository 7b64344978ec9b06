"""The paper's Gaussian steps: one row of W at a time, and one chi of every curve at a time.

With `back`, the blocks come in reverse order, as the way back of a tempered transition needs.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax

from cafmmm.model.batched import kron
from cafmmm.model.coefficient_prior import row_precisions
from cafmmm.model.inputs import Array
from cafmmm.model.likelihood import (
    curve_coefficients,
    inner_products,
    projected_residuals,
    regressors,
    score_information,
)
from cafmmm.model.state import State
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.target import Stats, Target

Pair = tuple[Array, Array]  # the blocks, and a sum over them that is kept up to date


def _each(visit: Callable[[Array, Pair], Pair], pair: Pair, back: bool) -> Array:
    last = len(pair[0]) - 1
    return lax.fori_loop(0, last + 1, lambda i, p: visit(last - i if back else i, p), pair)[0]


def update_rows(
    random: Variates, state: State, target: Target, back: bool = False
) -> tuple[State, Stats]:
    """Draw each row w_r (P,) of W given all the others.

        w_r | rest ~ N(V b, V),  V⁻¹ = sum_i u_ir² G_i / sigma² + the row's prior precision
        b = sum_i u_ir B_i'(y_i - B_i (c_i - u_ir w_r)) / sigma²

    The K J rows are nu_k, eta_kd and phi_km of supplement 2.1, and xi_kdm of 4.2.
    """
    data, (K, J, P) = target.data, state.W.shape
    design = kron(state.z, regressors(data, state.chi))
    weighted = design * (target.beta / state.sigma2)
    if data.shared_grid:
        information = (weighted * design).sum(1)[:, None, None] * data.gram
    else:
        information = jnp.tensordot(weighted * design, data.gram[data.pattern], axes=1)
    precisions = information + row_precisions(state, target.hyper).reshape(K * J, P, P)
    normals = random.normal(K * J, P)

    def visit(row: Array, pair: Pair) -> Pair:
        rows, coefficients = pair
        others = coefficients - rows[row][:, None] * design[row]
        linear = projected_residuals(data, others) @ weighted[row]
        new = Variates(normals[row]).gaussian(precisions[row], linear)
        return jnp.asarray(rows).at[row].set(new), others + new[:, None] * design[row]

    rows = state.W.reshape(K * J, P)
    return state._replace(W=_each(visit, (rows, rows.T @ design), back).reshape(K, J, P)), {}


def update_chi(
    random: Variates, state: State, target: Target, back: bool = False
) -> tuple[State, Stats]:
    """Draw each chi_im of chi (M, N) given z_i and the curve's other scores: supplement 2.1.

        chi_im | rest ~ N(v l'r / sigma², v),  1 / v = 1 + l'l / sigma²

    Here l = B_i sum_k z_ik (phi_km + xi_km x_i^cov) and r = y_i - B_i c_i + chi_im l, both (n_i,).
    """
    data, precision = target.data, target.beta / state.sigma2
    information = score_information(data, inner_products(data, state.W, precision), state.z)
    residuals = projected_residuals(data, curve_coefficients(data, state.W, state.z, state.chi))
    weights = (state.z[:, None] * data.x_cov)[:, None]
    gradient = precision * (state.loadings @ residuals * weights).sum((0, 2))
    normals = random.normal(*state.chi.shape)

    def visit(m: Array, pair: Pair) -> Pair:
        chi, gradient = pair
        variance = 1 / (1 + information[m, m])
        step = variance * (gradient[m] - chi[m]) + jnp.sqrt(variance) * normals[m]
        return jnp.asarray(chi).at[m].set(chi[m] + step), gradient - information[m] * step

    return state._replace(chi=_each(visit, (state.chi, gradient), back)), {}
