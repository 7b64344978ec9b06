"""Climb from starts to their modes, and on through the reflections of the best."""

from contextlib import suppress

import numpy as np

from cafmmm.model.inputs import Data
from cafmmm.model.state import State
from cafmmm.sampling import thresholds
from cafmmm.sampling.search.fisher_scoring import fisher_scoring
from cafmmm.sampling.search.starts import extreme_curves, inside, reflections

Mode = tuple[State, float]  # and its height, an approximate log likelihood


def _whitened(state: State) -> State:
    """The same curves with z = [1, s], where s has mean 0 and covariance I."""
    N, centre = state.z.shape[1], state.z.mean(1)
    s, sizes, axes = np.linalg.svd((state.z.T - centre) / np.sqrt(N), full_matrices=False)
    W = np.tensordot(np.vstack([centre, sizes[:-1, None] * axes[:-1]]), state.W, axes=1)
    z = np.vstack([np.ones(N), s.T[:-1] * np.sqrt(N)])
    return state._replace(W=W, z=z, sigma2=np.float64(state.sigma2))


def _enclosed(rng: np.random.Generator, state: State) -> State:
    """Put a simplex round the curves, with its vertices just beyond the most extreme ones."""
    K, points = len(state.z), np.transpose(state.z)
    z = inside(extreme_curves(rng, points[:, 1:] - points[:, 1:].mean(0), K)[1], margin=0.01)
    return state._replace(
        W=np.tensordot(np.linalg.lstsq(z, points)[0], state.W, axes=1),
        z=np.ascontiguousarray(z.T),
        chi=np.ascontiguousarray(state.chi),
        alpha=np.ones(K),
    )


def ascend(rng: np.random.Generator, data: Data, states: list[State]) -> Mode:
    """The highest mode that `states` lead to; the first of them and -inf if all break down."""
    best = states[0], -np.inf
    for state in states:
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            top, height = fisher_scoring(_whitened(state), data)
            if best[1] < height < np.inf:
                best = _enclosed(rng, top), height
    return best


def climb(rng: np.random.Generator, data: Data, metric: np.ndarray, states: list[State]) -> State:
    """The best mode that `states` lead to, and then its reflections for as long as they gain."""
    current, height = states[0], -np.inf
    for _ in range(2 * len(current.z)):
        rival, reached = ascend(rng, data, states)
        if (gain := reached - height) > 0:
            current, height = rival, reached
        if not gain > thresholds.margin(current.W.size) / 2:
            break
        states = [s._replace(sigma2=10 * s.sigma2) for s in reflections(current, metric)]
    return current
