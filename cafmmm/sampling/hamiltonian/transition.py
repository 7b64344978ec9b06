"""A Hamiltonian trajectory in W, z, alpha and any shared covariance, with chi and u integrated out.

Gibbs steps pin z given W and alpha, and those given z, so they diffuse along directions in which
all must move. A trajectory travels along them.

The mass must suit alpha and yet stay fixed. So it is built at an auxiliary variable, the anchor,
with log anchor ~ N(log alpha, S), and the trajectory leaves the joint density invariant.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from cafmmm.model.batched import stored, total
from cafmmm.model.coefficient_prior import row_precisions
from cafmmm.model.gradient import gradient_of
from cafmmm.model.inputs import Array, Scalar
from cafmmm.model.likelihood import collapse, inner_products
from cafmmm.model.memberships import (
    from_logits,
    hierarchy_gradient,
    log_hierarchy,
    log_logit_prior,
    to_logits,
)
from cafmmm.model.shared import Deviations, log_root_prior, root_prior_gradient
from cafmmm.model.state import State
from cafmmm.sampling.hamiltonian.mass import Mass, Vector, alpha_play, moves_alpha
from cafmmm.sampling.runtime.variates import Variates, choose
from cafmmm.sampling.target import Stats, Target, Tuning

_ANCHOR_SDS = 0.35, 0.3  # of log alpha_3 and of each log pi; any wider, and the mass fits poorly


class _Anchor(NamedTuple):
    log_alpha: Array  # (K,)
    play: Array  # scales the root of S

    @staticmethod
    def root(K: int) -> np.ndarray:
        """The symmetric root (K, K) of S, at full play."""
        return _ANCHOR_SDS[0] / np.sqrt(K) + _ANCHOR_SDS[1] * (np.eye(K) - 1 / K)


def _anchor_pull(log_alpha: Array, anchor: _Anchor) -> Array:
    """The gradient of the anchor's log density in log alpha."""
    root = anchor.root(len(log_alpha))
    return (np.linalg.inv(root @ root) * (anchor.log_alpha - log_alpha)).sum(1) / anchor.play**2


def _integrate(
    state: State,
    target: Target,
    prior: Array,
    mass: Mass,
    velocity: Vector,
    anchor: _Anchor | None,
    step: Array,
    n: Array,
) -> tuple[State, Vector]:
    """The state and the velocity after n leapfrog steps."""
    (K, J, P), precision = state.W.shape, target.beta / state.sigma2
    gradient = gradient_of(target.data, precision)
    stiffness = stored(prior.reshape(J * K, P, P).swapaxes(0, 1))
    light_rows, light_logits = stored(mass.inverse())
    held = target.alpha(state)

    # Pass 0 only evaluates the start, so that the gradient is compiled once.
    def leapfrog(i: Array, carry: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
        (rows, logits, root, log_alpha), (of_rows, of_logits, of_root, of_alpha) = carry
        drift, push = jnp.where(i == 0, 0.0, step), jnp.where((i == 0) | (i == n), step / 2, step)
        rows, logits = stored((rows + drift * of_rows, logits + drift * of_logits))
        if root is not None:
            root = stored(root + drift * (mass.root_step @ of_root))
        z, alpha = stored(from_logits(logits)), held
        if anchor is not None:
            log_alpha = stored(log_alpha + drift * (mass.alpha_step * of_alpha).sum(1))
            alpha = jnp.exp(log_alpha)[:, None]
            log_z = stored(target.total(jnp.log(z)))
            by_alpha = hierarchy_gradient(alpha[:, 0], log_z, target.n_curves, target.hyper)
            by_alpha += _anchor_pull(log_alpha, anchor)
            of_alpha += push * (mass.alpha_step * by_alpha[:, None]).sum(0)
        by_rows, by_z, by_root = gradient(rows, z, root)
        by_rows = stored(by_rows - (stiffness * rows.T[..., None]).sum(0)).reshape(J, K * P)
        by_log_z = stored(z * by_z + alpha)
        by_logits = (by_log_z - z * total(by_log_z))[:-1]
        of_rows += push * (light_rows * by_rows.T[..., None]).sum(0).reshape(J * K, P)
        of_logits += push * total(light_logits * by_logits[:, None])
        if root is not None:
            by_root += root_prior_gradient(root, state.shared_scale)
            of_root += push * jnp.tril(mass.root_step.T @ stored(by_root))
        return Vector(rows, logits, root, log_alpha), Vector(of_rows, of_logits, of_root, of_alpha)

    rows = state.W.swapaxes(0, 1).reshape(J * K, P)
    log_alpha = None if anchor is None else jnp.log(state.alpha)
    start = Vector(rows, stored(to_logits(state.z)), state.shared_root, log_alpha), velocity
    (rows, logits, root, log_alpha), end = lax.fori_loop(0, n + 1, leapfrog, start)
    W, z = rows.reshape(J, K, P).swapaxes(0, 1), from_logits(logits)
    alpha = state.alpha if anchor is None else jnp.exp(log_alpha)
    return state._replace(W=W, z=z, shared_root=root, alpha=alpha), end


def _travel(random: Variates, state: State, target: Target, tuning: Tuning) -> tuple[State, Array]:
    """The next state, and the chance that the trajectory had of being accepted."""
    prior = row_precisions(state, target.hyper).swapaxes(0, 1)
    K, anchor, stand_in = len(state.alpha), None, state.alpha
    if moves_alpha(state, target):
        play, offset = alpha_play(tuning, target), (_Anchor.root(K) * random.normal(K)).sum(1)
        anchor = _Anchor(jnp.log(state.alpha) + play * offset, play)
        stand_in = jnp.exp(anchor.log_alpha)
    mass = Mass.build(target, state, prior, tuning, stand_in)
    step = tuning["step_size"] * (0.4 + 0.9 * random.uniform())
    before, normal = mass.velocity(random), random.normal(*state.chi.shape) * target.present
    moved, after = _integrate(state, target, prior, mass, before, anchor, step, tuning["n_steps"])

    def density_and_chi(end: tuple[Array, ...]) -> tuple[Array, Array]:
        (W, z, root, alpha), data = end, target.data
        density: Scalar = 0.0
        if root is not None:
            data, offset = Deviations.given(data.gram, root, state.sigma2).integrated(data)
            density = target.n_curves * offset + log_root_prior(root, state.shared_scale)
        collapsed = collapse(data, inner_products(data, W, target.beta / state.sigma2), z)
        curves = collapsed.log_likelihood
        if anchor is None:
            curves += log_logit_prior(target.alpha(state), z)
        else:
            apart = jnp.log(alpha) - anchor.log_alpha
            density += (apart * _anchor_pull(jnp.log(alpha), anchor)).sum() / 2
            density += log_hierarchy(alpha, z, target.hyper, None, target.present)
            curves += jnp.log(z).sum(0)
        rows = W.swapaxes(0, 1)
        energy = (prior * rows[..., None] * rows[:, :, None]).sum() / 2
        return density + target.total(curves) - energy, collapsed.scores(normal)

    ends = [(end.W, end.z, end.shared_root, end.alpha) for end in (state, moved)]
    density, chi = lax.map(density_and_chi, jax.tree.map(lambda *both: jnp.stack(both), *ends))
    log_ratio = density[1] - density[0] + mass.energy(before) - mass.energy(after)
    chance = jnp.nan_to_num(jnp.exp(jnp.minimum(log_ratio, 0.0)))
    return choose(random.accept(log_ratio), moved._replace(chi=chi[1]), state), chance


def update_hamiltonian(
    random: Variates, state: State, target: Target, tuning: Tuning
) -> tuple[State, Stats]:
    """Take `tuning["n_steps"]` leapfrog steps and accept or reject their end; 0 does nothing."""
    state, chance = lax.cond(
        tuning["n_steps"] > 0,
        lambda: _travel(random, state, target, tuning),
        lambda: (state, jnp.zeros(())),
    )
    return state, {"accept_trajectory": chance}
