"""The smoothing precisions tau from their gamma conditionals."""

from cafmmm.sampling.noise import Noise
from cafmmm.sampling.state import State, Stats, Target


def update_smoothing(noise: Noise, state: State, target: Target) -> tuple[State, Stats]:
    """Draw tau given the rest. The shape gains half the penalty's rank, not half of P."""
    hyper, h = target.hyper, target.hyper.numbers
    roughness = (hyper.roughness * (state.means @ hyper.axes) ** 2).sum(-1)
    shape = h["tau_shape"] + (hyper.roughness > 0).sum() / 2
    return state._replace(tau=noise.gamma(shape, h["tau_rate"] + roughness / 2, state.tau)), {}
