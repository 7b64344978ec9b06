"""A Hamiltonian trajectory in W, z and any shared covariance, with chi and u integrated out.

Gibbs steps pin z given W, and W given z, so they diffuse along directions in which both must move.
A trajectory travels along them.
"""

import jax
import jax.numpy as jnp
from jax import lax

from cafmmm.model.batched import stored, total
from cafmmm.model.coefficient_prior import row_precisions
from cafmmm.model.gradient import gradient_of
from cafmmm.model.inputs import Array, Scalar
from cafmmm.model.likelihood import collapse, inner_products
from cafmmm.model.memberships import from_logits, log_logit_prior, to_logits
from cafmmm.model.shared import Deviations, log_root_prior, root_prior_gradient
from cafmmm.model.state import State
from cafmmm.sampling.hamiltonian.mass import Mass, Vector
from cafmmm.sampling.runtime.variates import Variates, choose
from cafmmm.sampling.target import Stats, Target, Tuning


def _integrate(
    state: State, target: Target, prior: Array, mass: Mass, velocity: Vector, step: Array, n: Array
) -> tuple[State, Vector]:
    """The state and the velocity after n leapfrog steps."""
    (K, J, P), precision = state.W.shape, target.beta / state.sigma2
    gradient = gradient_of(target.data, precision)
    stiffness = stored(prior.reshape(J * K, P, P).swapaxes(0, 1))
    light_rows, light_logits = stored(mass.inverse())
    alpha = target.alpha(state)

    # Pass 0 only evaluates the start, so that the gradient is compiled once.
    def leapfrog(i: Array, carry: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
        (rows, logits, root), (of_rows, of_logits, of_root) = carry
        drift, push = jnp.where(i == 0, 0.0, step), jnp.where((i == 0) | (i == n), step / 2, step)
        rows, logits = stored((rows + drift * of_rows, logits + drift * of_logits))
        if root is not None:
            root = stored(root + drift * (mass.root_step @ of_root))
        z = stored(from_logits(logits))
        by_rows, by_z, by_root = gradient(rows, z, root)
        by_rows = stored(by_rows - (stiffness * rows.T[..., None]).sum(0)).reshape(J, K * P)
        by_log_z = stored(z * by_z + alpha)
        by_logits = (by_log_z - z * total(by_log_z))[:-1]
        of_rows += push * (light_rows * by_rows.T[..., None]).sum(0).reshape(J * K, P)
        of_logits += push * total(light_logits * by_logits[:, None])
        if root is not None:
            by_root += root_prior_gradient(root, state.shared_scale)
            of_root += push * jnp.tril(mass.root_step.T @ stored(by_root))
        return Vector(rows, logits, root), Vector(of_rows, of_logits, of_root)

    rows = state.W.swapaxes(0, 1).reshape(J * K, P)
    start = Vector(rows, stored(to_logits(state.z)), state.shared_root), velocity
    (rows, logits, root), end = lax.fori_loop(0, n + 1, leapfrog, start)
    W, z = rows.reshape(J, K, P).swapaxes(0, 1), from_logits(logits)
    return state._replace(W=W, z=z, shared_root=root), end


def _travel(random: Variates, state: State, target: Target, tuning: Tuning) -> tuple[State, Array]:
    """The next state, and the chance that the trajectory had of being accepted."""
    prior = row_precisions(state, target.hyper).swapaxes(0, 1)
    mass = Mass.build(target, state, prior, tuning)
    step = tuning["step_size"] * (0.4 + 0.9 * random.uniform())
    before, normal = mass.velocity(random), random.normal(*state.chi.shape) * target.present
    moved, after = _integrate(state, target, prior, mass, before, step, tuning["n_steps"])

    def density_and_chi(end: tuple[Array, ...]) -> tuple[Array, Array]:
        (W, z, root), data = end, target.data
        density: Scalar = 0.0
        if root is not None:
            data, offset = Deviations.given(data.gram, root, state.sigma2).integrated(data)
            density = target.n_curves * offset + log_root_prior(root, state.shared_scale)
        collapsed = collapse(data, inner_products(data, W, target.beta / state.sigma2), z)
        curves = collapsed.log_likelihood + log_logit_prior(target.alpha(state), z)
        rows = W.swapaxes(0, 1)
        energy = (prior * rows[..., None] * rows[:, :, None]).sum() / 2
        return density + target.total(curves) - energy, collapsed.scores(normal)

    ends = [(end.W, end.z, end.shared_root) for end in (state, moved)]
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
