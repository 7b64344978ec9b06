"""From grids to jobs, each named by a hash of all that its result depends on."""

import hashlib
import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import product
from typing import Any

import numpy as np

import cafmmm
from cafmmm.api.model import Model
from cafmmm.config.batch import Factorial
from cafmmm.data.curves import Curves
from cafmmm.errors import InputError
from cafmmm.model.inputs import padded_grids, padded_size
from cafmmm.simulate import Study, eeg_study, study1, study2

Labels = dict[str, Any]
LABELS = ("grid", "data", "scenario", "n_curves", "replicate", "formula", "features", "seed")


@dataclass(frozen=True, eq=False)
class Job:
    """One fit. It carries its data, so a worker needs no file.

    Attributes:
        study: the truth, if the curves are simulated.
        sampling: arguments of `Model.fit`, but for the seed.
        together: the most jobs of its kind that may share one call of `Model.fit_many`; None
            leaves it to the device.
    """

    curves: Curves
    study: Study | None
    model: "Model"
    sampling: dict[str, Any]
    seed: int
    criteria: bool
    together: int | None

    @cached_property
    def fingerprint(self) -> str:
        """That of the curves."""
        return self.curves.fingerprint()

    @cached_property
    def key(self) -> str:
        """Equal for two jobs only if data, settings and release are."""
        data = [self.fingerprint, self.curves.covariates.to_dict("split")]
        results = [self.criteria, self.study is not None, cafmmm.__version__]
        content = json.dumps([data, self._settings, self.seed, results])
        return hashlib.sha256(content.encode()).hexdigest()[:16]

    @cached_property
    def kind(self) -> tuple[Any, ...]:
        """Equal for jobs with one model and data of nearly one size, which share programs."""
        grids = {grid.tobytes() for grid in np.split(self.curves.t, self.curves.offsets[1:-1])}
        longest = int(np.diff(self.curves.offsets).max())
        shape = padded_size(len(self.curves)), longest, padded_grids(len(grids))
        return shape, self._settings, self.together or 0

    @property
    def _settings(self) -> str:
        return repr([vars(self.model), sorted(self.sampling.items())])


def plan(grids: list[Factorial]) -> list[tuple[Labels, Job | InputError]]:
    """Each row of the results table, with its job or the reason that it has none."""
    rows: list[tuple[Labels, Job | InputError]] = []
    for number, grid in enumerate(grids, 1):
        sampling = grid.sampling()
        for data_labels, make in _data_sets(grid):
            data = cache(make)
            for formula, k, seed in product(grid.formula, grid.features, grid.seed):
                labels = dict(data_labels, grid=number, formula=formula, features=k, seed=seed)
                try:
                    job = _job(grid, data(), formula, k, seed, sampling)
                    labels.update(n_curves=len(job.curves), features=int(job.model.n_features))
                    rows.append((labels, job))
                except InputError as error:
                    rows.append((labels, error))
    return rows


def grouped(jobs: list[Job], capacity: Callable[[Job], int], workers: int) -> list[list[Job]]:
    """Jobs in the groups that are fitted at once, equal shapes next to each other.

    Args:
        capacity: how many jobs like this one may share a group.
        workers: where `together` is left open, there are groups for so many.
    """
    kinds: dict[Any, list[Job]] = {}
    for job in jobs:
        kinds.setdefault(job.kind, []).append(job)
    groups = []
    for _, alike in sorted(kinds.items()):
        most = alike[0].together or math.ceil(len(jobs) / workers)
        size = min(most, capacity(alike[0])) if min(most, len(alike)) > 1 else 1
        # Groups of one size share a program, and a small last group would take as long as a full.
        size = math.ceil(len(alike) / math.ceil(len(alike) / size))
        groups += [alike[first : first + size] for first in range(0, len(alike), size)]
    return groups


def halves(jobs: list[Job]) -> list[list[Job]]:
    """A group that failed as a whole, in two."""
    return [jobs[: len(jobs) // 2], jobs[len(jobs) // 2 :]]


def _data_sets(grid: Factorial) -> Iterator[tuple[Labels, Callable[[], Curves | Study]]]:
    for path in grid.data or ():
        yield {"data": str(path)}, partial(grid.read, path)
    if grid.simulate is None:
        return
    make: Any = {"study1": study1, "study2": study2, "eeg": eeg_study}[grid.simulate]
    axes = {name: values for name in ("scenario", "n_curves") if (values := getattr(grid, name))}
    for *values, replicate in product(*axes.values(), range(grid.replicates)):
        chosen = dict(zip(axes, values, strict=True))
        labels = {"data": f"simulated {grid.simulate}", **chosen, "replicate": replicate}
        yield labels, partial(make, **chosen, seed=replicate)


def _job(
    grid: Factorial, data: Curves | Study, formula: str, k: int, seed: int, sampling: dict[str, Any]
) -> Job:
    study, curves = (data, data.curves) if isinstance(data, Study) else (None, data)
    curves = grid.complete(curves, grid.formulas(formula))
    model = grid.build_model(curves, formula, k)
    if study and grid.true_basis:
        n_eigen = study.n_eigen if grid.eigen is None else grid.eigen
        model = replace(model, basis=study.basis, n_eigen=n_eigen)
    return Job(curves, study, model, sampling, seed, grid.criteria, grid.together)
