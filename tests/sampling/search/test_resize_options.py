"""Searching on some curves and going on with all, in every variant."""

from dataclasses import replace

import numpy as np
import pytest

from cafmmm.model.likelihood import fitted_coefficients, reduced
from cafmmm.model.state import State, from_sites
from cafmmm.sampling.runtime.driver import estimated_bytes
from cafmmm.sampling.search import resize
from cafmmm.sampling.settings import Settings
from tests.model.paper import PRIORS, VARIANTS
from tests.sampling.exact import target_of, with_data


def drawn(case):
    sites = case.draw(np.random.default_rng(0), 1)
    target = with_data(target_of(case), [part[0] for part in case.reduce(sites["y"])])
    state = from_sites({name: value[0] for name, value in sites.items()})
    return State(**{name: np.array(a, float) for name, a in state.arrays().items()}), target


def only(state, curves):
    names = state.arrays().keys() & {"z", "chi", "deviation", "weight", "noise_weight"}
    return state._replace(**{name: getattr(state, name)[..., curves] for name in names})


@pytest.mark.parametrize("curves", [[1, 2, 5], [0, 2, 4]], ids=["with gaps", "without"])
@pytest.mark.parametrize("name", VARIANTS)
def test_some_curves_have_the_likelihood_that_they_have_among_all(name, curves):
    state, target = drawn(VARIANTS[name])
    part = resize.subset(target, np.array(curves))
    assert part.common_grid == target.common_grid
    some, whole = reduced(part.data, only(state, curves))[0], reduced(target.data, state)[0]
    for field in ("projection", "sum_squares", "n_points", "x", "x_cov", "x_z"):
        if (values := getattr(whole, field)) is not None:
            np.testing.assert_allclose(getattr(some, field), values[..., curves], atol=1e-12)


@pytest.mark.parametrize("name", VARIANTS)
def test_all_curves_get_parameters_that_fit_them(name):
    case = replace(VARIANTS[name], priors=replace(PRIORS, noise_rate=1e-4))
    state, target = drawn(case)
    # Shuffled, so that each curve has to find its own membership among those on offer.
    offered = np.r_[np.arange(case.n_curves)[::-1], 0]
    grown = resize.extend_to_all(only(state, offered), target.data)
    shapes = [{k: a.shape for k, a in s.arrays().items()} for s in (grown, state)]
    assert shapes[0] == shapes[1]
    found, true = (
        (case.points.basis * np.array(fitted_coefficients(target.data, s)).T[case.points.curve])
        for s in (grown, state)
    )
    assert np.abs((found - true).sum(1)).max() < 0.05 * true.sum(1).std()


@pytest.mark.parametrize(
    ("option", "numbers"),
    [({"family": "t"}, 6), ({"noise": "curve"}, 6), ({"shared_covariance": None}, 2 * 4 * 4)],
)
def test_the_estimate_of_memory_counts_the_draws_of_an_option(option, numbers):
    plain = Settings(2, 2, 0, 1, 1000, None, "gibbs", None)
    target = target_of(VARIANTS["shared t, few gaps"])
    added = estimated_bytes(target, replace(plain, **option)) - estimated_bytes(target, plain)
    assert added >= 3 * 8 * 1000 * numbers
