"""A fit without its data, which a clinic can pass on so that others may place their own curves.

What is kept of the data is their grid, and each covariate's levels or deciles. Curves are made up
from those on loading, so that formulas, axes and units work as usual. They are never shown.
"""

from typing import Any

import numpy as np

from cafmmm.data.curves import Curves
from cafmmm.data.problem import Problem
from cafmmm.posterior.quantities.coordinates import default_points

_PERSONAL = ("ids", "covariates", "source", "notes", "_levels")
_DECILES = np.linspace(0, 1, 11)
_ROWS_A_COLUMN = 30  # of the largest design, so that every cell of an interaction is filled


def outline(problem: Problem) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """What `stand_ins` needs: JSON values, and arrays."""
    curves, t, numeric = problem.curves, default_points(problem), problem.numeric_covariates()
    levels = {name: own for design in problem.designs for name, own in design.levels.items()}
    levels |= {} if problem.subject is None else {problem.subject: ("one", "another")}
    header = {
        "curves": {k: v for k, v in curves._header().items() if k not in _PERSONAL},
        "levels": levels,
        "deciles": {
            n: curves.covariates[n].astype(float).quantile(_DECILES).tolist() for n in numeric
        },
        "n_rows": _ROWS_A_COLUMN * max(len(design.columns) for design in problem.designs),
    }
    return header, {"t": t, "level": np.array([curves.y.mean(), problem.scale])}


def stand_ins(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Curves:
    """Noise on the fit's grid, with covariates that span those of the fit."""
    rng, n, t = np.random.default_rng(0), header["n_rows"], arrays["t"]
    table = {
        name: np.interp(rng.permutation(np.linspace(0, 1, n)), _DECILES, deciles)
        for name, deciles in sorted(header["deciles"].items())
    }
    table |= {name: rng.permutation(np.resize(own, n)) for name, own in header["levels"].items()}
    (level, spread), size = arrays["level"], n * len(t)
    y, offsets = rng.normal(level, spread, size), len(t) * np.arange(n + 1)
    named = header["curves"] | {"source": "a fit without its data", "_levels": header["levels"]}
    return Curves(np.arange(n), np.concatenate([t] * n), y, offsets, table or None, **named)
