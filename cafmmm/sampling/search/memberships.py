"""Measures of estimated memberships (N, K) that need neither their labels nor their scale."""

import numpy as np


def likeness(first: np.ndarray, second: np.ndarray) -> float:
    """The lowest canonical correlation of two sets of memberships."""
    a, b = (np.linalg.qr((z - z.mean(0))[:, :-1])[0] for z in (first, second))
    return float(np.linalg.svd(a.T @ b, compute_uv=False).min())


def bimodality(values: np.ndarray) -> np.ndarray:
    """Kurtosis less squared skewness of each column: 1 for two points and 3 for a Gaussian.

    Heavy tails raise it, as does the skew of gamma or log-normal values. A beta's is below 3.
    """
    standard = (values - values.mean(0)) / values.std(0)
    squares = standard**2
    return (squares**2).mean(0) - (squares * standard).mean(0) ** 2
