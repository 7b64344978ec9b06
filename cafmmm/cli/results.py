"""The files that a command writes: its own while it runs, and not mixed with an earlier run's."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from cafmmm.cli.console import say_written
from cafmmm.data.atomic import check_writable
from cafmmm.errors import InputError

# The first line of a table of bands or of stability, or of a netCDF file.
_A_RESULT = re.compile(rb",median,lower,upper|^.{0,3}subject,membership_|,agreement|^\x89HDF")


@contextmanager
def claimed(paths: Sequence[Path], overwrite: bool) -> Iterator[None]:
    """Refuse files that would be lost, keep other commands from them, and list them at the end."""
    with ExitStack() as held:
        for path in paths:
            check_writable(path, overwrite=True)
            for folder in reversed(path.parents):
                if not folder.exists():
                    folder.mkdir(exist_ok=True)
                    held.callback(_tidy, folder.rmdir)
            try:
                held.enter_context(FileLock(lock := path.with_name(f".{path.name}.lock"), 0))
                held.callback(_tidy, lock.unlink)
            except Timeout:
                raise InputError(
                    f"Another command is writing {path}. Wait for it, or choose another --out."
                ) from None
            except (OSError, NotImplementedError):
                pass  # Some shared file systems have no locks.
            check_writable(path, overwrite)
        yield
    if paths:
        say_written(paths)


def remove_earlier(folder: Path, *names: str) -> None:
    """Delete the optional results of a run that is replaced, but no user's file of such a name."""
    for path in filter(Path.is_file, (folder / name for name in names)):
        with path.open("rb") as file:
            ours = _A_RESULT.search(file.readline(10_000))
        if ours:
            path.unlink()


def _tidy(remove: Callable[[], None]) -> None:
    with suppress(OSError):  # The folder holds results, or the lock goes as it is released.
        remove()
