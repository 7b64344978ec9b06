"""Chains search apart: one that lags searches again, and none is a copy of another."""

import numpy as np
import pytest

import cafmmm
from cafmmm.model.state import State
from cafmmm.sampling.runtime.engine import Engine
from cafmmm.sampling.runtime.tasks import Chain
from cafmmm.sampling.search.annealing import Candidate, search_apart
from cafmmm.sampling.search.memberships import bimodality, likeness
from cafmmm.sampling.thresholds import SEARCHES

STATE = State(*[np.zeros((2, 9, 11))] * len(State._fields))  # its margin is 26


class Scripted:
    """Its searches reach these scores, and the last one repeats."""

    def __init__(self, *scores):
        self.scores, self.runs = scores, 0

    def __call__(self):
        yield from ()
        self.runs += 1
        return Candidate(
            Chain(STATE, self), self.scores[min(self.runs, len(self.scores)) - 1], None
        )


@pytest.mark.parametrize(
    ("scripts", "scores", "runs"),
    [
        ([[0], [-20]], [0, -20], [1, 1]),
        ([[0], [-50, -90, -3]], [0, -3], [1, 3]),
        ([[0], [-50, -90]], [0, -50], [1, SEARCHES]),
        ([[0, 99], [-50, 100]], [99, 100], [2, 2]),
        ([[0], [-np.inf, -1]], [0, -1], [1, 2]),
    ],
)
def test_each_chain_keeps_the_best_of_its_own_searches(scripts, scores, runs):
    searches = [Scripted(*script) for script in scripts]
    found = Engine("cpu", False, 1).run(search_apart(searches))
    assert [one.log_likelihood for one in found] == scores
    assert [one.chain.tuning for one in found] == searches
    assert [search.runs for search in searches] == runs


def test_it_is_an_error_if_every_search_fails():
    with pytest.raises(cafmmm.SamplingError, match="Every start"):
        Engine("cpu", False, 1).run(search_apart([Scripted(-np.inf)]))


def test_only_bounded_spreads_have_less_bimodality_than_a_gaussian():
    rng, n = np.random.default_rng(0), 200_000
    two, flat, skewed = rng.integers(2, size=n), rng.uniform(size=n), rng.gamma(4, size=n)
    found = bimodality(np.c_[two, flat, rng.normal(size=n), skewed])
    np.testing.assert_allclose(found, [1, 1.8, 3, 3.5], rtol=0.03)


def test_likeness_ignores_labels_and_stretches_but_not_one_changed_feature():
    rng = np.random.default_rng(0)
    z = rng.dirichlet([1, 1, 1], 200)
    split = rng.uniform(size=200)
    changed = np.c_[z[:, 0], (1 - z[:, 0]) * split, (1 - z[:, 0]) * (1 - split)]
    first, moved, other = z, 0.1 + 0.7 * z[:, ::-1], changed
    assert likeness(first, moved) == pytest.approx(1)
    assert likeness(first, other) < 0.3


def mirrored_curves(n=100):
    """n curves and their mirror images. Each half has a uniform height, and z can follow either."""
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 12)
    heights = np.where(t < 0.5, *rng.uniform(-2, 2, (2, n, 1)))
    y = heights * np.cos(np.pi * t) ** 2 + 0.1 * rng.normal(size=(n, len(t)))
    return cafmmm.Curves.from_arrays(np.vstack([y, y[:, ::-1]]), t)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cafmmm.ConvergenceWarning")
def test_independent_chains_report_modes_that_are_equal_by_symmetry():
    model = cafmmm.Model(basis=cafmmm.BSpline(6), n_eigen=2)
    fit = model.fit(mirrored_curves(), chains=8, draws=200, progress=False)
    assert fit.diagnose().verdict == "several modes"
