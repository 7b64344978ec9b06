"""Compiled programs on disk, for a user who has given JAX no cache of its own."""

import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from cafmmm.sampling.runtime import cache
from cafmmm.sampling.runtime.compilation import Placement

pytestmark = pytest.mark.jax
posix = pytest.mark.skipif(os.name != "posix", reason="the rights of a folder are POSIX's")

MATRIX = np.array([[4.0, 1.0], [1.0, 1 + 2.0**-40]])
HIT = "/jax/compilation_cache/cache_hits"


def entries(folder):
    return sorted(folder.glob("jit_*-cache"))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shared = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", None)
    reset_cache()
    monkeypatch.setenv("CAFMMM_CACHE_DIR", str(tmp_path / "cache"))
    yield tmp_path / "cache"
    jax.config.update("jax_compilation_cache_dir", shared)
    reset_cache()


@pytest.fixture
def compiles():
    """Whether a function that this process has not seen must be compiled for a matrix."""
    events = []

    def run(matrix=MATRIX):
        events.clear()
        found = Placement("cpu").run(lambda one: jax.numpy.linalg.cholesky(one), matrix)
        np.testing.assert_allclose(found, np.linalg.cholesky(matrix), rtol=1e-14)
        return HIT not in events

    jax.monitoring.register_event_listener(listener := lambda event, **_: events.append(event))
    yield run
    jax.monitoring.unregister_event_listener(listener)


FIT = f"""
import collections, json, jax
from tests import small

events, before = collections.Counter(), dict(jax.config.values)
jax.monitoring.register_event_listener(lambda event, **_: events.update([event]))
fit = small.fit(model=small.cafmmm.Model("1", n_features=1, n_eigen=1, basis=small.BASIS), draws=10)
assert dict(jax.config.values) == before
written = events["/jax/compilation_cache/cache_misses"]
print(json.dumps([events["{HIT}"], written, fit.noise_variance().values.tolist()]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the default folder is Linux's")
def test_a_second_process_loads_every_program_of_a_fit_and_draws_the_same(tmp_path):
    own = ("JAX_COMPILATION_CACHE_DIR", "CAFMMM_CACHE_DIR")
    environment = {name: value for name, value in os.environ.items() if name not in own}

    def fit():
        ended = subprocess.run(
            [sys.executable, "-c", FIT],
            env=environment | {"XDG_CACHE_HOME": str(tmp_path)},
            cwd=Path(__file__).parents[3],
            capture_output=True,
            text=True,
        )
        assert ended.returncode == 0 and "cache" not in ended.stderr, ended.stderr
        return json.loads(ended.stdout)

    loaded, written, draws = fit()
    assert loaded == 0 and written == len(entries(tmp_path / "cafmmm")) > 0
    assert fit() == [written, 0, draws]


def test_a_program_is_kept_on_disk_and_no_setting_of_jax_changes(folder, compiles):
    before = dict(jax.config.values)
    assert [compiles(), compiles(), compiles(np.eye(3))] == [True, False, True]
    assert dict(jax.config.values) == before
    assert len(entries(folder)) == 2 and f"{folder}, with 2 programs" in cache.describe_cache()
    assert os.name != "posix" or folder.stat().st_mode & 0o077 == 0


def test_other_compiler_options_make_another_program(folder, compiles):
    compiles()
    before = jax.config.values["jax_optimization_level"]
    jax.config.update("jax_optimization_level", "O0")
    try:
        assert compiles()
    finally:
        jax.config.update("jax_optimization_level", before)


def test_a_cache_that_the_user_gives_jax_later_is_used_in_place_of_ours(folder, compiles):
    compiles()
    jax.config.update("jax_compilation_cache_dir", str(folder.with_name("theirs")))
    assert compiles() and folder.with_name("theirs").is_dir()


@posix
@pytest.mark.parametrize("mode", [0o770, 0o707, 0o1777, "another's"])
def test_a_folder_that_others_can_write_to_is_not_used(folder, compiles, monkeypatch, mode):
    compiles()
    if mode == "another's":
        monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    else:
        folder.chmod(mode)
    with pytest.warns(RuntimeWarning, match="others can write"):
        assert compiles() and compiles(np.eye(3))
    assert len(entries(folder)) == 1


@pytest.mark.parametrize("kept", [0, 0.5, 0.999])
def test_an_entry_whose_writing_fails_is_written_again(folder, compiles, monkeypatch, kept):
    write = Path.write_bytes

    def fill_the_disk(path, data):
        if not path.name.endswith("-cache"):
            return write(path, data)
        write(path, data[: int(kept * len(data))])
        raise OSError("No space left on device")

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="No space"):
        patch.setattr(Path, "write_bytes", fill_the_disk)
        compiles()
    assert len(entries(folder)) == 1
    assert [compiles(), compiles()] == [True, False]


def test_an_entry_that_is_damaged_later_is_not_run(folder, compiles):
    compiles()
    os.truncate(entries(folder)[0], 100)
    with pytest.warns(UserWarning, match="Error reading"):
        assert compiles()


def test_the_entry_unused_the_longest_makes_room_and_other_files_stay(
    folder, compiles, monkeypatch
):
    compiles()
    (first,) = entries(folder)
    (notes := folder / "notes.txt").write_text("mine")
    most = int(1.6 * first.stat().st_size)
    monkeypatch.setitem(cache._SETTINGS, "jax_compilation_cache_max_size", most)
    compiles(np.eye(3))
    assert notes.exists() and not first.exists() and not compiles(np.eye(3))


@pytest.mark.parametrize("place", ["off", "file/cache"])
def test_the_cache_may_be_off_or_unwritable(folder, compiles, monkeypatch, place):
    monkeypatch.chdir(folder.parent)
    (folder.parent / "file").touch()
    monkeypatch.setenv("CAFMMM_CACHE_DIR", place)
    assert compiles() and compiles()
    assert [path.name for path in folder.parent.iterdir()] == ["file"]
