"""From what any release stored to today's record. Saved fits and checkpoints both pass here."""

from typing import Any

import numpy as np

from cafmmm.sampling.runtime.record import Record, RunInfo

FORMAT_VERSION = 3


def migrate(groups: dict[str, dict[str, np.ndarray]], info: dict[str, Any]) -> Record:
    """The record of the stored `sites`, `stats` and `state`, and `info`.

    A parameter or a field that a file lacks takes its default in `State` or `RunInfo`, which must
    therefore mean what was done before it existed. Anything else needs a step here.
    """
    info = {"best_mode_ends" if name == "steered" else name: value for name, value in info.items()}
    return Record(groups["sites"], groups["stats"], groups["state"], RunInfo(**info))


def migrate_identity(stored: dict[str, Any], version: int, asked: dict[str, Any]) -> dict[str, Any]:
    """What identifies a checkpoint's run, in today's terms, next to the run that is `asked` for."""
    stored = {"shrinkage": None} | stored
    if version >= 2:
        return stored
    return stored | {
        "family": "gaussian",
        "noise": "common",
        "membership_formula": None,
        # A choice that is left open was made in warm-up, and the stored chains keep it.
        "shared_covariance": None if asked["shared_covariance"] is None else False,
        "priors": asked["priors"] | stored["priors"],  # those added since had no part in the run
    }


def earlier_form(calls: dict[str, np.ndarray], version: int) -> dict[str, Any]:
    """Format 2 kept the calls of a warm-up. That begins again, in the form that they show."""
    shared = any("state.shared_root" in (entry.dtype.names or ()) for entry in calls.values())
    return {"shared_covariance": shared} if version == 2 else {}
