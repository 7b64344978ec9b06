"""The deviations u and the noise variance: the only updates of the pooled form that see grids."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from cafmmm.model.batched import contract, inverse_factor, inverse_root, kron
from cafmmm.model.inputs import Array, Scalar
from cafmmm.model.likelihood import projected_residuals, residual_squares
from cafmmm.model.state import State
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.target import Stats, Target


class _Conditional(NamedTuple):
    """u_i | rest ~ N(T_i' whitened_i, T_i' T_i)."""

    root: Array  # T, (P, P, 1 or N)
    whitened: Array  # (P, N)
    log_likelihood: Array  # with u integrated out


def _conditional(state: State, target: Target, sigma2: Scalar) -> _Conditional:
    data, P = target.data, len(state.deviation)
    w, v = (1.0 if one is None else one for one in state.weights)
    mean = state.W.reshape(-1, P).T @ kron(state.z, data.x)
    prior = state.shared_root @ state.shared_root.T
    if data.shared_grid and state.noise_weight is None:
        root = inverse_factor(prior + data.gram / sigma2)[..., None]
        log_det = jnp.log(jnp.diagonal(root[..., 0])).sum()
    else:
        grams = data.gram[..., None] if data.shared_grid else jnp.moveaxis(data.gram, 0, -1)
        if state.noise_weight is not None:
            grams = v * (grams if data.shared_grid else grams[..., data.pattern])
        root, log_det = inverse_root(prior[..., None] + grams / sigma2)
        if state.noise_weight is None:  # One factor serves all the curves on a grid.
            root, log_det = root[..., data.pattern], log_det[data.pattern]
    whitened = contract(root, projected_residuals(data, mean) * (w**0.5 * v / sigma2))
    misfit = residual_squares(data, mean) * (w * v / sigma2) - (whitened**2).sum(0)
    each = log_det + jnp.log(state.shared_root.diagonal()).sum() - misfit / 2
    each += data.n_points / 2 * jnp.log(w * v / (2 * np.pi * sigma2))
    return _Conditional(root, whitened, target.total(each))


def update_deviations(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Move sigma² by Metropolis with u integrated out, then draw u (P, N) and give the `score`.

        u_i | rest ~ N(H_i √w_i v_i B_i'(y_i - B_i m_i) / sigma², H_i)
        H_i = (S⁻¹ + v_i G_i / sigma²)⁻¹

    Given u, sigma² can only creep unless curves have more points than the basis has functions. So
    its steps have many sizes.
    """
    h, step = target.hyper.numbers, 4 * random.normal() * 0.01 ** (random.uniform() ** 2)
    both = state.sigma2 * jnp.exp(step * np.arange(2))
    laws = lax.map(lambda sigma2: _conditional(state, target, sigma2), both)
    density = laws.log_likelihood - h["noise_shape"] * jnp.log(both) - h["noise_rate"] / both
    taken = random.accept(density[1] - density[0])
    sigma2, law = jax.tree.map(lambda a: jnp.where(taken, a[1], a[0]), (both, laws))
    deviation = contract(law.root.swapaxes(0, 1), law.whitened + random.normal(*law.whitened.shape))
    return state._replace(sigma2=sigma2, deviation=deviation), {"score": law.log_likelihood}
