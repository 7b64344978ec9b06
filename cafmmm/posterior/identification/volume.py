"""A minimum-volume enclosing simplex in any dimension, for many draws at once.

A simplex is held as a matrix A whose rows sum to 1: `z @ A` are the points' coordinates in it, and
its volume is 1 / |det A|. So the task is to maximise log |det A| subject to z @ A >= 0. That is not
convex; a primal-dual interior-point method finds the local optimum near a start.
"""

import numpy as np

_MAX_STEPS = 60
_MAX_ROUNDS = 12
_NEAREST = 12  # points per facet that join the working set in each round
_TOLERANCE = 1e-7


def tighten(z: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """Move each facet of `maps` (draw, K, K), without turning it, until it touches `z`."""
    lowest = (maps.mT @ z.mT).min(axis=2)[:, None, :]
    return (maps - lowest) / (1 - lowest.sum(axis=2, keepdims=True))


def shrink(z: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """From the starts `maps` (draw, K, K), locally smallest simplices around `z` (draw, N, K)."""
    n_points, n_features = z.shape[1:]
    maps = tighten(z, maps)
    if n_points <= 3 * _NEAREST * n_features:
        return tighten(z, maps @ _interior_point(z @ maps))

    # Few points ever touch a facet: solve for the nearest, and add those left outside.
    open_draws = np.arange(len(z))
    working = np.take_along_axis(z, spanning_points(z)[:, :, None], axis=1)
    for _ in range(_MAX_ROUNDS):
        start = maps[open_draws]
        nearest = np.argpartition(start.mT @ z.mT, _NEAREST, axis=2)[:, :, :_NEAREST]
        added = np.take_along_axis(z, nearest.reshape(len(z), -1, 1), axis=1)
        working = np.concatenate([working, added], axis=1)
        solved = start @ _interior_point(working @ start)
        maps[open_draws] = tighten(z, solved)
        outside = (solved.mT @ z.mT).min(axis=(1, 2)) < -_TOLERANCE
        if not outside.any():
            break
        open_draws, z, working = open_draws[outside], z[outside], working[outside]
    return maps


def spanning_points(z: np.ndarray) -> np.ndarray:
    """Positions (draw, K) of points that span a large simplex, by successive projection."""
    residual = np.linalg.qr(z)[0]  # the same for every affine image of z
    chosen = []
    for _ in range(z.shape[2]):
        chosen.append(np.einsum("dnk,dnk->dn", residual, residual).argmax(axis=1))
        point = residual[np.arange(len(z)), chosen[-1]]
        point /= np.linalg.norm(point, axis=1, keepdims=True)
        residual -= (residual @ point[:, :, None]) * point[:, None, :]
    return np.stack(chosen, axis=1)


def _interior_point(inside: np.ndarray) -> np.ndarray:
    """Maps (draw, K, K) to a locally smallest simplex, for points (draw, n, K) in the unit one.

    Each step multiplies the map by I + E, where the rows of E sum to 0. Arrays lead with the facet:
    `slack[d, k, i]` is coordinate k of point i, and `step[d, k]` is column k of E.
    """
    n_draws, n_points, k = inside.shape
    identity = np.eye(k)
    # E in an orthonormal basis of the matrices whose rows sum to 0.
    contrasts = np.linalg.svd(identity - 1 / k)[0][:, : k - 1]
    free = np.kron(contrasts, identity)
    pairs = np.einsum("ka,kb->abk", contrasts, contrasts).reshape(-1, k)
    # The curvature of -log det is tr(E E), which is indefinite; this is its positive part.
    transposed = np.eye(k * k).reshape(k, k, -1).swapaxes(0, 1).reshape(k * k, -1)
    curvature = free.T @ (0.501 * np.eye(k * k) + 0.499 * transposed) @ free

    maps = np.tile((identity + 0.02) / (1 + 0.02 * k), (n_draws, 1, 1))
    slack = maps @ inside.mT
    dual = 0.1 / n_points / slack
    live = np.arange(n_draws)
    for _ in range(_MAX_STEPS):
        gap = (slack * dual).mean(axis=(1, 2), keepdims=True)
        pull = np.maximum(0.2 * gap, 0.01 * _TOLERANCE / n_points) / slack
        stiffness = dual / slack
        blocks = (stiffness[:, :, None, :] * slack[:, None]).reshape(
            len(live), k * k, -1
        ) @ slack.mT
        hessian = (pairs @ blocks.reshape(-1, k, k * k)).reshape(-1, k - 1, k - 1, k, k)
        hessian = hessian.swapaxes(2, 3).reshape(-1, *curvature.shape) + curvature
        gradient = (identity + pull @ slack.mT).reshape(-1, k * k) @ free
        step = (np.linalg.solve(hessian, gradient[:, :, None])[:, :, 0] @ free.T).reshape(-1, k, k)
        change = step @ slack
        dual_change = pull - dual - stiffness * change

        size = np.linalg.norm(step, axis=(1, 2), keepdims=True)
        length = np.minimum(_reach(slack, change), 0.5 / np.maximum(size, 0.5))
        slack = slack + length * change
        dual = dual + _reach(dual, dual_change) * dual_change
        maps[live] += length * (maps[live] @ step.mT)

        going = ((gap * n_points > _TOLERANCE) | (size > 1e-4)).ravel()
        if not going.any():
            break
        live, slack, dual = live[going], slack[going], dual[going]
    return maps


def _reach(value: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The longest step, up to 1, that keeps every `value` of a draw well above 0."""
    return 0.98 / np.maximum(0.98, -(change / value).min(axis=(1, 2), keepdims=True))
