"""A batch's folder: `results.csv`, `jobs/KEY.json` for each finished job, and `fits/KEY.nc`."""

import json
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import pandas as pd

from cafmmm.batch.worker import FAILED, Outcome
from cafmmm.data.atomic import atomic_path, check_writable
from cafmmm.data.tables import write_table

FORMAT_VERSION = 1


class Store:
    """The results of finished jobs, by key. Only the process that runs the batch writes here."""

    def __init__(self, folder: Path, keep_fits: bool) -> None:
        self.folder, self.keep_fits = folder, keep_fits
        self.table = folder / "results.csv"
        # The table is rebuilt from the jobs, but a table with no jobs beside it is someone else's.
        check_writable(self.table, overwrite=(folder / "jobs").is_dir())
        for name in ("jobs", "fits"):
            check_writable(folder / name / "probe", overwrite=True)
        (folder / "jobs").mkdir(parents=True, exist_ok=True)

    def finished(self, key: str) -> dict[str, Any] | None:
        """A job's results, or None if it is new, it failed, or its files are not whole."""
        try:
            stored = json.loads(self._row(key).read_text(encoding="utf-8"))
            row = dict(stored["results"]) if stored["version"] == FORMAT_VERSION else None
        except (OSError, ValueError, KeyError, TypeError):
            return None
        if row is None or "verdict" not in row:
            return None
        with suppress(OSError), h5py.File(self.folder / self._fit(key), locking=False):
            # HDF5 notes a file's length at its start, and so refuses one that was cut short.
            return row | {"fit": self._fit(key)}
        return None if self.keep_fits else row

    def add(self, outcome: Outcome) -> dict[str, Any]:
        """Keep an outcome and return its results. The row goes last, as it marks the job done."""
        if outcome.row["verdict"] == FAILED:
            return outcome.row
        if outcome.fit is not None:
            with atomic_path(self.folder / self._fit(outcome.key)) as temporary:
                temporary.write_bytes(outcome.fit)
        with atomic_path(self._row(outcome.key)) as temporary:
            stored = {"version": FORMAT_VERSION, "results": outcome.row}
            temporary.write_text(json.dumps(stored), encoding="utf-8")
        return self.finished(outcome.key) or outcome.row

    def write_table(self, table: pd.DataFrame) -> Path:
        """Write the table, and say where: under a spare name if `results.csv` is locked."""
        try:
            write_table(table, self.table)
        except OSError as error:  # On Windows a spreadsheet locks the file that it shows.
            for spare in (self.folder / f"results-{number}.csv" for number in range(2, 10)):
                with suppress(OSError):
                    write_table(table, spare)
                    warnings.warn(
                        f"{self.table} is out of date, as it could not be replaced "
                        f"({error.strerror}). The whole table is in {spare.name}. Close the "
                        "program that has it open and run the batch again, which refits nothing.",
                        stacklevel=3,
                    )
                    return spare
            raise
        return self.table

    def _row(self, key: str) -> Path:
        return self.folder / "jobs" / f"{key}.json"

    def _fit(self, key: str) -> str:
        return f"fits/{key}.nc"
