"""Masked curves that pad a call up to a round size, so that nearby sizes share one program.

They have no points and a design of zeros, so they are in no likelihood. Updates keep their scores
at 0 and their memberships in place, and leave them out of their sums; see `Target.total`.
"""

import numpy as np

from cafmmm.model.inputs import Array, namespace, padded_grids, padded_size
from cafmmm.model.state import BY_CURVE, PARAMETERS, State
from cafmmm.sampling.runtime.tasks import Call, Chain, Result
from cafmmm.sampling.target import Target


def _filled(array: Array, size: int, value: float = 0.0, axis: int = -1) -> Array:
    shape = list(array.shape)
    shape[axis] = size - shape[axis]
    return namespace(array).concatenate([array, np.full(shape, value, array.dtype)], axis)


def padded_target(target: Target, size: int) -> Target:
    """The same density on `size` curves, and on round numbers of grids and gaps."""
    data, shifts, gaps, N = target.data, target.shifts, target.gaps, len(target.data.pattern)
    if not data.shared_grid:
        data = data._replace(gram=_filled(data.gram, padded_grids(len(data.gram)), axis=0))
    return target._replace(
        data=data.by_curve(lambda array: _filled(array, size)),
        shifts=shifts._replace(values=_filled(shifts.values, size)),
        gaps=gaps and gaps.padded(padded_size(len(gaps.curve)), N),
        n_masked=target.n_masked + (size - N),
    )


def padded_chain(chain: Chain, size: int) -> Chain:
    """The chain with padding up to `size` curves."""
    state, tuning = chain
    masked = {name: PARAMETERS[name].start or 0.0 for name in BY_CURVE} | {"z": 1 / len(state.z)}
    if "sharpness" in tuning:
        tuning = tuning | {"sharpness": _filled(tuning["sharpness"], size)}
    return Chain(state.by_curve(lambda name, array: _filled(array, size, masked[name])), tuning)


def cropped_state(state: State, n_curves: int) -> State:
    """Without its padding. Copies are contiguous, like the arrays that a checkpoint gives back."""
    return state.by_curve(lambda name, array: array[..., :n_curves].copy())


def padded(call: Call) -> Call:
    """The call as it is compiled: with padding, if its kernel allows for it."""
    if not getattr(call.kernel, "allows_padding", False):
        return call
    size = padded_size(len(call.target.data.pattern))
    chain, target = padded_chain(call.chain, size), padded_target(call.target, size)
    return call._replace(chain=chain, target=target)


def cropped(result: Result, call: Call) -> Result:
    """What `call` returns, from the result of `padded(call)`. A call never changes its tuning."""
    if not getattr(call.kernel, "allows_padding", False):
        return result
    N = len(call.target.data.pattern)
    sites = {k: v[:, :N].copy() if k in BY_CURVE else v for k, v in result.sites.items()}
    chain = Chain(cropped_state(result.chain.state, N), call.chain.tuning)
    return Result(chain, sites, result.stats)
