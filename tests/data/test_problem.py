import numpy as np
import pytest

from cafmmm import BSpline, Curves, Fourier, Identity, InputError
from cafmmm.data import problem as module
from cafmmm.data.problem import Problem


def sample(y_unit=1.0, age_unit=1.0, gaps=0.1):
    rng = np.random.default_rng(0)
    t = np.linspace(0, 1, 12)
    y = 50 + np.sin(6 * t) + rng.normal(size=(40, 12))
    y[:, 1:][rng.random((40, 11)) < gaps] = np.nan
    covariates = {"age": rng.uniform(2, 12, 40) * age_unit, "sex": ["f", "m"] * 20}
    return Curves.from_arrays(y * y_unit, t, covariates)


@pytest.mark.parametrize("basis", [None, Fourier(5), Identity()])
@pytest.mark.parametrize(("standardize", "cells"), [(True, 300), (False, 300), (True, 50)])
def test_statistics_match_a_loop_over_curves(basis, standardize, cells, monkeypatch):
    monkeypatch.setattr(module, "_BLOCK_CELLS", cells)  # Several blocks; the grid outgrows 50.
    curves = sample()
    problem = Problem.build(curves, "age", None, basis, standardize)
    stats = problem.statistics()
    assert stats is problem.statistics() and 1 < len(stats.gram) < len(curves)
    np.testing.assert_allclose(problem.projections(curves.y), stats.projection, atol=1e-7)
    fitted = np.split(problem.at_points(stats.projection), curves.offsets[1:-1])
    for i in range(len(curves)):
        one = curves.select([i])
        b = problem.basis.evaluate(one.t)
        y = (one.y - b @ problem.offset) / problem.scale
        np.testing.assert_allclose(stats.gram[stats.pattern[i]], b.T @ b, atol=1e-12)
        np.testing.assert_allclose(stats.projection[i], b.T @ y, atol=1e-7)
        np.testing.assert_allclose(fitted[i], b @ stats.projection[i], atol=1e-9)
        assert (stats.sum_squares[i], stats.n_points[i]) == pytest.approx((y @ y, len(y)))
    new = problem.statistics(curves.select([7]))
    np.testing.assert_allclose(new.projection, stats.projection[[7]], atol=1e-12)
    np.testing.assert_allclose(new.x, stats.x[[7]])


def test_units_are_the_level_and_the_residual_spread():
    curves = sample()
    problem = Problem.build(curves)
    b = problem.basis.evaluate(curves.t)
    np.testing.assert_allclose(b @ problem.offset, curves.y.mean())
    assert problem.scale**2 == pytest.approx(np.linalg.lstsq(b, curves.y)[1][0] / len(b))
    full = sample(gaps=0)
    offset = Problem.build(full, basis=Identity()).offset
    np.testing.assert_allclose(offset, full.y.reshape(40, 12).mean(axis=0))


@pytest.mark.parametrize("units", [(1e-6, 1), (1e6, 1), (1, 365.25), (3.7, 1e-6)])
@pytest.mark.parametrize("gaps", [0, 0.8])
def test_changing_units_gives_identical_statistics(units, gaps):
    first, second = (
        Problem.build(sample(*scales, gaps), "log(age) * sex", "age") for scales in ((1, 1), units)
    )
    assert second.scale == pytest.approx(first.scale * units[0])
    for ours, theirs in zip(first.statistics(), second.statistics(), strict=True):
        assert ours is theirs is None or ours.tobytes() == theirs.tobytes()


@pytest.mark.parametrize("row", [np.zeros(9), np.full(9, 1e6), np.arange(9) % 2])
def test_curves_that_do_not_vary(row):
    with pytest.raises(InputError, match="do not vary"):
        Problem.build(Curves.from_arrays([row] * 5))


def test_points_outside_the_basis_name_their_curve():
    new = Curves.from_arrays([[1], [2]], [[0.5], [1.5]], ids=["in", "out"])
    with pytest.raises(InputError, match="Curve 'out' has a point at t = 1.5"):
        Problem.build(sample()).statistics(new)
    with pytest.raises(InputError, match="Curve '1' .* covers 0.1 to 1"):
        Problem.build(sample(), basis=BSpline(domain=(0.1, 1)))
