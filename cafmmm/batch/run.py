"""Running a batch, and its table of results."""

import os
import sys
import time
from collections.abc import Callable, Generator, Mapping
from contextlib import closing, nullcontext, suppress
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.batch import cluster
from cafmmm.batch.jobs import LABELS, Job, Labels, grouped, plan
from cafmmm.batch.store import Store
from cafmmm.batch.worker import BY_CURVE, Outcome, capacity, failure, run_group
from cafmmm.config.batch import RunOptions, load_batch
from cafmmm.data.tables import write_table
from cafmmm.errors import InputError

_SECONDS_BETWEEN_TABLES = 5
_ALWAYS = ("usable", "headline", "verdict", "max_rhat", "min_ess", "n_eigen", "sweeps", "seconds")
_LAST = ("fit", "error")
_WHOLE = ("scenario", "n_curves", "replicate", "n_eigen", "sweeps")


def run_batch(
    config: str | os.PathLike[str] | Mapping[str, Any], *, client: Any = None, **options: Any
) -> pd.DataFrame:
    """Fit every job of a config that an earlier run has not finished.

    A job that fails has the verdict "failed" and its reason in `error`, and runs again next time.

    Args:
        config: a TOML file, or its keys as a dict.
        client: a `distributed.Client` to run on. It is left open.
        options: keys that override the config's, such as `out`, `workers` or `max_sweeps`.

    Returns:
        One row for each job, in the order of the config; also written to `results.csv` in `out`,
        or beside it if that is locked. `attrs["path"]` names the file.

    Example:
        >>> config = {"simulate": "eeg", "formula": "log(age)", "draws": 100}
        >>> table = cafmmm.run_batch(config, out="runs/eeg", progress=False)
        >>> len(table)
        1
    """
    flags = {name: value for name, value in options.items() if value is not None}
    run, folder, grids = load_batch(config, flags)
    if client is not None and (
        not hasattr(client, "submit") or {"workers", "scheduler"} & set(flags)
    ):
        raise InputError("client takes a distributed.Client, in place of workers or scheduler.")
    store = Store(folder, run.keep_fits)
    rows = plan(grids)
    jobs = {job.key: (labels, job) for labels, job in rows if isinstance(job, Job)}
    results = {key: row for key in jobs if (row := store.finished(key))}
    remaining = [job for key, (_, job) in jobs.items() if key not in results]

    def say(text: str) -> None:
        if run.progress:
            print(text, file=sys.stderr, flush=True)

    say(f"{len(jobs) - len(results)} jobs to run and {len(results)} finished earlier, in {folder}")
    written = time.monotonic()
    try:
        with closing(_outcomes(remaining, run, client, say)) as outcomes:
            for outcome in outcomes:
                row = results[outcome.key] = store.add(outcome)
                say(f"[{len(results)}/{len(jobs)}] {describe(jobs[outcome.key][0] | row)}")
                if time.monotonic() - written > _SECONDS_BETWEEN_TABLES:
                    with suppress(OSError):  # It is locked for now; the rows are in `jobs`.
                        write_table(results_table(rows, results), store.table)
                    written = time.monotonic()
    finally:
        table = results_table(rows, results)
        table.attrs["path"] = str(store.write_table(table))
    return table


def describe(row: Mapping[str, Any]) -> str:
    """One line on a job and what became of it."""
    known = {name: value for name, value in row.items() if pd.isna(value) is False}
    settings = ", ".join(f"{name} {known[name]}" for name in LABELS[2:] if name in known)
    detail = known["error"] if "error" in known else f"{known['seconds']:.0f} s"
    return f"{known['data']}, {settings}: {known['verdict']} ({detail})"


def _outcomes(
    jobs: list[Job], run: RunOptions, client: Any, say: Callable[[str], None]
) -> Generator[Outcome, None, None]:
    if not jobs or (client is None and not run.workers and not run.scheduler):
        for group in grouped(jobs, capacity, 1):
            yield from run_group(group, run.keep_fits)
        return
    devices = {job.sampling["device"] for job in jobs}
    own = nullcontext(client) if client else cluster.connect(run.workers, run.scheduler, devices)
    with own as connected:
        workers = len(connected.nthreads())
        if not workers:
            say("The cluster has no workers yet. Waiting for the first.")
        groups = grouped(
            jobs, lambda job: cluster.submit(connected, capacity, job).result(), workers or 1
        )
        yield from cluster.run_on(connected, groups, run.keep_fits)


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
