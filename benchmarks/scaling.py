"""How cost grows with the data, and how vectorising and repeated fits behave.

python benchmarks/scaling.py [sweeps] [vectorized] [memory] [large]
"""

import gc
import os
import sys
import time
from pathlib import Path

import numpy as np
from common import peak_megabytes, quiet, show, true_model

import cafmmm
from cafmmm.data.problem import Problem
from cafmmm.model.state import Variant
from cafmmm.sampling.hamiltonian.adaptation import no_leapfrog, retune
from cafmmm.sampling.kernels.gibbs import Gibbs
from cafmmm.sampling.runtime.engine import Engine
from cafmmm.sampling.runtime.tasks import Call, Chain, Control, new_key
from cafmmm.sampling.search.factor_analysis import FactorAnalysis
from cafmmm.sampling.search.starts import start
from cafmmm.sampling.target import Target


def make_job(n_curves=100, rounds=8, **options):
    """A call of the default kernel on data shaped like study 1, with trajectories of 12 steps."""
    study = cafmmm.simulate.mixture(n_curves, n_eigen=3, basis=cafmmm.BSpline(8), **options)
    target = Target.build(Problem.build(study.curves, "x1", None, study.basis), cafmmm.Priors())
    rng = np.random.default_rng(0)
    state = start(rng, target.data, FactorAnalysis.fit(target.data), 2, 3, 0, Variant())
    chain = Chain(state, retune(no_leapfrog(state), state, target, []))
    return Call(Gibbs(), new_key(rng), chain, target, Control(np.int64(rounds)))


def fastest(cases, clock):
    """The least seconds per sweep of each (engine, calls), taking turns so that noise hits all."""

    def task(calls):
        yield calls

    times = {name: [] for name in cases}
    for _ in range(5):  # the first turn compiles
        for name, (engine, calls) in cases.items():
            began = clock()
            engine.run(task(calls))
            times[name].append((clock() - began) / sum(call.sweeps for call in calls))
    return {name: min(values) for name, values in times.items()}


def sweeps():
    calls = {
        "100 curves, 25 points": make_job(),
        "100 curves, 250 points": make_job(n_points=250),
        "100 curves, irregular grids": make_job(irregular=True),
        "1,000 curves": make_job(1000, 2),
        "10,000 curves": make_job(10_000, 1),
    }
    engine = Engine("cpu", False, 1)
    times = fastest({name: (engine, [call]) for name, call in calls.items()}, time.process_time)
    show([{"data": name, "ms per sweep": 1000 * seconds} for name, seconds in times.items()])


def vectorized():
    calls = [make_job(rounds=4, seed=seed) for seed in range(8)]
    cases = {"a thread for each core": False, "vectorised": True}
    times = fastest({k: (Engine(None, v, 8), calls) for k, v in cases.items()}, time.perf_counter)
    show([{"8 chains": name, "ms per sweep": 1000 * seconds} for name, seconds in times.items()])


def memory():
    rows = []
    for seed in range(20):
        study = cafmmm.simulate.study1(2, 100, seed)
        true_model(study).fit(study.curves, chains=2, draws=100, progress=False)
        gc.collect()
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        rows.append({"fits": seed + 1, "resident MB": pages * os.sysconf("SC_PAGE_SIZE") / 1e6})
    show([rows[i] for i in (0, 4, 9, 14, 19)])


def large():
    study, began = cafmmm.simulate.study1(2, 10_000), time.process_time()
    fit = true_model(study).fit(study.curves, progress=False)
    row = {"CPU s": time.process_time() - began, "peak MB": peak_megabytes()}
    mixed = fit.diagnose()
    row["sweeps"] = fit._posterior.record.info.sweeps
    row |= {"verdict": mixed.verdict, "R-hat": mixed.max_rhat, "ESS": mixed.min_ess}
    show([row | study.errors(fit).to_dict()])


if __name__ == "__main__":
    quiet()
    parts = {part.__name__: part for part in (sweeps, vectorized, memory, large)}
    for name in sys.argv[1:] or parts:
        parts[name]()
