"""The rule that chooses the shrinkage, and the start of the path."""

import numpy as np
import pytest

from cafmmm.sampling.pooled.shrinkage import best_shrinkage
from cafmmm.sampling.search.starts import extreme_curves, with_known
from cafmmm.sampling.thresholds import SHRINKAGES


@pytest.mark.parametrize(
    ("recurrence", "bimodality", "expected"),
    [
        ([1, 1, 1, 1, 1], [2, 2, 2, 1.9, 1.8], 0.2),
        ([1, 1, 1, 1, 1], [3, 3, 3, 2.9, 1.5], 0.01),
        ([1, 1, 1, 1, 0.8], [3, 3, 3, 2.9, 1.5], 0.2),
        ([1, 0.8, 0.8, 0.97, 0.99], [3, 3, 3, 3, 3], 0.05),
        ([1, 0.97, 0.8, 0.7, 0.6], [3, 3, 3, 3, 3], 0.5),
        ([0.9, 0.8, 0.8, 0.7, 0.6], [3, 3, 3, 3, 3], 0.9),
    ],
)
def test_the_usual_shrinkage_gives_way_only_for_a_reason(recurrence, bimodality, expected):
    by_step = (dict(zip(SHRINKAGES, v, strict=True)) for v in (recurrence, -np.array(bimodality)))
    assert best_shrinkage(*by_step) == expected


def test_the_extreme_curves_are_the_pure_ones():
    rng = np.random.default_rng(0)
    z = np.vstack([np.eye(3), rng.dirichlet(np.ones(3), 50)])
    points = z @ rng.normal(size=(3, 8))
    corners, weights = extreme_curves(rng, points - points.mean(0), 3)
    assert sorted(corners) == [0, 1, 2]
    np.testing.assert_allclose(weights, z[:, corners], atol=1e-9)


def test_a_start_is_moved_to_suit_the_known_rows():
    z = np.random.default_rng(0).dirichlet(np.ones(3), 50)
    known = z * (np.arange(50) < 10)[:, None]
    moved, _ = with_known(0.1 + 0.7 * z[:, [2, 0, 1]], known)
    np.testing.assert_array_equal(moved[:10], z[:10])
    np.testing.assert_allclose(moved, z, atol=0.01)
