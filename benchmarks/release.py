"""This checkout beside an earlier one, each case in a cold process of its own.

    git worktree add ../earlier 19be3f6
    CAFMMM_DATA=folder python benchmarks/release.py ../earlier [CASE ...] [--patience 12]

A case is a name of `real_data.py`, `real` for all ten, or one of these:

    demo     the command
    warm     MIPDB, with this checkout's compiled programs kept from a first run
    choose   one to four features for MIPDB
    vectors  40 of the solvents' spectra as plain vectors of 200 variables, with three features
    N        so many curves of study 1: here in the pooled form, and earlier in the paper's

The earlier checkout is stopped once it has taken `--patience` times as long as this one, so its
time is then a lower bound. With 0 it is not run.
"""

import argparse
import json
import os
import runpy
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from statistics import median


def outcome(fit):
    diagnosis = fit.diagnose()
    return {"verdict": diagnosis.verdict, "ESS": diagnosis.min_ess}


def measured(case):
    if case == "demo":
        with tempfile.TemporaryDirectory() as folder, suppress(SystemExit):
            os.chdir(folder)
            sys.argv = ["cafmmm", "demo"]
            runpy.run_module("cafmmm", run_name="__main__")
        return {}
    from common import quiet, true_model
    from real_data import CASES, reader

    import cafmmm

    quiet()
    read, model = CASES.get(case, CASES["mipdb"])
    if case == "choose":
        return {"K": cafmmm.choose_n_features(model, read(), progress=False).recommended}
    if case.isdecimal():
        study = cafmmm.simulate.study1(2, int(case))
        if hasattr(model, "shrinkage"):
            return outcome(replace(true_model(study), n_eigen=0).fit(study.curves, progress=False))
        return outcome(true_model(study).fit(study.curves, max_sweeps=1200, progress=False))
    if case == "vectors":
        curves = reader("known_solvents")()
        curves = curves.select([i * len(curves) // 40 for i in range(40)])
        model = cafmmm.Model(n_features=3, basis=cafmmm.Identity())
        return outcome(model.fit(curves, progress=False))
    return outcome(model.fit(read(), progress=False))


def compare(earlier, case, patience):
    from common import in_cold_process, show

    here, command = Path(__file__).resolve().parents[1], (__file__, "--part", case)
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(1 + (case == "warm")):
            row = in_cold_process(*command, checkout=here, cache=folder * (case == "warm"))
    row = {"case": case} | row
    if patience:
        most = int(patience * row["CPU s"]) + 1
        other = in_cold_process(*command, checkout=Path(earlier).resolve(), most_seconds=most)
        other = other or {"verdict": "stopped", "CPU s": most}
        row |= {f"earlier {name}": value for name, value in other.items()}
        row["ratio"] = row["CPU s"] / other["CPU s"]
    show([row])
    return row


def archetypal_seconds():
    """Of the same MIPDB spectra, without the imports."""
    import numpy as np
    from common import mipdb
    from known_peers import PEERS, adjusted

    curves = mipdb()
    y = adjusted(curves.y.reshape(len(curves), -1), np.log(curves.covariates[["age"]].to_numpy()))
    began = time.process_time()
    PEERS["archetypal analysis"](y, 2, 0)
    return time.process_time() - began


if __name__ == "__main__":
    if sys.argv[1:2] == ["--part"]:
        row = measured(sys.argv[2]) | {"CPU s": time.process_time()}
        from common import peak_megabytes

        sys.exit(print(json.dumps(row | {"peak MB": peak_megabytes()})))
    from real_data import CASES

    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("earlier")
    parser.add_argument("cases", nargs="*", default=["demo", "warm", "choose", "real"])
    parser.add_argument("--patience", type=float, default=12)
    options = parser.parse_args()
    for name in options.cases:
        names = CASES if name == "real" else [name]
        rows = [compare(options.earlier, one, options.patience) for one in names]
        if name == "real" and options.patience:
            print(f"The median ratio is at most {median(row['ratio'] for row in rows):.3f}.\n")
    if {"mipdb", "real"} & set(options.cases):  # Last, as it starts threads, and cases fork.
        print(f"Archetypal analysis of MIPDB takes {archetypal_seconds():.2f} s.\n")
