"""Running jobs. What goes in and what comes out can both cross a network."""

import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cafmmm.api.fit import Fit
from cafmmm.batch.jobs import Job, halves
from cafmmm.data.limits import LIMITS
from cafmmm.errors import ConvergenceWarning, InputError, SamplingError

FAILED = "failed"
BY_CURVE = "elpd_loo_by_curve"  # kept with a job, so that jobs can be compared without their fits
_MOST_TOGETHER = 64  # unless asked for: an interruption loses a whole group


@dataclass(frozen=True)
class Outcome:
    """What became of the job `key`: its row of results as JSON values, and its saved fit."""

    key: str
    row: dict[str, Any]
    fit: bytes | None = None


def failure(error: BaseException) -> dict[str, Any]:
    """The results of a job that failed."""
    expected = isinstance(error, InputError | SamplingError)
    return {
        "verdict": FAILED,
        "error": str(error) if expected else f"{type(error).__name__}: {error}",
    }


def capacity(job: Job) -> int:
    """How many jobs like this one fit in the memory of its device here, and of this process."""
    from cafmmm.api.fitting import Fitting
    from cafmmm.sampling.runtime.devices import find_devices, free_bytes
    from cafmmm.sampling.runtime.driver import estimated_bytes

    try:
        room = [free_bytes(device) or 0 for device in find_devices(job.sampling["device"])]
        if not all(room):  # a CPU, which gains nothing from groups
            return job.together or 1
        names = ("chains", "draws", "max_sweeps", "sampler", "tempering")
        run = Fitting(*job.model._posed(job.curves, job.seed, *map(job.sampling.get, names))).run
        needed = estimated_bytes(run.target, run.settings)
    except InputError:  # Each job will say so in its row.
        return 1
    fitting = int(min(sum(room), LIMITS["memory_bytes"][1]) // needed)
    return max(1, min(fitting, job.together or _MOST_TOGETHER))


def run_group(jobs: list[Job], keep_fits: bool) -> list[Outcome]:
    """Fit jobs of one kind. Only an interruption is raised; any failure becomes an outcome."""
    try:
        started = time.perf_counter()
        fits = _fit(jobs)
        seconds = (time.perf_counter() - started) / len(jobs)
        return [_outcome(*pair, seconds, keep_fits) for pair in zip(jobs, fits, strict=True)]
    except Exception as error:
        if len(jobs) == 1:
            return [Outcome(jobs[0].key, failure(error))]
    # Half may fit in memory, and one bad data set must not fail the others.
    return [outcome for half in halves(jobs) for outcome in run_group(half, keep_fits)]


def _fit(jobs: list[Job]) -> list[Fit]:
    model, arguments = jobs[0].model, jobs[0].sampling
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The verdict is in the table.
        if len(jobs) == 1:
            fits = [model.fit(jobs[0].curves, seed=jobs[0].seed, progress=False, **arguments)]
        else:
            curves, seeds = [job.curves for job in jobs], [job.seed for job in jobs]
            fits = model.fit_many(curves, seeds=seeds, progress=False, **arguments)
    if any(fit._posterior.record.info.stopped == "interrupted" for fit in fits):
        raise KeyboardInterrupt
    return fits


def _outcome(job: Job, fit: Fit, seconds: float, keep_fit: bool) -> Outcome:
    diagnosis, posterior = fit.diagnose(), fit._posterior
    row = {
        "usable": diagnosis.usable,
        "headline": diagnosis.headline,
        "verdict": diagnosis.verdict,
        "max_rhat": float(diagnosis.max_rhat),
        "min_ess": float(diagnosis.min_ess),
        "n_eigen": int(posterior.n_eigen),
        "sweeps": int(posterior.record.info.sweeps),
        "seconds": round(seconds, 2),
    }
    if job.study and job.study.n_features == posterior.n_features:
        row |= job.study.errors(fit).to_dict()
    if job.criteria:
        row |= fit.criteria().astype(float).to_dict()
        row[BY_CURVE] = fit.pointwise()["elpd_loo"].tolist()
    if not keep_fit:
        return Outcome(job.key, row)
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := Path(folder) / "fit.nc")
        return Outcome(job.key, row, path.read_bytes())
