"""How many held-out curves `predict` names as atypical: as they are, and in other units.

    CAFMMM_DATA=folder python benchmarks/typicality.py [NAME ...]

Each of three folds is predicted from a short fit of the others. The names are those of
`real_data.py`, and `study1` for 1,000 simulated curves predicted from 100.
"""

import sys
import warnings

import numpy as np
from common import show
from real_data import CASES

import cafmmm

FOLDS = 3


def splits(name):
    if name == "study1":
        study = cafmmm.simulate.study1(2, 100)
        yield cafmmm.Model(study.formula), study.curves, study.new_curves(1000).curves
        return
    (read, model), rng = CASES[name], np.random.default_rng(0)
    folds = rng.permutation(len(curves := read())) % FOLDS
    for fold in range(FOLDS):
        yield model, curves.select(folds != fold), curves.select(folds == fold)


def flagged(name):
    found = {"as they are": [], "times 10": []}
    for model, fitted, new in splits(name):
        fit = model.fit(fitted, chains=2, draws=50, progress=False)
        for label, factor in zip(found, (1, 10), strict=True):
            prediction = fit.predict(new._replace(y=factor * new.y), progress=False)
            found[label] += list(prediction.typicality() < 0.01)
    counts = {label: sum(flags) for label, flags in found.items()}
    return {"data": name, "curves": len(found["times 10"])} | counts


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    show([flagged(name) for name in sys.argv[1:] or ("study1", "mipdb", "dti_cca", "cd4")])
