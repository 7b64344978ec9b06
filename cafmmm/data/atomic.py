"""Writes that either complete or leave the earlier file as it was."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cafmmm.errors import InputError


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary sibling of `path`, with its suffix, that replaces it if the block succeeds.

    Missing folders are made. On any failure the temporary file is removed.
    """
    target = Path(path).expanduser().resolve()
    _require_ordinary(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(4)}.tmp{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:  # It would name the temporary file, or none.
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        temporary.unlink(missing_ok=True)
    with suppress(OSError):  # Not every system can open or sync a folder.
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def check_writable(path: str | os.PathLike[str], overwrite: bool) -> None:
    """Refuse, before any long work, a file that cannot be written or would be lost."""
    target = Path(path).expanduser()
    try:
        _require_ordinary(path)
        if target.exists() and not overwrite:
            raise InputError(
                f"{path} already exists. Choose another name, or replace it with overwrite=True "
                "(--overwrite on the command line)."
            )
        folder = next(parent for parent in target.resolve().parents if parent.exists())
        # Not `tempfile`, which on Windows takes a refusal for a name in use and tries on for ever.
        probe = folder / f".{secrets.token_hex(8)}.tmp"
        try:
            probe.write_bytes(b"0")
        finally:
            probe.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error


def _require_ordinary(path: str | os.PathLike[str]) -> None:
    if (target := Path(path).expanduser()).exists() and not target.is_file():
        raise InputError(f"Cannot write {path}: it is not an ordinary file. Give a file name.")
