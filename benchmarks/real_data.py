"""Default fits of real data with several seeds: verdicts, and how well the seeds agree.

    CAFMMM_DATA=folder python benchmarks/real_data.py [NAME ...] [--seeds 0 1 2] [--keep FOLDER]

`usable` is that of the diagnosis, after `stability` for the first seed. Agreement is the lowest
correlation, between two seeds, of posterior mean memberships in a feature, in the best mode. With
--keep, a fit that is in the folder is not made again.
"""

import argparse
import time
from itertools import combinations
from pathlib import Path

import numpy as np
from common import data_file, mipdb, quiet, show

from cafmmm import Fourier, Model, load, read_curves


def reader(name, **options):
    return lambda: read_curves(data_file(f"{name}.csv"), **options)


CASES = {
    "mipdb": (mipdb, Model("log(age)")),
    "dti_cca": (reader("dti_cca"), Model("case")),
    "dti_rcst": (reader("dti_rcst"), Model("case")),
    "mipdb_alpha_t8": (reader("eeg_mipdb_alpha_t8"), Model("log(age)")),
    "children": (reader("eeg_children_eyes_closed"), Model("group")),
    "children_as_saved": (reader("eeg_children_as_saved", id=["ID", "hem"]), Model()),
    "cd4": (reader("cd4_long"), Model()),
    "temperature": (reader("canadian_temperature"), Model("latitude", basis=Fourier())),
    "activity": (reader("chf_activity_surface_long"), Model("age")),
    "phoneme": (reader("phoneme"), Model(n_features=3)),
}


def fitted(name, seed, keep):
    """A default fit and its processor seconds."""
    path = keep and keep / f"{name}_{seed}.nc"
    if path and path.exists():
        return load(path), float(path.with_suffix(".seconds").read_text())
    (read, model), began = CASES[name], time.process_time()
    fit = model.fit(read(), seed=seed, progress=False)
    seconds = time.process_time() - began
    if path:
        path.with_suffix(".seconds").write_text(str(seconds))
        fit.save(path)
    return fit, seconds


def rows_of(name, seeds, keep):
    rows, memberships = [], []
    for seed in seeds:
        fit, seconds = fitted(name, seed, keep)
        refits = fit.stability(progress=False)["agreement"] if seed == seeds[0] else [np.nan]
        found, z, info = fit.diagnose(), fit.mode(0).memberships(), fit._posterior.record.info
        rows.append(
            {"data": name, "seed": seed, "M": fit.model.n_eigen, "shrinkage": info.shrinkage}
            | {"sweeps": info.sweeps, "CPU s": seconds, "verdict": found.verdict}
            | {"R-hat": found.max_rhat, "ESS": found.min_ess, "support": found.support}
            | {"stability": np.median(refits), "usable": found.usable}
        )
        memberships.append(z.mean(("chain", "draw")).to_numpy().T)
    pairs = [pair for two in combinations(memberships, 2) for pair in zip(*two, strict=True)]
    agreement = min((np.corrcoef(*pair)[0, 1] for pair in pairs), default=np.nan)
    return [row | {"agreement": agreement} for row in rows]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(CASES)}")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--keep", type=Path, help="a folder for the fits")
    options = parser.parse_args()
    quiet()
    for name in options.names or CASES:
        show(rows_of(name, options.seeds, options.keep))
