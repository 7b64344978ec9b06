"""The driver's schedule, on a stand-in kernel that numbers its sweeps."""

from types import SimpleNamespace

import numpy as np
import pytest

from cafmmm import SamplingError
from cafmmm.model.state import State
from cafmmm.sampling.kernels.default_round import SWEEPS
from cafmmm.sampling.runtime import driver
from cafmmm.sampling.runtime.stopping import Judgement
from cafmmm.sampling.runtime.tasks import CHUNK, Chain, result_of
from cafmmm.sampling.settings import Settings


def run(
    monkeypatch,
    converged,
    *,
    max_sweeps,
    broken_at=np.inf,
    ess=300,
    record=None,
    scores=(0, 0),
    several_modes=False,
):
    """Every record of chains whose sigma² is the number of the sweep, and alpha their score."""
    shapes = [(2, 2, 3), (2, 5), (1, 5), (), (2,), (2, 1), (2, 1, 1, 3), (2, 1, 1), (2, 1), (2, 1)]
    start = State(*map(np.zeros, shapes))

    def prepare(target, settings):
        return [Chain(start._replace(alpha=np.full(2, float(s))), {}) for s in scores], {}
        yield

    def advance(call):
        states = State(*(np.zeros((CHUNK, *shape)) for shape in shapes))
        sweeps = call.chain.state.sigma2 + np.arange(1, CHUNK + 1) * call.sweeps / CHUNK
        sigma2 = np.where(sweeps < broken_at, sweeps, np.nan)
        alpha = states.alpha + call.chain.state.alpha
        return result_of(states._replace(sigma2=sigma2, alpha=alpha), {}, {"score": alpha[:, 0]})

    def check(record):
        return Judgement(converged(record), ess, several_modes)

    monkeypatch.setitem(driver._WARM_UPS, "gibbs", prepare)
    records, settings = [], Settings(2, 1, 0, 2, None, max_sweeps, "gibbs", None)
    target = SimpleNamespace(common_grid=True, shrunk=lambda *_: target)
    going = driver.Run(target, settings, check, record, {}, records.append)
    task = going.task()
    try:
        calls = next(task)
        while True:
            calls = task.send(list(map(advance, calls)))
    except StopIteration as finished:
        return [*records, finished.value]


def test_a_long_run_keeps_few_evenly_spaced_late_draws(monkeypatch):
    records = run(monkeypatch, lambda record: False, max_sweeps=200_000)
    last, sweeps = records[-1], records[-1].sites["sigma2"][0]
    assert last.info.stopped == "budget"
    assert 200_000 <= last.info.sweeps == sweeps[-1] < 210_000
    assert max(record.n_draws for record in records) == 1000
    assert set(np.diff(sweeps)) == {last.info.thin}
    assert 0.1 < sweeps[0] / sweeps[-1] < 0.4


def test_it_stops_at_the_first_check_that_passes(monkeypatch):
    checked = []

    def converged(record):
        checked.append(record.n_draws)
        return len(checked) == 3

    last = run(monkeypatch, converged, max_sweeps=10**6)[-1]
    assert (last.info.stopped, last.n_draws) == ("converged", checked[-1])
    assert checked == sorted(set(checked))


def test_resuming_from_any_record_ends_the_same(monkeypatch):
    records = run(monkeypatch, lambda record: False, max_sweeps=15_000)
    for record in records[:-1:3]:
        last = run(monkeypatch, lambda record: False, max_sweeps=15_000, record=record)[-1]
        np.testing.assert_array_equal(last.sites["sigma2"], records[-1].sites["sigma2"])


def test_chains_that_mix_too_slowly_stop_early_unless_the_budget_was_chosen(monkeypatch):
    info = run(monkeypatch, lambda record: False, max_sweeps=None, ess=30)[-1].info
    assert info.stopped == "stuck"
    assert 0.2 <= info.sweeps / info.max_sweeps < 0.3
    info = run(monkeypatch, lambda record: False, max_sweeps=10_000, ess=30)[-1].info
    assert info.stopped == "budget"
    assert run(monkeypatch, lambda record: False, max_sweeps=None)[-1].info.stopped == "budget"


def test_a_state_that_is_not_finite_stops_the_run(monkeypatch):
    with pytest.raises(SamplingError, match="Chain 0 reached values of sigma2"):
        run(monkeypatch, lambda record: False, max_sweeps=10_000, broken_at=700)


def test_chains_keep_their_own_modes_and_the_best_ends_the_run(monkeypatch):
    options = {"max_sweeps": 10**5, "scores": (-100, 0), "several_modes": True}
    last = run(monkeypatch, lambda record: True, **options)[-1]
    assert (last.info.stopped, last.stats["score"][:, 0].tolist()) == ("best mode", [-100, 0])
    assert last.sites["sigma2"].min() == SWEEPS
