"""The paper's Metropolis-Hastings steps: z, pi, alpha_3, and the shapes a1 and a2.

Each of its two proposals returns a point and its log Hastings correction.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from cafmmm.model.coefficient_prior import log_shape_density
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

    If a gamma trial fails, which is rare, the correction is -inf and the chain stays.
    """
    shapes = concentration * current
    # Gamma(s) is Gamma(s + 1) U^(1/s), which holds for the tiny shapes near a face too.
    values, drawn = random.gamma_trial(shapes + 1)
    weights = values * random.uniform(*current.shape) ** (1 / shapes)
    proposed = weights / weights.sum(0)
    back = log_dirichlet_proposal(current, concentration * proposed)
    correction = back - log_dirichlet_proposal(proposed, shapes)
    return proposed, jnp.where(drawn.all(0), correction, -np.inf)


def truncated_normal(random: Variates, current: Array, variance: Array) -> tuple[Array, Array]:
    """Propose from a normal around `current` that is cut off at 0, element by element."""
    width = jnp.sqrt(2 * variance)
    mass = 1 + lax.erf(current / width)  # twice what the normal has above 0
    proposed = current - width * lax.erf_inv(mass * random.uniform(*jnp.shape(current)) - 1)
    return proposed, jnp.log(mass / (1 + lax.erf(proposed / width)))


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
    new, correction = truncated_normal(random, old, tuning["spread_alpha3"])
    state, accepted = _move_alpha(random, state, target, state.alpha * new / old, correction)
    return state, {"accept_alpha3": accepted}


def update_shapes(
    random: Variates, state: State, target: Target, tuning: Tuning
) -> tuple[State, Stats]:
    """Move every a1 and a2, each (K, C), which are independent given delta: supplement 2.1 and 4.2.

        p(a1 | delta) ∝ Gamma(a1 | a1_shape, a1_rate) delta_1^(a1 - 1) / Γ(a1)
        p(a2 | delta) ∝ Gamma(a2 | a2_shape, a2_rate) prod_{m >= 2} delta_m^(a2 - 1) / Γ(a2)^(M - 1)

    The proposals are normals that are cut off at 0.
    """
    stats = {}
    for name in ("a1", "a2"):
        old = getattr(state, name)
        new, correction = truncated_normal(random, old, tuning[f"spread_{name}"])
        both = jnp.stack([old, new])
        density = log_shape_density(name, both, state.delta, target.hyper) - jnp.log(both)
        accepted = random.accept(density[1] - density[0] + correction)
        state = state._replace(**{name: jnp.where(accepted, new, old)})
        stats[f"accept_{name}"] = accepted.mean(dtype=float)
    return state, stats
