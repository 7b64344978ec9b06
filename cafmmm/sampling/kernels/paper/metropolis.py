"""The paper's Metropolis-Hastings steps: z, pi and alpha_3."""

import jax
import jax.numpy as jnp
import numpy as np

from cafmmm.model.inputs import Array
from cafmmm.model.likelihood import conditional_log_likelihood
from cafmmm.model.memberships import log_hierarchy, log_logit_prior
from cafmmm.model.state import State
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.target import Stats, Target, Tuning


def log_dirichlet_proposal(point: Array, shapes: Array) -> Array:
    """Log density with which `dirichlet` proposes `point`, less a term in the sum of `shapes`.

    A gamma trial of shape s succeeds with chance Γ(s) e^d d^(1/2 - s) / sqrt(2π), where
    d = s - 1/3. That depends on where the chain stands, so it belongs in the density, and there
    it cancels the Dirichlet's own gamma functions. Both arrays are (K, ...).
    """
    constant = jnp.log(shapes) - (shapes + 1 / 2) * jnp.log(shapes + 2 / 3)
    return (constant + (shapes - 1) * jnp.log(point)).sum(0)


def dirichlet(random: Variates, current: Array, concentration: Array) -> tuple[Array, Array]:
    """Propose from Dirichlet(concentration * current), along the first axis of (K, ...).

    The second value is the log Hastings correction, or -inf in the rare case that a trial fails.
    """
    shapes = concentration * current
    # Gamma(s) is Gamma(s + 1) U^(1/s), which holds for the tiny shapes near a face too.
    values, drawn = random.gamma_trial(shapes + 1)
    weights = values * random.uniform(*current.shape) ** (1 / shapes)
    proposed = weights / weights.sum(0)
    back = log_dirichlet_proposal(current, concentration * proposed)
    correction = back - log_dirichlet_proposal(proposed, shapes)
    return proposed, jnp.where(drawn.all(0), correction, -np.inf)


def update_z(random: Variates, state: State, target: Target, tuning: Tuning) -> tuple[State, Stats]:
    """Move each curve's z (K, N) given its chi: supplement 2.1.

        p(z_i | rest) ∝ prod_k z_ik^(alpha_3 pi_k - 1) exp(-|y_i - B_i c_i|² / (2 sigma²))

    The proposal is Dirichlet(z_i / spread_z).
    """

    def log_density(z: Array) -> Array:
        fit = conditional_log_likelihood(target.data, state.W, z, state.chi, state.sigma2)
        return target.beta * fit + log_logit_prior(state.alpha[:, None] - 1, z)

    z, correction = dirichlet(random, state.z, 1 / tuning["spread_z"])
    density = jax.vmap(log_density)(jnp.stack([state.z, z]))
    accepted = random.accept(density[1] - density[0] + correction)
    z = jnp.where(accepted, z, state.z)
    return state._replace(z=z), {"accept_z": accepted.mean(dtype=float)}


def _move_alpha(
    random: Variates, state: State, target: Target, alpha: Array, correction: Array
) -> tuple[State, Array]:
    K, both = len(state.z), jnp.stack([state.alpha, alpha])
    density = log_hierarchy(both, state.z, target.hyper)
    # From the density of log alpha to that of alpha_3 and pi.
    density += (K - 1) * jnp.log(both.sum(1)) - jnp.log(both).sum(1)
    accepted = random.accept(density[1] - density[0] + correction)
    return state._replace(alpha=jnp.where(accepted, alpha, state.alpha)), accepted.astype(float)


def update_pi(
    random: Variates, state: State, target: Target, tuning: Tuning
) -> tuple[State, Stats]:
    """Move pi (K,) by the proposal Dirichlet(pi / spread_pi): supplement 2.1.

    p(pi | alpha_3, z) ∝ prod_k pi_k^(pi_concentration - 1) prod_i Dirichlet(z_i | alpha_3 pi)
    """
    alpha3 = state.alpha.sum()
    pi, correction = dirichlet(random, state.alpha / alpha3, 1 / tuning["spread_pi"])
    state, accepted = _move_alpha(random, state, target, alpha3 * pi, correction)
    return state, {"accept_pi": accepted}


def update_alpha3(
    random: Variates, state: State, target: Target, tuning: Tuning
) -> tuple[State, Stats]:
    """Move the scalar alpha_3 by a normal proposal that is cut off at 0: supplement 2.1.

    p(alpha_3 | pi, z) ∝ exp(-alpha3_rate alpha_3) prod_i Dirichlet(z_i | alpha_3 pi)
    """
    old = state.alpha.sum()
    new, correction = random.truncated_normal(old, tuning["spread_alpha3"])
    state, accepted = _move_alpha(random, state, target, state.alpha * new / old, correction)
    return state, {"accept_alpha3": accepted}
