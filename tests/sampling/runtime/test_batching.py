"""Which calls share a run of a vectorised program, and how wide it is."""

from dataclasses import dataclass

import numpy as np

from cafmmm.sampling.runtime import engine
from cafmmm.sampling.runtime.engine import width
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


def test_like_goes_with_like(monkeypatch):
    run_batch, batches = engine.run_batch, []

    def noted(signature, batch):
        batches.append([int(one.control.rounds) for one in batch])
        return run_batch(signature, batch)

    monkeypatch.setattr(engine, "run_batch", noted)
    results = run([call(rounds, steps=10 * rounds) for rounds in (1, 7, 2, 6, 3)], 2)
    assert batches == [[1, 2], [3, 6], [7]]
    assert [result.stats["steps"] for result in results] == [10, 70, 20, 60, 30]


def test_each_shape_gets_a_program_of_its_own_width(monkeypatch):
    executable, widths = engine.executable, []
    monkeypatch.setattr(engine, "executable", lambda s: (widths.append(s.lanes), executable(s))[1])
    calls = [call(rounds, size=1 + (rounds > 6)) for rounds in range(1, 9)]
    assert [result.stats["rounds"] for result in run(calls, 16)] == list(range(1, 9))
    assert widths == [16, 4]


def test_a_program_has_few_widths():
    assert [width(n, 64, 2) for n in (500, 33, 32, 9, 8, 1)] == [128, 128, 32, 32, 8, 8]
    assert width(1, 4, 1) == 4
