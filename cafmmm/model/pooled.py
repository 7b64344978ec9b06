"""The pooled form: no eigenfunctions of a feature's own, and one covariance S for all curves.

A free S explains every second moment, which leaves z to be found from higher moments, and so from
chance directions. Its prior therefore counts as further curves of white noise, as in regularised
discriminant analysis (Friedman 1989). With shrinkage λ, S is about

    (1 - λ) × the covariance of the deviations + λ × white noise

Each Dirichlet parameter is log-uniform. It is at most 1, so that curves fill the simplex to its
faces, unless known memberships keep further in. A free alpha would let many unknown curves outvote
a few known ones. Its floor keeps a feature from shrinking to a few outliers.
"""

import numpy as np

from cafmmm.model.inputs import Data, Pooling

_LEAST_ALPHA, _MOST_ALPHA = 0.25, 1.0
_LEAST_SEEN = 1e-3  # of the largest eigenvalue of G, for basis functions that few points reach


def pooling(data: Data, n_curves: float, shrinkage: float, white_variance: float) -> Pooling:
    """The prior of S for so many curves. White noise has the covariance s² G⁻¹, for the mean G.

    It counts as N λ / (1 - λ) curves, and one more so that it is proper at λ = 0.
    """
    P, count = len(data.projection), 1 + n_curves * shrinkage / (1 - shrinkage)
    grams = data.gram.reshape(-1, P, P)
    share = np.bincount(data.pattern, minlength=len(grams)) / len(data.pattern)
    values, axes = np.linalg.eigh(np.tensordot(share, grams, axes=1))
    sizes = count * white_variance / values.clip(_LEAST_SEEN * values[-1])
    alpha_range = np.array([_LEAST_ALPHA, max(_MOST_ALPHA, _alpha_of_known(data))])
    return Pooling(np.float64(P + 1 + count), axes * sizes @ axes.T, alpha_range)


def _alpha_of_known(data: Data) -> float:
    """The largest Dirichlet parameter of the known memberships by their moments; 0 if too few."""
    if data.known is None or np.linalg.matrix_rank(data.known, 1e-6) < len(data.known):
        return 0.0
    z = np.asarray(data.known)[:, data.is_known]
    mean = z.mean(1)
    return float(mean.max() * ((mean * (1 - mean)).sum() / z.var(1).sum() - 1))
