"""Memberships against the truth: default fits beside three quick methods.

    CAFMMM_DATA=folder python benchmarks/known.py [NAME ...] [--seeds 0 1 2] [--known]

Errors are root mean squares under the best matching of features, averaged over the seeds. A seed
draws a blend afresh, and seeds each method. With --known, the purest curve of each feature and the
first six others are given, and the rest are scored beside least squares on the same curves.
"""

import argparse
import time

import numpy as np
import pandas as pd
from common import matched, quiet, rmse, show
from known_peers import PEERS, adjusted, least_squares
from known_sets import BLENDS, PUBLISHED

from cafmmm import Curves, Model

SETS = PUBLISHED | BLENDS
ON_FACE = 0.001  # a true share of exactly 0 is held by an interval that comes this near


def timed(function, *arguments, **options):
    began = time.process_time()
    return function(*arguments, **options), time.process_time() - began


def scored(model, curves, truth, seed, rows=slice(None)):
    fit, seconds = timed(model.fit, curves, seed=seed, progress=False)
    z = fit.memberships().to_numpy().reshape(-1, *truth.shape)[:, rows]
    z, truth = z if model.known else z[..., matched(z.mean(0), truth)], truth[rows]
    low, high = np.quantile(z, [0.025, 0.975], axis=0)
    diagnosis = fit.diagnose()
    return {
        "average": rmse(truth.mean(0), truth),
        "cafmmm": rmse(z.mean(0), truth),
        "coverage": np.mean((low - ON_FACE <= truth) & (truth <= high + ON_FACE)),
        "shrinkage": float(fit.model.shrinkage),
        "converged": diagnosis.verdict == "converged",
        "mixture": diagnosis.support == "mixture",
        "usable": diagnosis.usable,
        "CPU s": seconds,
    }


def unaided(known, seed):
    truth, K = known.truth, known.truth.shape[1]
    row, slowest = scored(Model(known.formula, n_features=K), known.curves, truth, seed), 0.0
    for name, peer in PEERS.items():
        z, seconds = timed(peer, adjusted(known.y, known.x), K, seed)
        row[name], slowest = rmse(z[:, matched(z, truth)], truth), max(slowest, seconds)
    return row | {"slowest peer's s": slowest}


def aided(known, seed):
    truth, old, given = known.truth, known.curves, np.zeros(len(known.truth), bool)
    given[truth.argmax(0)] = True
    given[np.flatnonzero(~given)[:6]] = True
    shares = {f"share_{k}": np.where(given, z, np.nan) for k, z in enumerate(truth.T)}
    curves = Curves(old.ids, old.t, old.y, old.offsets, old.covariates.assign(**shares))
    row = scored(Model(known.formula, known=list(shares)), curves, truth, seed, ~given)
    z = least_squares(adjusted(known.y, known.x), truth[given], given)
    return row | {"least squares": rmse(z[~given], truth[~given])}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {'; '.join(SETS)}")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--known", action="store_true")
    options, means = parser.parse_args(), {}
    quiet()
    for name in options.names or SETS:
        run = aided if options.known else unaided
        rows = pd.DataFrame([run(SETS[name](seed=seed), seed) for seed in options.seeds])
        show(rows.assign(data=name))
        means[name] = rows.mean()
    table = pd.DataFrame(means).T
    if blends := [name for name in table.index if name in BLENDS]:
        errors = table.columns.intersection(["average", "cafmmm", "least squares", *PEERS])
        table.loc["blends, geometric mean"] = np.exp(np.log(table.loc[blends, errors]).mean())
    show(table.round(3).reset_index(names="data"))
