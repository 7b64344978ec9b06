"""Which form simulated data are given, and whether they are called a mixture.

    python benchmarks/support.py [--data-sets 20]

The form and the pooled form's support are settled in warm-up, so each fit is one short chain.
"""

import argparse

import numpy as np
import pandas as pd
from common import quiet, show

import cafmmm


def population(seed, df=None):
    """100 curves that vary in 3 to 10 directions; with `df`, each has a Student's t scale."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, 25)
    orders = np.arange(3 + seed % 8)
    scores = rng.normal(size=(100, len(orders))) * rng.uniform(0.6, 0.9) ** orders
    y = rng.normal(scores @ np.cos(np.pi * orders[:, None] * t), 0.1)
    y /= 1 if df is None else np.sqrt(rng.chisquare(df, (100, 1)) / df)
    return cafmmm.Curves.from_arrays(y, t), cafmmm.Model(basis=cafmmm.BSpline(12))


def study(simulated):
    return simulated.curves, cafmmm.Model(simulated.formula, basis=simulated.basis)


KINDS = {
    "one Gaussian population": population,
    "one population with t(4) tails": lambda seed: population(seed, df=4),
    "study 1": lambda seed: study(cafmmm.simulate.study1(1 + seed % 3, 100, seed)),
}


def outcome(curves, model):
    fit = model.fit(curves, chains=1, draws=50, progress=False)
    return {"paper's form": fit.model.n_eigen > 0, "mixture": fit.diagnose().support == "mixture"}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=20)
    seeds = range(parser.parse_args().data_sets)
    quiet()
    for name, make in KINDS.items():
        counts = pd.DataFrame([outcome(*make(seed)) for seed in seeds]).sum()
        show([{"data": name, "data sets": len(seeds), **counts}])
