"""Revising a trajectory's tuning from the draws of a run."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import cafmmm
from cafmmm.model.likelihood import collapse, inner_products
from cafmmm.sampling.runtime import stopping, tasks
from cafmmm.sampling.search.curvewise import best_scores
from cafmmm.sampling.target import Target
from tests import small

pytestmark = pytest.mark.filterwarnings("ignore::cafmmm.ConvergenceWarning")


@pytest.fixture(scope="module")
def posterior():
    return small.fit(draws=50)._posterior


def test_the_hosts_scores_are_those_of_the_likelihood(posterior):
    state = tasks.unpack(posterior.record, 0).state
    data = Target.build(posterior.problem, posterior.priors).data
    with jax.enable_x64(True):
        expected = collapse(data, inner_products(data, state.W, 1 / state.sigma2), state.z).scores()
    np.testing.assert_allclose(best_scores(state, data)[0], expected, atol=1e-8)


def test_a_long_run_recovers_from_masses_that_reject_every_trajectory(posterior, monkeypatch):
    monkeypatch.setattr(stopping, "most_draws", lambda size: 100)
    state = dict(posterior.record.state)
    state["tuning_information"] = state["tuning_information"] / 100
    spoiled = replace(posterior, record=replace(posterior.record, state=state))

    def acceptance(**options):
        longer = cafmmm.Fit(spoiled).extend(progress=False, **options)
        return longer._posterior.record.stats["accept_trajectory"][:, -25:].mean()

    assert acceptance(draws=100) < 0.05
    assert 0.6 < acceptance(max_sweeps=900) < 0.95
