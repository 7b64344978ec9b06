"""Rank-normalised split R-hat and bulk ESS (Vehtari et al. 2021), for many quantities at once.

The values equal ArviZ's. ArviZ loops over quantities, which is too slow to repeat while sampling.
"""

import numpy as np
from scipy import fft
from scipy.special import ndtri

from cafmmm.posterior.arrays import chunks

MIN_DRAWS = 4


def rhat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R-hat and bulk ESS, each (n,), of `draws` (chain, draw, n). Neither is ever NaN.

    A constant has R-hat 1 and full ESS. With under four draws a chain, R-hat is infinite and ESS 0.
    """
    n_chains, n_draws, n_quantities = draws.shape
    rhat, ess = np.full(n_quantities, np.inf), np.zeros(n_quantities)
    if n_draws < MIN_DRAWS:
        return rhat, ess
    for part in chunks(n_quantities, 8 * n_chains * n_draws):
        split = _split(draws[:, :, part])
        bulk = _normal_scores(split)
        tails = _normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
        rhat[part], ess[part] = np.maximum(_rhat(bulk), _rhat(tails)), _ess(bulk)
    return rhat, ess


def _split(draws: np.ndarray) -> np.ndarray:
    """(n, 2 chain, draw / 2): each half of a chain as one of its own."""
    half, ordered = draws.shape[1] // 2, draws.transpose(2, 0, 1)
    return np.ascontiguousarray(np.concatenate([ordered[..., :half], ordered[..., -half:]], axis=1))


def _normal_scores(split: np.ndarray) -> np.ndarray:
    """Each quantity's draws replaced by the normal quantiles of their ranks; ties share a rank."""
    flat = split.reshape(len(split), -1)
    size = flat.shape[1]
    table = ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))  # by twice the position
    scores = np.empty(flat.shape)
    for values, row in zip(flat, scores, strict=True):
        order = values.argsort()
        ordered = values[order]
        steps = np.flatnonzero(ordered[1:] != ordered[:-1]) + 1
        if len(steps) == size - 1:
            row[order] = table[::2]
        else:
            edges = np.concatenate([[0], steps, [size]])
            row[order] = np.repeat(table[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(split.shape)


def _variances(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance within chains, and the estimate of the posterior variance."""
    within = scores.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (1 - 1 / scores.shape[2]) + scores.mean(axis=2).var(axis=1, ddof=1)


def _rhat(scores: np.ndarray) -> np.ndarray:
    within, total = _variances(scores)
    stuck = np.where(total > 1e-20, np.inf, 1.0)
    return np.sqrt(np.divide(total, within, out=stuck, where=within > 1e-20))


def _ess(scores: np.ndarray) -> np.ndarray:
    n_quantities, n_chains, n_draws = scores.shape
    within, total = _variances(scores)
    length = fft.next_fast_len(2 * n_draws, real=True)
    spectrum = fft.rfft(scores - scores.mean(axis=2, keepdims=True), length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    autocovariance = fft.irfft(power, length)[:, :n_draws] / n_draws
    rho = 1 - (within[:, None] - autocovariance) / np.maximum(total, 1e-20)[:, None]
    rho[:, 0] = 1

    # Geyer's initial monotone sequence: sums of pairs, up to the first that is not positive.
    n_pairs = max(1, (n_draws - 1) // 2)
    pairs = rho[:, : 2 * n_pairs].reshape(n_quantities, n_pairs, 2).sum(axis=2)
    ends = pairs <= 0
    ends[:, -1] = True
    rows, last = np.arange(n_quantities), ends.argmax(axis=1)
    kept = np.minimum.accumulate(pairs, axis=1) * (np.arange(n_pairs) < last[:, None])
    extra = rho[rows, 2 * last]
    time = 2 * kept.sum(axis=1) - 1 + np.where(pairs[rows, last] >= 0, extra, extra.clip(0))
    size = n_chains * n_draws
    return np.where(total > 1e-20, size / np.maximum(time, 1 / np.log10(size)), size)
