"""The declarations of the parameters hold for every variant of the model."""

import numpy as np
import pytest

from cafmmm.model.state import PARAMETERS, from_sites
from tests.model.paper import CASES, POOLED, SUBJECTS, VARIANTS

ALL = CASES | VARIANTS | POOLED | SUBJECTS


def state_of(case):
    sites = case.draw(np.random.default_rng(0), 1, 1.0)
    return from_sites({name: value[0] for name, value in sites.items()})


@pytest.mark.parametrize("case", ALL.values(), ids=ALL)
def test_each_declared_axis_has_one_size_and_each_support_holds(case):
    sizes = {"K": case.n_features, "N": case.n_curves}
    for name, value in state_of(case).arrays().items():
        declared = PARAMETERS[name]
        assert np.ndim(value) == len(declared.axes), name
        if not np.size(value):
            continue
        for axis, size in zip(declared.axes, np.shape(value), strict=True):
            assert sizes.setdefault(axis, size) == size, (name, axis)
        if declared.support == "triangular":
            assert not np.triu(value, 1).any(), name
        elif declared.support != "free":
            sums = value.sum(declared.axes.index("K"))
            np.testing.assert_allclose(sums, declared.support == "simplex", atol=1e-9)


def test_those_cases_have_every_parameter():
    assert {name for case in ALL.values() for name in state_of(case).arrays()} == set(PARAMETERS)
