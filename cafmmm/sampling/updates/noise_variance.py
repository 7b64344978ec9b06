"""sigma² from its inverse gamma conditional."""

from cafmmm.model.likelihood import curve_coefficients, residual_squares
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
