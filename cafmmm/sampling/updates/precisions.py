"""The precisions of W's prior: tau for the means, and the multiplicative gamma process for phi.

Each feature has one process for phi and one for each column of xi, (K, C) in all. Formulas are for
one of them, with loadings phi (M, P) and g_m = delta_1 ... delta_m. The prior is in section 2.3.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln

from cafmmm.model.coefficient_prior import (
    global_precision,
    loading_precision,
    smoothing_conditional,
)
from cafmmm.model.inputs import Array, Scalar
from cafmmm.model.program import delta_shapes
from cafmmm.model.state import State
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.target import Stats, Target


def update_smoothing(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Draw tau (K, Q): one for each row w (P,) of nu and eta, whose penalty matrix is S (P, P).

        tau | w ~ Gamma(tau_shape + rank(S) / 2, tau_rate + w'S w / 2)

    Supplement 2.1 adds P / 2 to the shape, though its random walk has only P - 1 steps.
    """
    shape, rate = smoothing_conditional(state.means, target.hyper)
    return state._replace(tau=random.gamma(shape, rate, state.tau)), {}


def update_local_shrinkage(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Draw gamma (K, M, C, P), as in supplement 4.2.

    gamma_mp | phi, delta ~ Gamma((nu_gamma + 1) / 2, (nu_gamma + g_m phi_mp²) / 2)
    """
    degrees = target.hyper.numbers["nu_gamma"]
    rate = (degrees + global_precision(state.delta)[..., None] * state.loadings**2) / 2
    return state._replace(gamma=random.gamma((degrees + 1) / 2, rate, state.gamma)), {}


def update_global_shrinkage(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Draw delta (K, M, C), one eigenfunction after another.

        delta_m | rest ~ Gamma(a + P (M - m + 1) / 2,
                               1 + sum_{n >= m} (g_n / delta_m) sum_p gamma_np phi_np² / 2)

    Here a is a1 for m = 1 and a2 after. Supplement 2.1 and 4.2 have this too, but for m > 1 they
    print xi's gamma beside phi.
    """
    _, M, _, P = state.gamma.shape
    energy = (loading_precision(state) * state.loadings**2).sum(-1)
    later = np.tri(M).T[..., None]  # delta_m scales eigenfunction m and all after it
    exposure = (later * energy[:, None]).sum(2) / state.delta
    shape = delta_shapes(state.a1, state.a2, M) + P / 2 * later.sum(1)
    value, drawn = random.gamma_trial(shape)

    def draw(change: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        old, exposure, value, drawn = row
        new = jnp.where(drawn, value / (1 + change * exposure / 2), old)
        return change * new / old, new

    rows = tuple(array.swapaxes(0, 1) for array in (state.delta, exposure, value, drawn))
    unchanged: Array = jnp.ones_like(state.a1)
    _, delta = lax.scan(draw, unchanged, rows)
    return state._replace(delta=delta.swapaxes(0, 1)), {}


def update_shape(
    random: Variates, state: State, target: Target, name: str = "a2", variance: Scalar = 2.0
) -> tuple[State, Stats]:
    """Move every a1 or a2, each (K, C), which are independent given delta: supplement 2.1 and 4.2.

        p(a1 | delta) ∝ Gamma(a1 | a1_shape, a1_rate) delta_1^(a1 - 1) / Γ(a1)
        p(a2 | delta) ∝ Gamma(a2 | a2_shape, a2_rate) prod_{m >= 2} delta_m^(a2 - 1) / Γ(a2)^(M - 1)

    a2 and delta hold each other back, so it must move as often as delta does, and not once a draw.
    """
    old = getattr(state, name)
    new, correction = random.truncated_normal(old, variance)
    both = jnp.stack([old, new])
    governed = state.delta[:, :1] if name == "a1" else state.delta[:, 1:]
    shape, rate = (target.hyper.numbers[f"{name}_{part}"] for part in ("shape", "rate"))
    density = (shape - 1) * jnp.log(both) + (jnp.log(governed).sum(1) - rate) * both
    density -= governed.shape[1] * gammaln(both)
    accepted = random.accept(density[1] - density[0] + correction)
    moved = state._replace(**{name: jnp.where(accepted, new, old)})
    return moved, {f"accept_{name}": accepted.mean(dtype=float)}


CONJUGATE_UPDATES = update_smoothing, update_local_shrinkage, update_global_shrinkage
