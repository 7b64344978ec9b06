"""A batch's folder: `results.csv`, `jobs/KEY.json` for each finished job, and `fits/KEY.nc`."""

import json
from pathlib import Path
from typing import Any

from cafmmm.batch.worker import FAILED, Outcome
from cafmmm.data.atomic import atomic_path, check_writable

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
        if (self.folder / self._fit(key)).is_file():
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

    def _row(self, key: str) -> Path:
        return self.folder / "jobs" / f"{key}.json"

    def _fit(self, key: str) -> str:
        return f"fits/{key}.nc"
