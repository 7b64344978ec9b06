"""Default fits of 40 simulated vectors of 200 variables, with three features, against the truth.

    python benchmarks/wide.py [--data-sets 10]

Each variable of a feature is standard normal. "Held" is the share of true values inside their 95%
intervals.
"""

import argparse

import numpy as np
import pandas as pd
from common import matched, quiet, rmse, show

import cafmmm

N, P, K = 40, 200, 3
NOISES = {"SD 0.3": (0.3, 0.0), "the same with four factors": (0.3, 0.15), "SD 1": (1.0, 0.0)}


def held(draws, truth):
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    return np.mean((lower <= truth) & (truth <= upper))


def trial(seed, sd, loading):
    rng = np.random.default_rng(seed)
    features, truth = rng.normal(size=(K, P)), rng.dirichlet(np.full(K, 0.6), N)
    shared = rng.normal(size=(N, 4)) @ rng.normal(0, loading, (4, P))
    curves = cafmmm.Curves.from_arrays(rng.normal(truth @ features + shared, sd))
    fit = cafmmm.Model(n_features=K, basis=cafmmm.Identity()).fit(curves, progress=False)
    z, means = fit.memberships().to_numpy(), fit.means().to_numpy()[:, :, 0]
    order = matched(z.mean((0, 1)), truth)
    return {
        "converged": fit.diagnose().verdict == "converged",
        "usable": fit.diagnose().usable,
        "membership error": rmse(z.mean((0, 1))[:, order], truth),
        "memberships held": held(z[..., order], truth),
        "variables held": held(means[:, :, order], features),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=10)
    seeds = range(parser.parse_args().data_sets)
    quiet()
    trials = {name: pd.DataFrame(trial(s, *sizes) for s in seeds) for name, sizes in NOISES.items()}
    show([{"noise": name, **table.mean()} for name, table in trials.items()])
