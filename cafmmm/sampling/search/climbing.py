"""Climb from starts to their modes, and on through the reflections of the best."""

from contextlib import suppress

import numpy as np

from cafmmm.model.state import State
from cafmmm.sampling import thresholds
from cafmmm.sampling.runtime.tasks import Call, Chain, Control, Task, new_key
from cafmmm.sampling.search.fisher_scoring import FisherScoring
from cafmmm.sampling.search.reflection import reflections
from cafmmm.sampling.search.starts import inside
from cafmmm.sampling.target import Target

Mode = tuple[State, float]  # and its height, an approximate log likelihood


def _whitened(state: State) -> State:
    """The same curves with z = [1, s], where s has mean 0 and covariance I."""
    N, centre = state.z.shape[1], state.z.mean(1)
    s, sizes, axes = np.linalg.svd((state.z.T - centre) / np.sqrt(N), full_matrices=False)
    W = np.tensordot(np.vstack([centre, sizes[:-1, None] * axes[:-1]]), state.W, axes=1)
    z = np.vstack([np.ones(N), s.T[:-1] * np.sqrt(N)])
    return state._replace(W=W, z=z, sigma2=np.float64(state.sigma2))


def _enclosed(state: State) -> State:
    """Put a simplex round the curves, with its vertices just beyond the most extreme ones."""
    K, points = len(state.z), np.transpose(state.z)
    rest, corners = points.copy(), []
    for _ in range(K):
        corners.append(np.argmax((rest**2).sum(1)))
        far = rest[corners[-1]]
        rest = rest - np.outer(rest @ far, far) / (far @ far)
    z = inside(points @ np.linalg.pinv(points[corners]), margin=0.01)
    return state._replace(
        W=np.tensordot(np.linalg.lstsq(z, points)[0], state.W, axes=1),
        z=np.ascontiguousarray(z.T),
        chi=np.ascontiguousarray(state.chi),
        alpha=np.ones(K),
    )


def ascend(rng: np.random.Generator, target: Target, states: list[State]) -> Task[Mode]:
    """The highest mode that `states` lead to; the first of them and -inf if all break down."""
    usable = [s for s in states if np.isfinite(s.z).all()]
    results = yield [
        Call(FisherScoring(), new_key(rng), Chain(_whitened(s), {}), target, Control(np.asarray(1)))
        for s in usable
    ]
    reached = [(result.chain.state, float(result.stats["score"])) for result in results]
    for state, height in sorted(filter(lambda m: np.isfinite(m[1]), reached), key=lambda m: -m[1]):
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            return _enclosed(state), height
    return states[0], -np.inf


def climb(
    rng: np.random.Generator, target: Target, metric: np.ndarray, states: list[State]
) -> Task[Mode]:
    """The best mode that `states` lead to, and then its reflections for as long as they gain."""
    current, height = states[0], -np.inf
    for _ in range(2 * len(current.z)):
        if not states:
            yield []  # Chains that end their climbs together go on to fill the same lanes.
            continue
        rival, reached = yield from ascend(rng, target, states)
        gain = reached - height
        if gain > 0:
            current, height = rival, reached
        further = gain > thresholds.margin(current.W.size) / 2
        states = [s._replace(sigma2=10 * s.sigma2) for s in reflections(current, metric) if further]
    return current, height
