"""A run's latest record, on disk as plain arrays with no pickles."""

import json
import os
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from cafmmm.data.atomic import atomic_path, check_writable
from cafmmm.errors import InputError
from cafmmm.sampling.runtime.record import (
    FORMAT_VERSION,
    Record,
    earlier_form,
    migrate,
    migrate_identity,
)

_GROUPS = ("sites", "stats", "state")
_DAMAGE = (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile)


def stored_run(path: str | os.PathLike[str]) -> dict[str, Any]:
    """What identifies the run of a checkpoint, as JSON; nothing if there is no such file."""
    try:
        with Path(path).open("rb") as file:
            return json.loads(str(np.lib.npyio.NpzFile(file, allow_pickle=False)["header"]))["run"]
    except _DAMAGE:
        return {}


class Checkpoint:
    """A file that belongs to one run.

    Args:
        identity: JSON values that decide the draws, by the name that a refusal should use.
    """

    def __init__(self, path: str | os.PathLike[str], identity: dict[str, Any]) -> None:
        self._path, self._identity = Path(path), json.loads(json.dumps(identity))
        check_writable(self._path, overwrite=True)

    def write(self, record: Record) -> None:
        """Replace the file, whole or not at all."""
        header = {"cafmmm_checkpoint": FORMAT_VERSION, "run": self._identity}
        header["info"] = asdict(record.info)
        arrays = {f"{g}.{k}": v for g in _GROUPS for k, v in getattr(record, g).items()}
        with atomic_path(self._path) as temporary, temporary.open("wb") as file:
            np.savez(file, header=np.array(json.dumps(header)), **arrays)

    def read(self) -> Record | dict[str, Any]:
        """The record, or failing one the settings that the file fixes. Another run's is refused."""
        if not self._path.exists():
            return {}
        advice = "Delete that file to start afresh, or choose another checkpoint= (another --out)."
        try:
            with self._path.open("rb") as file:
                arrays = dict(np.lib.npyio.NpzFile(file, allow_pickle=False))
            header = json.loads(str(arrays.pop("header")))
            version, stored, info = header["cafmmm_checkpoint"], header["run"], header["info"]
        except _DAMAGE:
            raise InputError(f"{self._path} is not a whole cafmmm checkpoint. {advice}") from None
        if version > FORMAT_VERSION:
            raise InputError(f"{self._path} was written by a newer cafmmm. Upgrade to resume it.")
        stored = migrate_identity(stored, version, self._identity)
        changed = [name for name, value in self._identity.items() if stored.get(name) != value]
        if changed:
            raise InputError(
                f"{self._path} is the checkpoint of a run with other {', '.join(changed)}. {advice}"
            )
        if info is None:
            return earlier_form(arrays, version)
        groups = {
            group: {k.partition(".")[2]: v for k, v in arrays.items() if k.startswith(f"{group}.")}
            for group in _GROUPS
        }
        return migrate(groups, info)
