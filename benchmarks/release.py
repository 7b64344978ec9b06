"""This checkout beside an earlier one, each case in a cold process of its own.

    git worktree add ../earlier 19be3f6
    CAFMMM_DATA=folder python benchmarks/release.py ../earlier [demo mipdb choose study1 large]

Any name of `real_data.py` is a case too. `choose` fits one to four features to MIPDB, and
`study1` counts only the time after warm-up.
"""

import json
import os
import runpy
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

BEGAN = time.perf_counter()


def outcome(fit):
    diagnosis = fit.diagnose()
    z = fit.mode(0).memberships().mean(("chain", "draw"))[:300, 0]
    return {"verdict": diagnosis.verdict, "ESS": diagnosis.min_ess, "z": z.to_numpy().tolist()}


def measured(case):
    from common import peak_megabytes, quiet, true_model
    from real_data import CASES

    import cafmmm

    quiet()
    if case == "demo":
        with tempfile.TemporaryDirectory() as folder, suppress(SystemExit):
            os.chdir(folder)
            sys.argv = ["cafmmm", "demo"]
            runpy.run_module("cafmmm", run_name="__main__")
        row = {}
    elif case == "choose":
        read, model = CASES["mipdb"]
        row = {"K": cafmmm.choose_n_features(model, read(), progress=False).recommended}
    elif case == "large":
        study = cafmmm.simulate.study1(2, 10_000)
        row = outcome(true_model(study).fit(study.curves, progress=False))
    else:
        read, model = CASES[case]
        row = outcome(model.fit(read(), progress=False))
    spent = {"seconds": time.perf_counter() - BEGAN, "CPU s": time.process_time()}
    return row | spent | {"peak MB": peak_megabytes()}


def compare(earlier, case):
    import numpy as np
    from common import in_cold_process, show

    checkouts = {"earlier": Path(earlier).resolve(), "this": Path(__file__).resolve().parents[1]}
    rows = []
    for at in checkouts.values():
        # Timing the sampler alone reaches into the package, so each checkout uses its own script.
        own = (at / "benchmarks/speed.py", "--part", "mixing", "gibbs")
        command = own if case == "study1" else (__file__, "--part", case)
        rows.append(in_cold_process(*command, checkout=at))
    ratios = {k: rows[1][k] / v for k, v in rows[0].items() if isinstance(v, float)}
    if "z" in rows[0]:
        ratios["correlation of memberships"] = np.corrcoef([row.pop("z") for row in rows])[0, 1]
    names = [*checkouts, "ratio"]
    show([{case: name} | row for name, row in zip(names, [*rows, ratios], strict=True)])


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if sys.argv[1] == "--part":
        print(json.dumps(measured(sys.argv[2])))
    else:
        for name in sys.argv[2:] or ["demo", "mipdb", "study1", "large"]:
            compare(sys.argv[1], name)
