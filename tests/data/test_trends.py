"""The transforms that take a level or a line off each curve."""

import numpy as np
import pytest

from cafmmm import Curves, InputError

RNG = np.random.default_rng(0)
GRIDS = [np.sort(RNG.uniform(1, 30, size)) for size in (5, 9, 14)]
VALUES = [RNG.normal(-3, 2, len(t)) for t in GRIDS]
CURVES = Curves.from_arrays(VALUES, GRIDS)


def residuals(x, y):
    return y - np.polyval(np.polyfit(x, y, 1), x)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("center", lambda t, y: y - y.mean()),
        ("snv", lambda t, y: (y - y.mean()) / y.std(ddof=1)),
        ("detrend", residuals),
        ("flatten", lambda t, y: residuals(np.log(t), y)),
    ],
)
def test_each_curve_is_transformed_on_its_own_points(name, expected):
    right = np.concatenate(list(map(expected, GRIDS, VALUES)))
    np.testing.assert_allclose(CURVES.transform(name).y, right, atol=1e-12)


def test_a_surface_loses_its_plane():
    t = RNG.uniform(size=(12, 2))
    planes = Curves.from_arrays(RNG.normal(size=(3, 1)) + RNG.normal(size=(3, 2)) @ t.T, t)
    np.testing.assert_allclose(planes.transform("detrend").y, 0, atol=1e-12)


def test_new_curves_get_the_same_chain_unless_they_are_too_short():
    fitted = CURVES.transform("flatten").transform("snv")
    np.testing.assert_array_equal(CURVES._like(fitted).y, fitted.y)
    with pytest.raises(InputError, match="'flatten' applied over a longer range"):
        Curves.from_arrays([[1, 3, 2]], [1, 2, 3])._like(fitted)


@pytest.mark.parametrize(
    ("name", "y", "t", "message"),
    [
        ("flatten", [1, 3, 2], [0, 1, 2], "t reaches 0"),
        ("snv", [0.1, 0.1, 0.1], [1, 2, 3], "leaves nothing.*'2'"),
        ("detrend", [1, 2, np.nan], [1, 2, 3], "leaves nothing.*'2'"),
    ],
)
def test_what_has_no_such_transform_is_refused(name, y, t, message):
    with pytest.raises(InputError, match=message):
        Curves.from_arrays([[1, 5, 2], y], t).transform(name)
