"""Store tiny fits of simulated curves in the current format, with their checkpoints and values.

Run `python -m tests.stored.make` once for each new format. A file that exists is never made again.
"""

import json
from pathlib import Path

import numpy as np

import cafmmm
from cafmmm.posterior.storage.netcdf import FORMAT_VERSION

FOLDER = Path(__file__).parent
OPTIONS = {"family": "t", "shared_covariance": True, "membership_formula": "group"}
POOLED = {"shrinkage": 0.3, "known": "kind"}


def values(fit):
    """The last draw of some quantities that between them use every stored part of the model."""
    at, t = {"dose": [0.5, 2], "group": ["né", "007"]}, [0.1, 0.7]
    quantities = {
        "memberships": fit.memberships(),
        "means": fit.means(at, t),
        "covariances": fit.covariances(at, t),
        "effects": fit.effects(t),
        "noise_variance": fit.noise_variance(),
    }
    return {name: draws[-1, -1].to_numpy().ravel().tolist() for name, draws in quantities.items()}


def store(path, **options):
    if path.exists():
        return
    basis = cafmmm.BSpline(n_basis=5)
    old = cafmmm.simulate.mixture(
        16, n_eigen=1, n_points=12, irregular=not options, basis=basis
    ).curves
    covariates = {"dose": np.exp(old.covariates["x1"].to_numpy()), "group": ["007", "né"] * 8}
    covariates["kind"] = ["low", "high", *[None] * 14]
    curves = cafmmm.Curves(old.ids, old.t, old.y, old.offsets, covariates, source=old.source)
    papers = {} if "shrinkage" in options else {"n_eigen": 1, "covariance_formula": "group"}
    model = cafmmm.Model("log(dose) + group", basis=basis, **papers, **options)
    checkpoint = path.with_suffix(".checkpoint")
    fit = model.fit(curves, chains=2, draws=10, progress=False, checkpoint=checkpoint)
    fit.save(path)
    if "known" in options:
        fit.save(path.with_stem(f"{path.stem}_without_data"), data=False)
    path.with_suffix(".json").write_text(json.dumps(values(fit)) + "\n")


if __name__ == "__main__":
    store(FOLDER / f"format_{FORMAT_VERSION}.nc")
    store(FOLDER / f"format_{FORMAT_VERSION}_options.nc", **OPTIONS)
    store(FOLDER / f"format_{FORMAT_VERSION}_pooled.nc", **POOLED)
