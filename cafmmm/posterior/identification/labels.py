"""Undoing label switching, and putting the features in an order that the seed does not affect."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from cafmmm.data.problem import Problem
from cafmmm.posterior.arrays import spread

MATCHED_CURVES = 400
_MAX_ROUNDS = 20
_ORDERING_CURVES = 2000
_ROUNDING = 1e-6  # of the largest component's standard deviation
# A gap under this many of its posterior SDs is a tie. That is 20 Monte Carlo errors of a converged
# fit, so every seed finds a true tie to be one.
_TIE_SDS = 1.0


def match_labels(z: np.ndarray) -> np.ndarray:
    """Labels (draw, K) such that `z[d][:, labels[d]]` agree best, for `z` (draw, N, K).

    Each draw is assigned to the mean of the relabelled draws, until nothing changes. This is the
    scheme of Stephens (2000) with squared distance as the loss.
    """
    n_draws, _, n_features = z.shape
    labels = np.tile(np.arange(n_features), (n_draws, 1))
    reference = z[-1]
    for attempt in range(_MAX_ROUNDS):
        # Centred, because mean memberships say little about which feature is which.
        overlap = (reference - reference.mean(axis=0)).T @ z
        matched = np.array([linear_sum_assignment(-draw)[1] for draw in overlap])
        if attempt and np.array_equal(matched, labels):
            break
        labels = matched
        reference = np.einsum("dnj,dkj->nk", z, np.eye(n_features)[labels], optimize=True)
    return labels


def match_features(reference: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Labels (K,) such that `z[:, labels]` correlates best with `reference`, both (N, K).

    Also those correlations (K,). A constant membership correlates with nothing.
    """
    first, second = (one - one.mean(axis=0) for one in (reference, z))
    sizes = np.outer(np.linalg.norm(first, axis=0), np.linalg.norm(second, axis=0))
    correlations = (first.T @ second / np.maximum(sizes, 1e-12)).clip(-1, 1)
    matched = linear_sum_assignment(correlations, maximize=True)
    return matched[1], correlations[matched]


def feature_order(means: np.ndarray, problem: Problem) -> np.ndarray:
    """The order (K,) of features whose mean coefficients are `means` (chain, draw, K, Q, P).

    Features rise along the first of `_directions`. Where two tie along it, Monte Carlo error would
    decide, so the next direction does, and so on.
    """
    positions = problem.statistics().x.mean(axis=0) @ means @ _directions(problem).T
    gaps = positions[:, :, :, None] - positions[:, :, None]
    # Within chains, so that a chain in another mode does not turn every gap into a tie.
    above = gaps.mean(axis=(0, 1)) > _TIE_SDS * np.sqrt(gaps.var(axis=1).mean(axis=0))
    left, order = list(np.argsort(positions[..., 0].mean(axis=(0, 1)), kind="stable")), []
    while left:
        lowest = np.array(left)
        for clearly in np.moveaxis(above, 2, 0):
            lowest = lowest[~clearly[np.ix_(lowest, lowest)].any(axis=1)]
        order.append(lowest[0])
        left.remove(lowest[0])
    return np.array(order)


def _directions(problem: Problem) -> np.ndarray:
    """Linear functionals (n, P) of coefficients, which the curves alone determine.

    The curves' principal components, signed so that their largest values are positive, give: their
    sum with each scaled by its standard deviation, their plain sum, and each alone. Sums come first
    because a single component is often orthogonal to the difference between two features. The
    plain sum sees the minor components, where features that tie along the first must differ.
    """
    statistics = problem.statistics()
    rows = spread(len(statistics.x), _ORDERING_CURVES)
    gram, x = statistics.gram[statistics.pattern[rows]], statistics.x[rows]
    n_basis = gram.shape[1]
    # The ridge gives sparse curves coefficients too.
    ridge = 0.01 * np.trace(gram, axis1=1, axis2=2).mean() / n_basis * np.eye(n_basis)
    coefficients = np.linalg.solve(gram + ridge, statistics.projection[rows, :, None])[:, :, 0]
    residuals = coefficients - x @ np.linalg.lstsq(x, coefficients)[0]

    grid = problem.basis.grid()
    values = problem.basis.evaluate(grid[spread(len(grid), 200)])
    root = np.linalg.qr(residuals, mode="r")  # has the same components, and few rows
    _, deviations, components = np.linalg.svd(root @ values.T, full_matrices=False)
    varying = deviations >= _ROUNDING * deviations[0]
    deviations, components = deviations[varying], components[varying]
    largest = components[np.arange(len(components)), np.abs(components).argmax(axis=1)]
    components *= np.sign(largest)[:, None]
    return np.vstack([deviations @ components, components.sum(axis=0), components]) @ values
