"""The smoothing precisions tau from their gamma conditionals."""

from cafmmm.sampling.noise import Noise
from cafmmm.sampling.row_prior import smoothing_conditional
from cafmmm.sampling.state import State, Stats, Target


def update_smoothing(noise: Noise, state: State, target: Target) -> tuple[State, Stats]:
    """Draw tau given the rest."""
    shape, rate = smoothing_conditional(state.means, target.hyper)
    return state._replace(tau=noise.gamma(shape, rate, state.tau)), {}
