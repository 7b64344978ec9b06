"""How often a default fit of simulated data finds the best mode, and converges.

    python benchmarks/modes.py [--data-sets 20 20] [--auto]

The mode counts as found if every chain alone has a membership RMSE of at most 0.05.
"""

import argparse
import time
from dataclasses import replace

import pandas as pd
from common import quiet, show, true_model

import cafmmm

STUDIES = {
    "K = 2 (study 1, scenario 2)": lambda seed: cafmmm.simulate.study1(2, 100, seed),
    "K = 3 (study 2)": lambda seed: cafmmm.simulate.study2(150, seed),
}


def outcome(study, auto):
    model = replace(true_model(study), n_eigen="auto") if auto else true_model(study)
    began = time.process_time()
    fit = model.fit(study.curves, progress=False)
    row = {"CPU s": time.process_time() - began, "sweeps": fit._posterior.record.info.sweeps}
    chains = [cafmmm.Fit(fit._posterior.of_chains([chain])) for chain in range(4)]
    worst = max(study.errors(chain)["membership_rmse"] for chain in chains)
    flags = {"usable": fit.diagnose().usable, "paper's form": fit.model.n_eigen > 0}
    return row | {"RMSE": worst, "verdict": fit.diagnose().verdict} | flags


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, nargs=2, default=[20, 20], help="of each study")
    parser.add_argument("--auto", action="store_true", help="choose M from the data")
    options, rows = parser.parse_args(), []
    quiet()
    for (name, simulate), count in zip(STUDIES.items(), options.data_sets, strict=True):
        if not count:
            continue
        outcomes = []
        for seed in range(count):
            outcomes.append(outcome(simulate(seed), options.auto))
            print(name, seed, outcomes[-1], flush=True)
        table = pd.DataFrame(outcomes)
        counts = {"of": len(table), "found": (table.RMSE <= 0.05).sum()}
        counts["converged"] = (table.pop("verdict") == "converged").sum()
        counts |= {flag: table.pop(flag).sum() for flag in ("usable", "paper's form")}
        rows.append({"data": name} | counts | table.median().add_prefix("median ").to_dict())
    show(rows)
