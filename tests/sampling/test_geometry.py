"""The gaps of curves on a common grid."""

import numpy as np

from cafmmm import Curves
from cafmmm.data.problem import Problem
from cafmmm.sampling.geometry import Gaps
from tests import small


def test_gaps_have_the_gram_matrix_of_the_whole_grid():
    curves = small.study().curves
    assert Gaps.build(Problem.build(curves, basis=small.BASIS)) is None
    y = curves.y.reshape(len(curves), -1).copy()
    y[3, 4] = np.nan
    problem = Problem.build(Curves.from_arrays(y, curves.grid()), basis=small.BASIS)
    gaps, b = Gaps.build(problem), problem.basis.evaluate(curves.grid())
    np.testing.assert_allclose(gaps.gram, b.T @ b, atol=1e-12)
    np.testing.assert_allclose(gaps.basis.T, b[[4]], atol=1e-12)
    assert gaps.curve.tolist() == [3]
