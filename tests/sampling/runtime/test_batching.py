"""Which calls share a run of a vectorised program, and how wide it is."""

from dataclasses import dataclass

import numpy as np

from cafmmm.sampling.runtime import engine
from cafmmm.sampling.runtime.engine import batches, width
from cafmmm.sampling.runtime.tasks import Call, Chain, Control, Result


@dataclass(frozen=True)
class Echo:
    """Reports how many leapfrog steps it was told to take."""

    sweeps_per_round = cost = 1

    def __call__(self, key, chain, target, control):
        return Result(chain, {}, {"steps": chain.tuning["n_steps"], "rounds": control.rounds})


def call(rounds=1, steps=36, size=1):
    chain = Chain(np.zeros(size), {"n_steps": np.int64(steps)})
    return Call(Echo(), np.zeros(2, np.uint32), chain, None, Control(np.int64(rounds)))


def run(calls, lanes):
    def task():
        return (yield calls)

    return engine.Engine("cpu:0", True, lanes).run(task())


def test_like_goes_with_like():
    calls = [call(steps=steps) for steps in (12, 100, 13, 90, 14)]
    assert list(batches(dict(enumerate(calls)), 2)) == [[1, 3], [4, 2], [0]]


def test_lanes_use_the_steps_they_would_wait_for_and_keep_their_own_tuning():
    steps = [12, 0, 40, 36]
    results = run([call(steps=n) for n in steps], 4)
    assert [result.stats["steps"] for result in results] == [40, 0, 40, 40]
    assert [result.chain.tuning["n_steps"] for result in results] == steps


def test_each_shape_gets_a_program_of_its_own_width(monkeypatch):
    executable, widths = engine.executable, []
    monkeypatch.setattr(engine, "executable", lambda s: (widths.append(s.lanes), executable(s))[1])
    calls = [call(rounds, size=1 + (rounds > 6)) for rounds in range(1, 9)]
    assert [result.stats["rounds"] for result in run(calls, 16)] == list(range(1, 9))
    assert widths == [16, 4]


def test_a_program_has_few_widths():
    assert [width(n, 64, 2) for n in (500, 33, 32, 9, 8, 1)] == [128, 128, 32, 32, 8, 8]
    assert width(1, 4, 1) == 4
