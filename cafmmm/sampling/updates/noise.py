"""The noise: sigma², and each curve's weights with their degrees of freedom.

The paper has no weights; `model.noise` has their prior. Their updates take unweighted data, and
hold a curve's own scores s_i = chi_i / √w_i, and with them its fitted curve, whose residuals are
r_i (n_i,). A weight that is the precision of d numbers with squares q then has the conditional
Gamma((df + d) / 2, (df + q) / 2).
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from cafmmm.model.inputs import Array, Scalar
from cafmmm.model.likelihood import curve_coefficients, fitted_coefficients, residual_squares
from cafmmm.model.noise import log_df_prior, log_weight_prior
from cafmmm.model.state import State
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.target import Stats, Target


def update_noise_variance(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Draw the scalar sigma², as in supplement 2.1.

        1 / sigma² | rest ~ Gamma(noise_shape + beta sum_i n_i / 2,
                                  noise_rate + beta sum_i |y_i - B_i c_i|² / 2)

    With a shared covariance, c_i includes the curve's deviation.
    """
    data, h = target.data, target.hyper.numbers
    fitted = curve_coefficients(data, state.W, state.z, state.chi)
    if state.deviation is not None:
        fitted += state.deviation * (1.0 if state.noise_weight is None else state.noise_weight**0.5)
    shape = h["noise_shape"] + target.beta * target.total(data.n_points) / 2
    rate = h["noise_rate"] + target.beta * target.total(residual_squares(data, fitted)) / 2
    return state._replace(sigma2=1 / random.gamma(shape, rate, 1 / state.sigma2)), {}


def _noise_squares(state: State, target: Target) -> Array:
    """Each curve's squared residuals over its noise variance."""
    # Beside eigenfunctions, the deviations are integrated out of the data.
    held = state if state.pooled else state._replace(deviation=None)
    squares = residual_squares(target.data, fitted_coefficients(target.data, held))
    return squares * state.weights.noise_precision / state.sigma2


def log_stretch(before: Array, after: Array) -> Array:
    """The log Jacobian (N,) of carrying log weights between conditionals of these shapes."""
    return jnp.log(before / after) / 2


def _draw(
    random: Variates, weight: Array, df: Array, count: Array, squares: Array, target: Target
) -> tuple[Array, Array]:
    """Metropolis on log df, then the weights.

    The weights would pin df, so each log weight keeps its standardised place in its conditional.
    """
    both = jnp.stack([df, df * jnp.exp(random.normal() * 0.1 ** random.uniform())])[:, None]
    shape, rate = (both + count) / 2, (both + squares) / 2
    place = jnp.log(weight * rate[0] / shape[0]) * jnp.sqrt(shape[0])
    weights = shape / rate * jnp.exp(place / jnp.sqrt(shape))
    each = log_weight_prior(weights, both) + (count * jnp.log(weights) - squares * weights) / 2
    density = target.total(each) + log_df_prior(both[:, 0], target.hyper)
    log_jacobian = target.total(log_stretch(shape[0], shape[1]))
    accepted = random.accept(density[1] - density[0] + log_jacobian)
    df = jnp.where(accepted, both[1, 0], both[0, 0])
    weight = jnp.where(accepted, weights[1], weight)
    weight = random.gamma((df + count) / 2, (df + squares) / 2, weight)
    return jnp.where(target.present, weight, 1.0), df


def update_weights(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Move df and draw w (N,), the precision of a curve's M scores and n_i residuals.

    w_i | df, rest ~ Gamma((df + n_i + M) / 2, (df + v_i |r_i|² / sigma² + |s_i|²) / 2)
    """
    squares = (_noise_squares(state, target) + (state.scores**2).sum(0)) / state.weight
    count = target.data.n_points + len(state.scores)
    weight, df = _draw(random, state.weight, state.df, count, squares, target)
    held = state.with_scaled_scores(jnp.sqrt(weight / state.weight))
    return held._replace(weight=weight, df=df), {}


def update_noise_weights(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Move its df and draw v (N,), the precision of a curve's n_i residuals.

    v_i | df, rest ~ Gamma((df + n_i) / 2, (df + w_i |r_i|² / sigma²) / 2)
    """
    squares, count = _noise_squares(state, target) / state.noise_weight, target.data.n_points
    weight, df = _draw(random, state.noise_weight, state.noise_df, count, squares, target)
    return state._replace(noise_weight=weight, noise_df=df), {}


def weight_updates(state: State) -> dict[str, Any]:
    """The update of each kind of weight that the model has, by the weight's name."""
    updates = {"weight": update_weights, "noise_weight": update_noise_weights}
    return {name: update for name, update in updates.items() if name in state.arrays()}


def log_weights_density(state: State, n_points: Array) -> Scalar:
    """What the weights add to each curve's score: their prior, and their conditional's entropy."""
    score: Scalar = 0.0
    for weight, df in ((state.weight, state.df), (state.noise_weight, state.noise_df)):
        if weight is not None:
            entropy = (1 + jnp.log(4 * np.pi / (df + n_points))) / 2
            score += log_weight_prior(weight, df) + entropy
    return score
