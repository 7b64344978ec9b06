"""The config of a batch: where it runs, and its grids of jobs."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import model_validator

from cafmmm.config import base
from cafmmm.config.base import Count, Many, Options, Place, Whole, option
from cafmmm.config.model import Formula, ModelOptions, SamplerOptions
from cafmmm.config.reading import ReadingOptions
from cafmmm.errors import InputError
from cafmmm.sampling.settings import USUAL_FEATURES

# The keys that choose the data sets of each simulated study.
_STUDY_KEYS = {"study1": {"scenario", "n_curves"}, "study2": {"n_curves"}, "eeg": set()}


class RunOptions(Options):
    """Where a batch runs and what it keeps. No job's result depends on these."""

    out: Place | None = option(None, "Folder of results; runs/<config name> by default.", "DIR")
    workers: Count | None = option(None, "Start this many Dask workers on this machine.", "N")
    scheduler: str | None = option(None, "Use the Dask scheduler at this address.", "ADDRESS")
    keep_fits: bool = option(True, "Save each job's fit.")
    progress: bool = option(True, "Print a line for each job.")


class Factorial(SamplerOptions, ModelOptions, ReadingOptions):
    """Every combination of some data sets, formulas, numbers of features and seeds."""

    data: Many[Place] | None = None
    simulate: Literal["study1", "study2", "eeg"] | None = None
    scenario: Many[Literal[1, 2, 3]] | None = None
    n_curves: Many[Count] | None = None
    replicates: Count = option(1, "Simulated data sets of each kind.", "N")
    true_basis: bool = False
    formula: Many[Formula] = ["1"]
    features: Many[Count] = [USUAL_FEATURES]
    seed: Many[Whole] = [0]
    criteria: bool = option(False, "Compute the information criteria and LOO of each fit.")
    together: Count | None = option(
        None, "Most data sets in one program; by default 1 on a CPU, and what a GPU holds.", "N"
    )

    @model_validator(mode="after")
    def _one_kind_of_data(self) -> Self:
        if (self.data is None) == (self.simulate is None):
            raise ValueError("A grid needs either data (files) or simulate (a study), not both.")
        unused = {"scenario", "n_curves"} - _STUDY_KEYS.get(self.simulate or "", set())
        unused |= (
            set(ReadingOptions.model_fields) if self.simulate else {"replicates", "true_basis"}
        )
        if stray := sorted(unused & self.model_fields_set):
            kind = f"simulate = {self.simulate!r}" if self.simulate else "data from files"
            raise ValueError(f"{stray[0]} does not apply to {kind}. Remove it from that grid.")
        if self.simulate == "study1" and not (self.scenario and self.n_curves):
            raise ValueError("simulate = 'study1' needs scenario and n_curves.")
        if self.true_basis and self.build_basis(1):
            raise ValueError("true_basis replaces the other basis keys. Remove one or the other.")
        self.build_priors()
        return self


def load_batch(
    config: str | os.PathLike[str] | Mapping[str, Any], flags: Mapping[str, Any]
) -> tuple[RunOptions, Path, list[Factorial]]:
    """The run's options, folder and grids, from a TOML file or its keys; `flags` override both.

    Keys outside any [[grid]] table are defaults for each, or are the only grid.
    """
    if isinstance(config, Mapping):
        source, path = "the config", Path("batch")
        keys = base.without_version(config, source)
    elif isinstance(config, str | os.PathLike):
        source, path = str(config), Path(config).expanduser()
        keys = base.read_toml(path)
    else:
        raise InputError(f"config must be a TOML file or a dict, not {type(config).__name__}.")
    known = [*RunOptions.model_fields, *Factorial.model_fields]
    base.check_keys(flags, known, "the arguments")
    base.check_keys(keys, [*known, "grid"], source)
    tables = keys.pop("grid", [{}])
    if not (tables and isinstance(tables, list) and all(isinstance(t, dict) for t in tables)):
        raise InputError(f"grid in {source} should be one or more tables, each under [[grid]].")

    def part(values: Mapping[str, Any], options: type[Options]) -> dict[str, Any]:
        return {name: value for name, value in values.items() if name in options.model_fields}

    run = RunOptions.parse(part(keys, RunOptions), part(flags, RunOptions), source, path.parent)
    grids = []
    for number, table in enumerate(tables, 1):
        if misplaced := part(table, RunOptions):
            raise InputError(f"Move {next(iter(misplaced))} above the first [[grid]] of {source}.")
        where = f"grid {number} of {source}" if len(tables) > 1 else source
        merged = base.without_rivals(part(keys, Factorial), table) | table
        grids.append(Factorial.parse(merged, part(flags, Factorial), where, path.parent))
    return run, run.out or Path("runs") / path.stem, grids
