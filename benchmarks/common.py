"""What the benchmarks share: data, quiet fits, cold processes and Markdown tables."""

import json
import os
import resource
import signal
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import cafmmm


def data_file(name):
    """A real data set from the folder CAFMMM_DATA."""
    if "CAFMMM_DATA" not in os.environ:
        sys.exit(f"Set CAFMMM_DATA to the folder that holds {name}.")
    return Path(os.environ["CAFMMM_DATA"]) / name


def mipdb():
    """Resting EEG spectra between 6 and 14 Hz."""
    return cafmmm.read_curves(data_file("eeg_mipdb_eyes_closed.csv")).between(6, 14)


def true_model(study):
    """The model that generated a simulated study."""
    return cafmmm.Model(
        study.formula, n_features=study.n_features, n_eigen=study.n_eigen, basis=study.basis
    )


def quiet():
    """The benchmarks print verdicts themselves."""
    warnings.simplefilter("ignore", cafmmm.ConvergenceWarning)


def matched(z, truth):
    """The order of the columns of z that suits the truth best."""
    return linear_sum_assignment(((truth[:, :, None] - z[:, None]) ** 2).sum(0))[1]


def rmse(z, truth):
    return np.sqrt(np.mean((z - truth) ** 2))


def peak_megabytes():
    """This process's largest resident memory so far."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def in_cold_process(script, *arguments, checkout=None, cache="", most_seconds=None):
    """The JSON on the last line that a script prints, run with no compilation `cache` but that.

    With `checkout`, the script imports that folder's cafmmm. None if it is stopped for using
    `most_seconds` of processor time.
    """
    settings = {
        "JAX_ENABLE_COMPILATION_CACHE": str(bool(cache)),
        "CAFMMM_CACHE_DIR": cache or "off",
    }
    environment = os.environ | settings | ({"PYTHONPATH": str(checkout)} if checkout else {})
    limit = most_seconds and partial(resource.setrlimit, resource.RLIMIT_CPU, (most_seconds,) * 2)
    command = [sys.executable, script, *map(str, arguments)]
    output = subprocess.run(
        command, env=environment, stdout=subprocess.PIPE, text=True, preexec_fn=limit
    )
    if most_seconds and -output.returncode in (signal.SIGKILL, signal.SIGXCPU):
        return None
    output.check_returncode()
    return json.loads(output.stdout.splitlines()[-1])


def show(rows):
    """Print a DataFrame, or a list of dicts, as a Markdown table."""

    def text(value):
        if isinstance(value, float):
            return (
                "" if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 1e3 else f"{value:.4g}"
            )
        return str(value)

    table = pd.DataFrame(rows)
    lines = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    print("".join(f"| {' | '.join(map(text, line))} |\n" for line in lines), flush=True)
