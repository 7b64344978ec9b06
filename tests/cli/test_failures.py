"""Ctrl-C, a lack of memory and a full disk each end in one line and the right status."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import cafmmm
from tests.synthetic import synthetic_posterior

# Ctrl-C arrives when a module is first looked for.
WHILE_LOADING = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)

class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt as interruption:
                raise {error}

sys.meta_path.insert(0, Finder())
from cafmmm.cli import main
main()
"""
# The thread stands for XLA's, which compiles on after Ctrl-C and which an exit would wait for.
WHILE_COMPILING = """
import threading, cafmmm
from cafmmm.cli import main

def fit(*_, **__):
    threading.Thread(target=threading.Event().wait).start()
    raise KeyboardInterrupt

cafmmm.Model.fit = fit
main()
"""


@pytest.mark.parametrize(
    "program",
    [
        pytest.param(WHILE_LOADING.format(module="typer", error="interruption"), id="start-up"),
        pytest.param(WHILE_LOADING.format(module="pandas", error="ImportError"), id="a library"),
        pytest.param(WHILE_COMPILING, id="compiling"),
    ],
)
def test_ctrl_c_is_one_line(program, request):
    environment = os.environ | {"PYTHONPATH": str(request.config.rootpath)}
    line = [sys.executable, "-c", program, "fit", "spectra.csv"]
    done = subprocess.run(line, env=environment, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (130, "Interrupted.\n")


@pytest.mark.parametrize("library", [np, jnp])
def test_a_lack_of_memory_is_one_line(command, sampler, library):
    sampler.after = lambda fit: np.asarray(library.ones((2**28, 2**28)))
    done = command("fit", "spectra.csv")
    assert done.status == 1 and done.err.count("\n") == 1 and "not enough memory" in done.err


def test_a_failed_write_names_its_file(command, sampler, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_text", full)
    done = command("fit", "spectra.csv")
    assert done.status == 1 and "No space left" in done.err and "memberships.csv" in done.err


@pytest.mark.parametrize("unit", [1e200, 1e-200])
def test_values_whose_squares_do_not_exist_are_refused(command, sampler, unit):
    frame = pd.read_csv("spectra.csv")
    frame.assign(y=frame["y"] * unit).to_csv("extreme.csv", index=False)
    done = command("fit", "extreme.csv")
    assert done.status == 2 and done.err.count("\n") == 1 and "Change their unit" in done.err
    frame.assign(y=frame["y"] * unit**0.7).to_csv("extreme.csv", index=False)
    assert command("fit", "extreme.csv").status == 0


ON_A_SMALL_DISK = """
import resource, cafmmm
from cafmmm.cli import main

whole = cafmmm.Fit.to_arviz
cafmmm.Fit.to_arviz = lambda fit, **_: whole(fit, log_likelihood=False)
cafmmm.Fit.report = lambda *_, **__: None
resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
main()
"""


@pytest.mark.skipif(os.name != "posix", reason="limits the size of files")
def test_a_failed_write_of_netcdf_is_one_line(request):
    cafmmm.Fit(synthetic_posterior()).save("fit.nc")
    environment = os.environ | {"PYTHONPATH": str(request.config.rootpath)}
    line = [sys.executable, "-c", ON_A_SMALL_DISK, "report", "fit.nc", "--arviz"]
    done = subprocess.run(line, env=environment, capture_output=True, text=True)
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "arviz.nc" in done.stderr


def test_the_advice_for_a_damaged_checkpoint_suits_the_command(command):
    Path("run").mkdir()
    Path("run/fit.checkpoint").write_text("half")
    done = command("fit", "spectra.csv")
    assert done.status == 2 and "Delete that file" in done.err and "--out" in done.err
