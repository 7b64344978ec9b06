"""A run survives being interrupted or killed, and a checkpoint belongs to one run."""

import errno
import json
import signal
import subprocess
import sys

import numpy as np
import pytest

import cafmmm
from cafmmm.sampling.runtime import checkpoint, engine
from tests import small

OPTIONS = {"draws": None, "max_sweeps": 2000}

# The process kills itself at the given write of its checkpoint, after or halfway through it.
KILLED = f"""
import os, signal, sys
import numpy as np
from cafmmm.api import fitting
from tests import small

path, moment, halfway = sys.argv[1], int(sys.argv[2]), sys.argv[3] == "halfway"
savez, writes = np.savez, []

def dying(file, **arrays):
    writes.append('state.W' in arrays)
    if sum(writes) == moment + 1:
        if halfway:
            file.write(b"PK")
            file.flush()
        os.kill(os.getpid(), signal.SIGKILL)
    savez(file, **arrays)

np.savez, fitting._CHECKPOINT_SECONDS, fitting._WRITE_SHARE = dying, 0, float("inf")
small.fit(checkpoint=path, **{OPTIONS})
"""


@pytest.fixture(scope="module")
def whole():
    return small.fit(**OPTIONS)


def interrupt_at(monkeypatch, when):
    run_calls = engine.Engine._run_calls
    sampled = []

    def interrupted(self, calls, pool):
        if when(len(sampled)):
            raise KeyboardInterrupt
        return run_calls(self, calls, pool)

    monkeypatch.setattr(engine.Engine, "_run_calls", interrupted)
    reached = cafmmm.api.fitting.Fitting._reached
    monkeypatch.setattr(
        cafmmm.api.fitting.Fitting,
        "_reached",
        lambda self, record: (sampled.append(1), reached(self, record)),
    )


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_run_killed_at_three_moments_ends_with_the_same_draws(whole, tmp_path):
    path, reached = tmp_path / "run.npz", []
    # Straight after warm-up, in the middle of a write, and past the first convergence check.
    for moment, how in [(1, "before"), (3, "halfway"), (8, "before")]:
        process = subprocess.run([sys.executable, "-c", KILLED, path, str(moment), how])
        assert process.returncode == -signal.SIGKILL
        reached.append(checkpoint.Checkpoint(path, {}).read().n_draws)
    assert reached == [0, 75, 275]
    small.assert_same_draws(small.fit(checkpoint=path, **OPTIONS), whole)


def test_ctrl_c_returns_the_draws_so_far_and_can_be_resumed(whole, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        interrupt_at(patch, lambda records: records == 3)
        part = small.fit(checkpoint=tmp_path / "run.npz", **OPTIONS)
    np.testing.assert_array_equal(small.sites(part)["z"], small.sites(whole)["z"][:, :50])
    assert any("interrupted" in note for note in part.diagnose().notes)
    small.assert_same_draws(small.fit(checkpoint=tmp_path / "run.npz", **OPTIONS), whole)


def test_an_earlier_release_warms_up_again_in_the_form_that_it_had(tmp_path):
    path, model = tmp_path / "run.npz", cafmmm.Model("x1", basis=small.BASIS)
    assert small.fit(model=model, checkpoint=path).model.n_eigen == 0
    header = {"cafmmm_checkpoint": 2, "run": checkpoint.stored_run(path), "info": None}
    call = np.zeros((), [("state.shared_root", float)])
    np.savez(path, header=np.array(json.dumps(header)), digest=call)
    again = small.fit(model=model, checkpoint=path)
    assert again.model.shared_covariance is True and again.model.n_eigen > 0
    assert any("began again" in note for note in again.diagnose().notes)


def test_ctrl_c_before_any_draw_is_passed_on(whole, monkeypatch):
    interrupt_at(monkeypatch, lambda records: True)
    with pytest.raises(KeyboardInterrupt):
        small.fit()


def test_the_checkpoint_of_another_run_is_refused_and_kept(tmp_path):
    path, curves = tmp_path / "run.npz", small.study().curves
    small.fit(checkpoint=path)
    before = path.read_bytes()
    shuffled = {"x1": curves.covariates["x1"].to_numpy()[::-1]}
    others = {
        "seed": {"seed": 1},
        "curves": {"curves": small.study(1).curves},
        "covariates": {
            "curves": cafmmm.Curves(curves.ids, curves.t, curves.y, curves.offsets, shuffled)
        },
        "n_eigen": {"model": cafmmm.Model("x1", n_eigen=1, basis=small.BASIS)},
    }
    for name, options in others.items():
        with pytest.raises(cafmmm.InputError, match=f"other .*{name}"):
            small.fit(checkpoint=path, **options)
    assert path.read_bytes() == before


@pytest.mark.parametrize("keep", [0, 10, 5000])
def test_a_truncated_checkpoint_is_refused(tmp_path, keep):
    path = tmp_path / "run.npz"
    small.fit(checkpoint=path)
    path.write_bytes(path.read_bytes()[:keep])
    with pytest.raises(cafmmm.InputError, match="not a whole cafmmm checkpoint"):
        small.fit(checkpoint=path)


def test_a_newer_checkpoint_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "FORMAT_VERSION", 99)
        small.fit(checkpoint=tmp_path / "run.npz")
    with pytest.raises(cafmmm.InputError, match="newer"):
        small.fit(checkpoint=tmp_path / "run.npz")


def test_a_full_disk_costs_neither_the_checkpoint_nor_the_run(tmp_path, monkeypatch):
    path = tmp_path / "run.npz"
    first = small.fit(checkpoint=path)
    before = path.read_bytes()

    def full(file, **arrays):
        file.write(b"PK")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savez", full)
    with pytest.warns(RuntimeWarning, match="No space left"):
        small.assert_same_draws(small.fit(checkpoint=path), first)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [before]
