"""Scale: chi_m *= s while phi_m /= s, which leaves every fitted curve unchanged."""

import jax.numpy as jnp

from cafmmm.model.coefficient_prior import loading_precision
from cafmmm.model.inputs import Array, Scalar
from cafmmm.model.state import State
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.target import Stats, Target


def log_jacobian_power(state: State, target: Target) -> Scalar:
    """Scores that are multiplied by s, less loadings that are divided by it."""
    K, _, C, P = state.gamma.shape
    return target.n_curves - K * C * P


def update_scale(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Metropolis on every log s (M,) at once, proposed from a logistic fitted to its conditional.

        p(log s_m | rest) ∝ s_m^(N - K C P) exp(-(s_m² |chi_m|² + sum lambda_m phi_m² / s_m²) / 2)

    The proposal is the same point of the orbit wherever on it the chain stands, and its tails are
    heavier than the target's.
    """
    power = log_jacobian_power(state, target)
    scores = (state.chi**2).sum(1)
    energy = (loading_precision(state) * state.loadings**2).sum((0, 2, 3))
    balance = jnp.sqrt(power**2 + 4 * scores * energy)
    # The two forms are equal; each avoids cancellation for its sign.
    peak = jnp.where(power >= 0, (balance + power) / (2 * scores), 2 * energy / (balance - power))
    mode, width = jnp.log(peak) / 2, 0.6 / jnp.sqrt(2 * balance)
    uniform = random.uniform(len(scores))
    log_s = mode + width * jnp.log(uniform / (1 - uniform))

    def log_weight(log_s: Array) -> Array:
        square, distance = jnp.exp(2 * log_s), jnp.abs(log_s - mode) / width
        log_proposal = -distance - 2 * jnp.log1p(jnp.exp(-distance))
        return power * log_s - (scores * square + energy / square) / 2 - log_proposal

    accepted = random.accept(log_weight(log_s) - log_weight(jnp.zeros_like(log_s)))
    s = jnp.where(accepted, jnp.exp(log_s), 1.0)[:, None]
    return state.with_rows(loadings=state.loadings / s[..., None])._replace(chi=state.chi * s), {}
