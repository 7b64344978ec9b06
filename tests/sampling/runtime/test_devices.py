"""The vectorised and multi-device paths, on virtual CPU devices."""

import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest

from cafmmm.data.problem import Problem
from cafmmm.model.priors import Priors
from cafmmm.model.state import Variant
from cafmmm.sampling.hamiltonian.adaptation import no_leapfrog
from cafmmm.sampling.kernels.gibbs import Gibbs
from cafmmm.sampling.runtime.engine import Keyed
from cafmmm.sampling.runtime.tasks import Chain, Control
from cafmmm.sampling.search.factor_analysis import FactorAnalysis
from cafmmm.sampling.search.starts import start
from cafmmm.sampling.target import Target
from tests import small

VECTORISED = """
import sys, warnings
import jax
from cafmmm.sampling.runtime import engine
from tests import small

warnings.simplefilter("ignore")
executable, used = engine.executable, set()
engine.executable = lambda s: (used.add((len(s.devices), s.lanes)), executable(s))[1]
data_sets = [small.study(seed).curves for seed in (0, 1)]
fits = small.MODEL.fit_many(data_sets, chains=3, draws=200, vectorize=True, progress=False)
assert used == {(2, 6)}, used
for seed, fit in enumerate(fits):
    fit.save(f"{sys.argv[1]}/{seed}.nc")
"""


@pytest.mark.slow
def test_data_sets_vectorised_over_two_devices_agree_with_fits_one_by_one(tmp_path):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run([sys.executable, "-c", VECTORISED, tmp_path], env=environment, check=True)
    for seed in (0, 1):
        stacked = small.cafmmm.load(tmp_path / f"{seed}.nc")
        alone = small.fit(small.study(seed).curves, chains=3, draws=200)
        # Rounding differs between the programs and grows along a chain, so compare distributions.
        for quantity in ("memberships", "means", "noise_variance"):
            first, second = (getattr(fit, quantity)() for fit in (stacked, alone))
            draws = ("chain", "draw")
            gap = (first.mean(draws) - second.mean(draws)) / (second.std(draws) + 1e-4)
            assert float(np.sqrt((gap**2).mean())) < 0.35, quantity


def job_of():
    curves = small.cafmmm.simulate.mixture(20, basis=small.BASIS).curves
    target = Target.build(Problem.build(curves, "x1", None, small.BASIS), Priors())
    factors = FactorAnalysis.fit(target.data)
    state = start(np.random.default_rng(0), target.data, factors, 2, 2, 0, Variant())
    return np.zeros(2, np.uint32), Chain(state, no_leapfrog(state)), target, Control(np.int64(1))


def test_a_threaded_chain_makes_no_batched_lapack_call():
    """Those wait for XLA's thread pool, which deadlocks when chains occupy all its threads."""
    with jax.enable_x64(True):
        text = jax.jit(Keyed(Gibbs())).lower(*job_of()).as_text()
    operands = re.findall(r"custom_call @lapack.*?: \(tensor<([\dx]+)xf64>", text)
    assert operands and all(shape.count("x") == 1 for shape in operands)
