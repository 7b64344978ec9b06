"""What a few known memberships give: coverage, a trend and a peak, and the effect of temperature.

CAFMMM_DATA=folder python benchmarks/examples.py [coverage] [peaks] [solvents]

`solvents` draws solvents.png in the working folder.
"""

import sys

import numpy as np
from common import mipdb, quiet, show, true_model
from known_sets import PUBLISHED

import cafmmm


def with_covariates(curves, **columns):
    return curves._replace(_covariates=curves.covariates.assign(**columns))


def coverage(n_sets=20):
    """Of 95% intervals of the other curves' memberships, with ten of 100 known."""
    held = []
    for seed in range(n_sets):
        study = cafmmm.simulate.mixture(noise_variance=0.25, basis=cafmmm.BSpline(8), seed=seed)
        given = np.where(np.arange(100)[:, None] < 10, study.memberships, np.nan)
        curves = with_covariates(study.curves, a=given[:, 0], b=given[:, 1])
        model = cafmmm.Model(**vars(true_model(study)) | {"known": ["a", "b"]})
        fit = model.fit(curves, chains=2, draws=400, progress=False)
        ends, truth = cafmmm.band(fit.memberships()[:, :, 10:, 0]), study.memberships[10:, 0]
        held.append(float(((ends["lower"] <= truth) & (truth <= ends["upper"])).mean()))
    error = np.std(held, ddof=1) / n_sets**0.5
    show([{"data sets": n_sets, "coverage": np.mean(held), "standard error": error}])


def peaks():
    """The ten spectra that rise most above their line in log f, and the ten that rise least."""
    curves = mipdb()
    rise = curves.transform("flatten").y.reshape(len(curves), -1).max(axis=1)
    rank = rise.argsort().argsort()
    labels = np.where(rank < 10, "trend", np.where(rank >= len(rank) - 10, "peak", None))
    labelled = with_covariates(curves.transform("center"), example_of=labels)
    fit = cafmmm.Model("log(age)", known="example_of").fit(labelled, progress=False)
    stability = fit.stability(progress=False)["agreement"].median()
    show([{"verdict": fit.diagnose().verdict, "stability": stability}])
    print(fit.diagnose().headline)
    return fit


def solvents():
    """Every row's shares are known, so the features are the pure liquids."""
    known = PUBLISHED["solvents"]()
    shares = dict(zip(("ethanol", "water", "isopropanol"), known.truth.T, strict=True))
    curves = with_covariates(known.curves, **shares)._replace(
        t_names=("wavelength (nm)",), y_name="absorbance"
    )
    fit = cafmmm.Model(known.formula, known=list(shares)).fit(curves, progress=False)
    print(fit.diagnose().headline)
    fit.plot_means(by="temperature", values=[30, 50, 70])[0].figure.savefig("solvents.png", dpi=110)


if __name__ == "__main__":
    quiet()
    parts = {part.__name__: part for part in (coverage, peaks, solvents)}
    for name in sys.argv[1:] or parts:
        parts[name]()
