"""Vectorised batches: on a GPU beside the CPU, and what can be measured without one.

python benchmarks/devices.py               # fits a minute on the CPU and on any card
python benchmarks/devices.py program [M]   # compiled for an A100; needs the extra cuda-check
python benchmarks/devices.py batch [FITS]  # run on the CPU
"""

import os
import sys
import time
from collections import Counter
from unittest.mock import patch

if len(sys.argv) > 1:
    os.environ.setdefault("JAX_PLATFORMS", "cpu")

import jax
from common import quiet, show, true_model
from launches import count

import cafmmm
from cafmmm.api.fitting import Fitting
from cafmmm.sampling.padding import padded
from cafmmm.sampling.runtime import compilation, engine
from cafmmm.sampling.runtime.driver import estimated_bytes
from cafmmm.sampling.runtime.tasks import CHUNK

CHAINS, LANES, STEPS = 4, 32, 36


def study(seed=0):
    """The paper's first simulation, with one covariate and 100 curves."""
    return cafmmm.simulate.study1(2, 100, seed)


def fits_a_minute(n_fits=16):
    """Fits of study 1 on the CPU's threads and in a card's lanes: first cold, then compiled."""
    curves, rows = [study(seed).curves for seed in range(n_fits)], []
    for device in {one.platform: one for one in (*jax.devices("cpu"), jax.devices()[0])}.values():
        rows.append(row := {"device": device.device_kind})
        for state in ("cold", "compiled"):
            began = time.perf_counter()
            fits = true_model(study()).fit_many(curves, device=device.platform, progress=False)
            row[f"fits a minute, {state}"] = 60 * n_fits / (time.perf_counter() - began)
        row["converged"] = sum(fit.diagnose().verdict == "converged" for fit in fits)
    show(rows)


def program(n_eigen=3):
    """Kernels, returns to the host and memory."""
    import a100

    model = cafmmm.Model(study().formula, n_eigen=n_eigen, basis=study().basis)
    settings = model._settings(0, CHAINS, None, None, "gibbs", None)
    run = Fitting(model._problem(study().curves), model._priors, settings).run
    call = padded(next(run.task())[0])
    kernel = engine.Keyed(call.kernel)
    signature = compilation.Signature.of(kernel, call[1:], a100.cards(), LANES)
    compiled = compilation.lower(signature).compile(a100.QUICKLY)
    one, two = (count(compiled.as_text(), [(n,), (STEPS + 1,)]) for n in (1, 2))
    sizes = compiled.memory_analysis()
    used = sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes
    row = {f"{name} a round": (two[name] - one[name]) // CHUNK for name in one}
    row["MB a fit"] = used / 1e6 * CHAINS / LANES
    show([row | {"MB set aside": estimated_bytes(run.target, settings) / 1e6}])


def batch(n_fits=8):
    """How much of the lanes' leapfrog work is used, and how much of the time is the host's."""
    steps, seconds = Counter(), Counter()

    def timed(name, function):
        def call(*arguments):
            began = time.process_time()
            result = function(*arguments)
            seconds[name] += time.process_time() - began
            return result

        return call

    def run_batch(signature, batch, run=engine.run_batch):
        rounds = [int(call.control.rounds) for call in batch]
        own = [int(call.chain.tuning.get("n_steps", 0)) for call in batch]
        steps["run"] += signature.lanes * max(rounds) * max(own)
        steps["taken"] += sum(rounds) * max(own)
        steps["asked"] += sum(a * b for a, b in zip(rounds, own, strict=True))
        return run(signature, batch)

    curves = [study(seed).curves for seed in range(n_fits)]
    with patch.multiple(
        engine,
        run_batch=run_batch,
        execute=timed("device", engine.execute),
        executable=timed("compiling", engine.executable),
    ):
        fit_many = true_model(study()).fit_many
        fits = timed("all", lambda: fit_many(curves, vectorize=True, progress=False))()
    running = seconds["all"] - seconds["compiling"]
    row = {
        "converged": f"{sum(fit.diagnose().verdict == 'converged' for fit in fits)} of {n_fits}",
        "leapfrog work used": f"{steps['taken'] / steps['run']:.0%}",
        "asked for": f"{steps['asked'] / steps['run']:.0%}",
        "host work": f"{1 - seconds['device'] / running:.1%}",
        "seconds a fit": running / n_fits,
        "seconds compiling": seconds["compiling"],
    }
    show([row])


if __name__ == "__main__":
    quiet()
    name, *numbers = sys.argv[1:] or ["fits_a_minute"]
    if name not in ("fits_a_minute", "program", "batch"):
        sys.exit(__doc__)
    globals()[name](*map(int, numbers))
