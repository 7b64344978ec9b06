"""The smallest simplex that encloses each draw's memberships."""

import numpy as np

from cafmmm.posterior.arrays import chunks, spread
from cafmmm.posterior.identification.labels import MATCHED_CURVES, match_labels
from cafmmm.posterior.identification.volume import shrink, spanning_points, tighten

_FLAT = 1e-12  # a variance of z below which there is no simplex to speak of
_PILOT_DRAWS = 40


def enclosing_vertices(z: np.ndarray) -> np.ndarray:
    """Vertices (draw, K, K), as rows, of the smallest simplex around each of `z` (draw, N, K).

    Exact for K = 2, and the best of several local optima beyond. A draw whose memberships span
    fewer than K - 1 dimensions keeps the simplex it has.
    """
    n_draws, n_curves, n_features = z.shape
    vertices = np.tile(np.eye(n_features), (n_draws, 1, 1))
    if n_features == 1:
        return vertices
    consensus = (
        _consensus(z[spread(n_draws, _PILOT_DRAWS)].astype(float)) if n_features > 2 else None
    )
    for part in chunks(n_draws, n_curves * n_features**2):
        some = z[part].astype(float)  # Many curves' draws are stored in single precision.
        if (solid := _has_volume(some)).any():
            vertices[part][solid] = np.linalg.inv(_smallest(some[solid], consensus))
    return vertices


def _smallest(z: np.ndarray, consensus: np.ndarray | None) -> np.ndarray:
    """The maps (draw, K, K) from `z` to its coordinates in the smallest simplex found."""
    identity = np.tile(np.eye(z.shape[2]), (len(z), 1, 1))
    if z.shape[2] == 2:
        return tighten(z, identity)
    start = _spanned(z) if consensus is None else _towards(z, consensus)
    maps = np.array([shrink(z, identity), shrink(z, start)])
    return maps[np.linalg.slogdet(maps)[1].argmax(axis=0), np.arange(len(z))]


def _has_volume(z: np.ndarray) -> np.ndarray:
    center = np.full((1, z.shape[1]), 1 / z.shape[1]) @ z  # many times faster than `mean` here
    covariance = z.mT @ z / z.shape[1] - center.mT @ center
    return np.linalg.eigvalsh(covariance[:, :-1, :-1])[:, 0] > _FLAT


def _spanned(z: np.ndarray) -> np.ndarray:
    """A start that owes nothing to the raw simplex: the one through the most extreme curves."""
    return np.linalg.inv(np.take_along_axis(z, spanning_points(z)[:, :, None], axis=1))


def _consensus(z: np.ndarray) -> np.ndarray | None:
    """Identified memberships (N, K) averaged over a few draws, a start for every draw."""
    z = z[_has_volume(z)]
    if not len(z):
        return None
    identified = z @ _smallest(z, None)
    labels = match_labels(identified[:, spread(z.shape[1], MATCHED_CURVES)])
    return np.take_along_axis(identified, labels[:, None, :], axis=2).mean(axis=0)


def _towards(z: np.ndarray, consensus: np.ndarray) -> np.ndarray:
    """The maps that bring each draw nearest to the consensus, by least squares."""
    orthonormal, triangular = np.linalg.qr(z)
    projected = orthonormal.mT @ consensus
    maps = np.linalg.solve(triangular, projected)
    maps += (1 - maps.sum(axis=2, keepdims=True)) / z.shape[2]
    singular = np.linalg.cond(projected) > 1e4
    if singular.any():
        maps[singular] = _spanned(z[singular])
    return maps
