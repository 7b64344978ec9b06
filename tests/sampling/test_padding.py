"""Nearby sizes share one program, and the padding that fills it changes no answer."""

import jax
import numpy as np
import pytest

from cafmmm import Model
from cafmmm.model.inputs import padded_size
from cafmmm.model.state import from_sites
from cafmmm.sampling import padding, thresholds
from cafmmm.sampling.kernels.gibbs import Gibbs
from cafmmm.sampling.runtime import compilation
from cafmmm.sampling.runtime.engine import Keyed
from cafmmm.sampling.runtime.tasks import Chain, Control
from cafmmm.simulate import mixture
from tests import small
from tests.model.compiled import run
from tests.model.paper import CASES, VARIANTS
from tests.sampling.exact import PASS, fixed_tuning, target_of, with_data


def test_a_size_grows_little_and_few_sizes_are_compiled():
    sizes = {n: padded_size(n) for n in range(1, 20_000)}
    assert all(n <= size < n + min(max(8, n / 8), 64) for n, size in sizes.items())
    assert len({sizes[n] for n in range(1, 1001)}) == 40


def test_a_fit_without_one_curve_compiles_nothing():
    whole = small.fit()
    compiled = compilation._slot.cache_info().misses
    fewer = small.fit(small.study().curves.select(range(49)))
    assert compilation._slot.cache_info().misses == compiled
    assert small.sites(fewer)["z"].shape == (2, 60, 49, 2)
    first, second = (fit.memberships().mean(("chain", "draw"))[:49, 0] for fit in (whole, fewer))
    assert np.corrcoef(first, second)[0, 1] > 0.99


def with_gaps(curves, n_gaps):
    """Without the first point of so many curves."""
    kept = ~np.isin(np.arange(len(curves.y)), curves.offsets[:n_gaps])
    offsets = np.r_[0, kept.cumsum()][curves.offsets]
    return curves._replace(t=curves.t[kept], y=curves.y[kept], offsets=offsets)


@pytest.mark.parametrize("irregular", [False, True])
def test_nearby_numbers_of_grids_and_gaps_give_one_shape(irregular):
    model = Model("x1", n_eigen=2, basis=small.BASIS, family="t", membership_formula="x1")

    def shapes(n):
        curves = mixture(n, n_points=15, basis=small.BASIS, irregular=irregular).curves
        call = small.first_call(model, curves if irregular else with_gaps(curves, n - 40))
        assert irregular == (call.target.gaps is None)
        return str(jax.tree.map(np.shape, padding.padded(call)[1:]))

    assert shapes(50) == shapes(55) != shapes(60)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["shared t", "both weights", "few gaps"])
def test_masked_curves_reach_no_draw_and_add_nothing_to_a_score(name, monkeypatch):
    monkeypatch.setattr(thresholds, "CROWDED", 0)
    case, rng = (CASES | VARIANTS)[name], np.random.default_rng(0)
    N, drawn = case.n_curves, case.draw(rng, 1)
    sites = {site: value[0] for site, value in drawn.items()}
    target = with_data(target_of(case), [part[0] for part in case.reduce(drawn["y"])])
    chain = Chain(run(from_sites, sites), fixed_tuning(case))
    kernel, place = Keyed(Gibbs()), compilation.Placement("cpu")

    def result(seed, chain, target):
        key = np.array([0, seed], np.uint32)
        return place.run(kernel, key, chain, target, Control(np.int64(4)))

    filled, wide = padding.padded_chain(chain, N + 40), padding.padded_target(target, N + 40)
    z = np.hstack([chain.state.z, rng.dirichlet(np.ones(case.n_features) / 2, 40).T])
    elsewhere = filled._replace(state=filled.state._replace(z=z))
    first, second = (result(0, start, wide).sites for start in (filled, elsewhere))
    np.testing.assert_allclose(first["W"][0], second["W"][0], rtol=1e-6, atol=1e-8)

    plain, padded = (
        np.array([result(seed, *given).stats["score"].mean() for seed in range(200)])
        for given in ((chain, target), (filled, wide))
    )
    error = np.sqrt((plain.var() + padded.var()) / 200)
    assert abs(plain.mean() - padded.mean()) < PASS * error < 4  # a tenth for each masked curve
