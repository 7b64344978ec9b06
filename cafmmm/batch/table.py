"""The table of a batch's results."""

from typing import Any

import numpy as np
import pandas as pd

from cafmmm.batch.jobs import LABELS, Job, Labels
from cafmmm.batch.worker import BY_CURVE, failure
from cafmmm.errors import InputError

_ALWAYS = ("usable", "headline", "verdict", "max_rhat", "min_ess", "n_eigen", "sweeps", "seconds")
_LAST = ("fit", "error")
_WHOLE = ("scenario", "n_curves", "replicate", "n_eigen", "sweeps")


def results_table(
    planned: list[tuple[Labels, Job | InputError]], results: dict[str, dict[str, Any]]
) -> pd.DataFrame:
    """One row for each planned job, with its `results` by key, whatever order they came in."""
    rows: list[dict[str, Any]] = []
    rivals: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
    for labels, job in planned:
        if not isinstance(job, Job):
            rows.append(labels | failure(job))
            continue
        rows.append(row := labels | results.get(job.key, {"verdict": "not run"}))
        if BY_CURVE in row:
            rivals.setdefault((labels["grid"], job.fingerprint, job.seed), []).append(row)
    for same_curves in rivals.values():
        _add_differences(same_curves)
    table = pd.DataFrame(rows)
    first = [name for name in LABELS if name in table] + list(_ALWAYS)
    middle = [name for name in table if name not in (*first, BY_CURVE, *_LAST)]
    table = table.reindex(columns=[*first, *middle, *_LAST])
    return table.astype({name: "Int64" for name in _WHOLE if name in table})


def _add_differences(rows: list[dict[str, Any]]) -> None:
    """`elpd_diff` and `se_diff` from the best of some fits of the same curves, as in `compare`."""
    best = max(rows, key=lambda row: row["elpd_loo"])[BY_CURVE]
    for row in rows:
        parts = np.subtract(row[BY_CURVE], best)
        row.update(elpd_diff=parts.sum(), se_diff=np.sqrt(len(parts) * parts.var(ddof=1)))
