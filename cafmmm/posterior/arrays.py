"""Small tools for working through many draws in bounded memory."""

from collections.abc import Iterator

import numpy as np

_CHUNK_NUMBERS = 500_000


def chunks(n_items: int, numbers_per_item: int) -> Iterator[slice]:
    """Slices that cover `n_items`, each of a few megabytes and at least one item."""
    step = max(1, _CHUNK_NUMBERS // max(1, numbers_per_item))
    for start in range(0, n_items, step):
        yield slice(start, min(start + step, n_items))


def spread(n_items: int, at_most: int) -> np.ndarray:
    """Up to `at_most` positions, evenly spread over `n_items` with both ends."""
    return np.linspace(0, n_items - 1, min(n_items, at_most)).round().astype(int)


def pooled(draws: np.ndarray) -> np.ndarray:
    """(chain, draw, ...) as (chain * draw, ...)."""
    return draws.reshape(draws.shape[0] * draws.shape[1], *draws.shape[2:])


def into_simplex(z: np.ndarray) -> np.ndarray:
    """`z` (..., K) with negative shares set to 0 and the others rescaled to sum to 1."""
    kept = np.maximum(z, 0)
    return kept / kept.sum(axis=-1, keepdims=True)
