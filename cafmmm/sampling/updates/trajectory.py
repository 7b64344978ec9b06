"""A Hamiltonian trajectory in W and z together, with chi integrated out.

Gibbs steps pin z given W and W given z, so they diffuse along directions in which both must move.
A trajectory travels along them. Its mass depends only on alpha, the shrinkage and the tuning, none
of which it changes, and is the same for every rotation of phi.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from cafmmm.model.batched import inverse_root, kron, times, transposed_times
from cafmmm.model.inputs import Array
from cafmmm.model.likelihood import (
    Collapsed,
    collapse,
    curve_coefficients,
    inner_products,
    projected_residuals,
    regressors,
    score_information,
)
from cafmmm.model.simplex import from_logits, logit_precision, moment_root, to_logits
from cafmmm.sampling.noise import Noise, choose
from cafmmm.sampling.row_prior import prior_pull, row_precisions
from cafmmm.sampling.state import State, Stats, Target, Tuning

Pair = tuple[Array, Array]  # one array for W and one for the logits of z


class _Point(NamedTuple):
    W: Array
    logits: Array
    log_density: Array
    collapsed: Collapsed


def _evaluate(state: State, target: Target, W: Array, logits: Array) -> tuple[_Point, Pair]:
    """The log density and its gradient, which by Fisher's identity is that of the expected log
    likelihood given chi, so that the solves need not be differentiated."""
    data, precision, z = target.data, target.beta / state.sigma2, from_logits(logits)
    collapsed = collapse(data, inner_products(data, W, precision), z)
    covariance = (collapsed.root[:, :, None] * collapsed.root[:, None]).sum(0)

    def spread(W: Array, z: Array) -> Array:
        information = score_information(data, inner_products(data, W, precision), z)
        return -(covariance * information).sum() / 2

    # The part at chi's mean is written out: autodiff would pick layouts that XLA multiplies slowly.
    features = regressors(data, collapsed.mean)
    residuals = precision * projected_residuals(
        data, curve_coefficients(data, W, z, collapsed.mean)
    )
    by_W, by_z = jax.grad(spread, (0, 1))(W, z)
    by_W += (kron(z, features) @ residuals.T).reshape(W.shape)
    by_z += times((W.reshape(-1, W.shape[2]) @ residuals).reshape(*W.shape[:2], -1), features)
    pull = prior_pull(state._replace(W=W), target.hyper)
    by_log_z = z * by_z + state.alpha[:, None]
    curves = collapsed.log_likelihood + (state.alpha[:, None] * jnp.log(z)).sum(0)
    point = _Point(W, logits, curves.sum() - (W * pull).sum() / 2, collapsed)
    return point, (by_W - pull, (by_log_z - z * by_log_z.sum(0))[:-1])


def _inverse_factor(matrix: Array) -> Array:
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    return lax.linalg.triangular_solve(factor, jnp.eye(len(matrix)), left_side=True, lower=True)


def _preconditioner(
    state: State, target: Target, tuning: Tuning
) -> tuple[Callable[[Pair], Pair], Callable[[Pair], Pair]]:
    """Maps of a gradient to a change of unit momentum, and of that momentum to a velocity."""
    (K, J, P), alpha, data = state.W.shape, state.alpha, target.data
    mix = moment_root(alpha)
    information = jnp.einsum("ka,apbq,lb->kplq", mix, tuning["information"], mix)
    sizes = jnp.concatenate([(data.x**2).sum(1), jnp.tile((data.x_cov**2).sum(1), len(state.chi))])
    prior = (
        row_precisions(state, target.hyper).swapaxes(0, 1)[:, :, :, None]
        * np.eye(K)[:, None, :, None]
    )
    mass = (sizes.reshape(J, 1, 1, 1, 1) * information + prior).reshape(J, K * P, K * P)
    # One matrix at a time: a batched LAPACK call waits for XLA's thread pool, which deadlocks when
    # every thread of the pool is running a chain that does the same.
    root_W = lax.map(_inverse_factor, mass)
    root_z, _ = inverse_root(
        logit_precision(alpha)[..., None] + (alpha.sum() + 1) * tuning["sharpness"]
    )

    def kick(gradient: Pair) -> Pair:
        of_W = (root_W * gradient[0].swapaxes(0, 1).reshape(J, 1, K * P)).sum(2)
        return of_W, times(root_z, gradient[1])

    def velocity(momentum: Pair) -> Pair:
        of_W = (root_W * momentum[0][..., None]).sum(1).reshape(J, K, P).swapaxes(0, 1)
        return of_W, transposed_times(root_z, momentum[1])

    return kick, velocity


def update_trajectory(
    noise: Noise, state: State, target: Target, tuning: Tuning
) -> tuple[State, Stats]:
    """Take `tuning["n_steps"]` leapfrog steps and accept or reject their end; 0 does nothing."""
    (K, J, P), (M, N), n_steps = state.W.shape, state.chi.shape, tuning["n_steps"]
    kick, velocity = _preconditioner(state, target, tuning)
    step = tuning["step_size"] * (0.4 + 0.9 * noise.uniform())

    # Pass 0 only evaluates the start, so that the density is compiled once.
    def leapfrog(i: Array, carry: tuple[_Point, Pair, Array]) -> tuple[_Point, Pair, Array]:
        point, momentum, initial = carry
        of_W, of_logits = velocity(momentum)
        drift = jnp.where(i == 0, 0.0, step)
        point, gradient = _evaluate(
            state, target, point.W + drift * of_W, point.logits + drift * of_logits
        )
        push = jnp.where((i == 0) | (i == n_steps), step / 2, step)
        momentum = jax.tree.map(lambda old, new: old + push * new, momentum, kick(gradient))
        return point, momentum, jnp.where(i == 0, point.log_density, initial)

    before = noise.normal(J, K * P), noise.normal(K - 1, N)
    blank = Collapsed(jnp.zeros(N), jnp.zeros((M, M, N)), state.chi)
    start = _Point(state.W, to_logits(state.z), jnp.array(-np.inf), blank)
    passes = jnp.where(n_steps > 0, n_steps + 1, 0)
    end, after, initial = lax.fori_loop(0, passes, leapfrog, (start, before, jnp.zeros(())))

    kinetic = sum((old**2 - new**2).sum() for old, new in zip(before, after, strict=True)) / 2
    log_ratio = end.log_density - initial + kinetic
    chi = end.collapsed.scores(noise.normal(M, N))
    proposed = state._replace(W=end.W, z=from_logits(end.logits), chi=chi)
    chance = jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0.0)))
    return choose(noise.accept(log_ratio), proposed, state), {"accept_trajectory": chance}
