"""Several curves for each subject: coverage in simulated studies, two real data sets, and growth.

    CAFMMM_DATA=folder python benchmarks/subjects.py [coverage dti eeg growth] [--studies 100]

`coverage` is that of pointwise 95% intervals, averaged over points, features, subjects and studies.
With --eigen, the curves vary along so many eigenfunctions, and are fitted in the paper's form.
"""

import argparse
import json
import sys
import time

import numpy as np
import pandas as pd
from common import data_file, in_cold_process, peak_megabytes, quiet, show

from cafmmm import BSpline, Curves, Model, band, read_curves

T = np.linspace(0, 1, 25)
BASIS = BSpline(8, domain=(0, 1))
DRAWS = ("chain", "draw")


def study(seed, sizes, n_eigen=0):
    """Curves, the true effects (term, feature, t), and the true shares of the subjects.

    `group` differs between subjects, and `condition` within them.
    """
    rng, owner = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    S, N, values = len(sizes), len(owner), BASIS.evaluate(T).T
    group, condition = rng.permutation(S) % 2, rng.integers(2, size=N)
    shares = rng.dirichlet([0.7, 0.7], S)
    weights = rng.gamma(12 * shares[owner] + 0.5)
    z, x = weights / weights.sum(1, keepdims=True), np.c_[np.ones(N), group[owner], condition]
    terms = rng.normal(size=(3, 2, 8)) * np.array([3.0, 1.0, 1.0])[:, None, None]
    coefficients = np.einsum("nq,nk,qkp->np", x, z, terms)
    for units, sd in ((owner, 0.5), (np.arange(N), 0.35)):
        if n_eigen:
            loadings, scores = rng.normal(size=(2, n_eigen, 8)), rng.normal(size=(N, n_eigen))
            coefficients += sd * np.einsum("nk,nm,kmp->np", z, scores[units], loadings)
        else:
            covariance = 0.6 ** np.abs(np.subtract.outer(range(8), range(8)))
            coefficients += sd * rng.multivariate_normal(np.zeros(8), covariance, N)[units]
    y = rng.normal(coefficients @ values, 0.1)
    table = pd.DataFrame({"person": owner, "group": group[owner], "condition": condition})
    return Curves.from_arrays(y, T, covariates=table), terms[1:] @ values, shares


def covered(draws, truth):
    ends = band(draws)
    return float(((ends["lower"] <= truth) & (truth <= ends["upper"])).mean())


def one_study(seed, n_eigen, subject):
    curves, effects, shares = study(seed, np.resize(np.arange(1, 7), 40), n_eigen)
    model = Model("group + condition", basis=BASIS, n_eigen=n_eigen or "auto", subject=subject)
    fit = model.fit(curves, seed=seed, progress=False)
    row = {"converged": fit.diagnose().verdict == "converged", "pooled": fit.model.n_eigen == 0}
    fit = fit.mode(0)
    z = fit.memberships(level="subject") if subject else fit.memberships().groupby("person").mean()
    order = [0, 1] if np.corrcoef(z.mean(DRAWS)[:, 0], shares[:, 0])[0, 1] > 0 else [1, 0]
    found = fit.effects(T).isel(feature=order)
    for name, term, truth in zip(("between", "within"), (1, 2), effects, strict=True):
        row[name] = covered(found.isel(term=term), truth)
        row[f"SD {name}"] = float(found.isel(term=term).std(DRAWS).mean())
    return row | {"memberships": covered(z.isel(feature=order), shares)}


def coverage(options):
    for subject in ("person", None):
        seeds = range(options.studies)
        table = pd.DataFrame([one_study(seed, options.eigen, subject) for seed in seeds])
        errors = {f"SE {name}": table[name].sem() for name in ("between", "within", "memberships")}
        show([{"subject": subject} | table.mean().to_dict() | errors])


def dti(_):
    """The SD of the effect of sex at the mean membership, averaged over the tract."""
    curves, rows = read_curves(data_file("dti_cca_visits.csv")), []
    for K in (1, 2):
        for subject in ("person", None):
            fit = Model("case + sex", n_features=K, subject=subject).fit(curves, progress=False)
            effect = (fit.effects().isel(term=2) * fit.memberships().mean("curve")).sum("feature")
            sds = {"SD": effect.std(DRAWS).mean(), "SD of the mean": effect.mean("t").std()}
            rows.append({"K": K, "subject": subject, "verdict": fit.diagnose().verdict})
            rows[-1] |= {name: float(sd) for name, sd in sds.items()}
    show(rows)


def timed(case, subject):
    """One default fit, in this process."""
    if case == "eeg":
        curves = read_curves(data_file("eeg_mipdb_repeated.csv"))
        model = Model("log(age) + eyes + channel", subject=subject or None)
    else:
        curves = study(0, np.full(40, int(case)))[0]
        model = Model("group + condition", basis=BASIS, subject=subject or None)
    fit = model.fit(curves, progress=False)
    return {"curves": len(curves), "subject": subject, "verdict": fit.diagnose().verdict} | {
        "sweeps": fit._posterior.record.info.sweeps,
        "CPU s": time.process_time(),
        "MB": peak_megabytes(),
    }


def eeg(_):
    show([in_cold_process(__file__, "--timed", "eeg", subject) for subject in ("person", "")])


def growth(_):
    show([in_cold_process(__file__, "--timed", size, "person") for size in (8, 80)])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (coverage, dti, eeg, growth)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--studies", type=int, default=100)
    parser.add_argument("--eigen", type=int, default=0)
    parser.add_argument("--timed", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    quiet()
    if options.timed:
        sys.exit(print(json.dumps(timed(*options.timed))))
    for name in options.parts:
        parts[name](options)
