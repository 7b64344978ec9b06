"""Placing programs, and what the process shares."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from cafmmm.sampling.runtime.compilation import Placement
from cafmmm.sampling.runtime.devices import if_present, one_blas_thread

pytestmark = pytest.mark.jax

MATRIX = np.array([[4.0, 1.0], [1.0, 1 + 2.0**-40]])


def root(matrix):
    return {"root": jax.numpy.linalg.cholesky(matrix)}


def test_a_device_that_is_absent_gives_way_to_the_nearest():
    assert [if_present(name) for name in ("cpu:0", "cpu:99", None)] == ["cpu:0", "cpu", None]
    placement = Placement("gpu:99")
    found = placement.run(root, placement.put(MATRIX))["root"]
    np.testing.assert_allclose(found, np.linalg.cholesky(MATRIX), rtol=1e-14)


def test_fits_that_overlap_give_blas_its_threads_back():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before = threads()
        first, second = one_blas_thread(), one_blas_thread()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == before


FORK = """
import multiprocessing, warnings
import numpy as np
from cafmmm.sampling.runtime.compilation import Placement

def work():
    return Placement("cpu").run(abs, np.ones(2))

warnings.simplefilter("ignore")
work()
with multiprocessing.get_context("fork").Pool(1) as pool:
    pool.apply_async(work).get(60)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_fork_after_jax_has_run_gives_an_error_that_names_the_fix():
    ended = subprocess.run([sys.executable, "-c", FORK], capture_output=True, text=True)
    assert "InputError: This process was forked" in ended.stderr and "'spawn'" in ended.stderr
