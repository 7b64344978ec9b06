"""JAX's persistent compilation cache, which points at our folder only while we compile."""

import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache
from platformdirs import user_cache_path

from cafmmm.data.atomic import check_writable
from cafmmm.errors import InputError
from cafmmm.sampling.runtime.devices import ProcessSetting

_SETTINGS = {
    "jax_compilation_cache_max_size": 2**30,
    "jax_persistent_cache_min_compile_time_secs": 0.0,  # the small programs add up
}
_FOLDER = "jax_compilation_cache_dir"  # If the user has set it, that serves in place of ours.
_ENTRIES = "jit_*-cache"


def cache_folder() -> Path | None:
    """Where programs are kept; None if caching is turned off or the folder cannot be used."""
    chosen = os.environ.get("CAFMMM_CACHE_DIR", "").strip()
    if chosen.lower() == "off" or not jax.config.values["jax_enable_compilation_cache"]:
        return None
    try:
        folder = Path(chosen or user_cache_path("cafmmm", appauthor=False, opinion=False))
        folder = folder.expanduser().resolve()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        check_writable(folder / "probe", overwrite=True)
    except (InputError, OSError, RuntimeError):  # RuntimeError: there is no home folder.
        return None
    status = folder.stat()
    if os.name == "posix" and (status.st_uid != os.geteuid() or status.st_mode & 0o022):
        warnings.warn(
            f"Compiled programs are not kept in {folder}, because others can write there and so "
            "could make you run their code. Set CAFMMM_CACHE_DIR to a folder that you own, and "
            "close it with `chmod go-w`.",
            RuntimeWarning,
            stacklevel=1,
        )
        return None
    return folder


def describe_cache() -> str:
    """Where programs are kept and how many there are, in words."""
    if own := jax.config.values[_FOLDER]:
        return f"JAX's own, in {own}"
    if (folder := cache_folder()) is None:
        return "off, or its folder cannot be used; CAFMMM_CACHE_DIR chooses another"
    sizes = [entry.stat().st_size for entry in folder.glob(_ENTRIES)]
    return f"{folder}, with {len(sizes)} programs in {sum(sizes) / 1e6:.0f} MB"


@contextmanager
def _in_our_folder() -> Iterator[None]:
    with ExitStack() as undo:
        if not jax.config.values[_FOLDER] and (folder := cache_folder()):
            # JAX dates an entry once it is whole, and never replaces one that was cut short.
            for entry in folder.glob(_ENTRIES):
                if not Path(str(entry).removesuffix("cache") + "atime").exists():
                    entry.unlink(missing_ok=True)
            undo.callback(reset_cache)  # or JAX would hold on to the folder
            for name, value in (_SETTINGS | {_FOLDER: str(folder)}).items():
                undo.callback(jax.config.update, name, jax.config.values[name])
                jax.config.update(name, value)
            reset_cache()
        yield


disk_cache = ProcessSetting(_in_our_folder)
