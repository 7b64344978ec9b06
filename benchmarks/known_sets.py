"""Real curves whose memberships are known: four published sets, and blends that are made here.

A blend mixes one real curve of each kind with Dirichlet weights. The mixing is simulated, and the
variation within each feature is real.
"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import data_file

import cafmmm


class Known(NamedTuple):
    curves: cafmmm.Curves
    formula: str
    y: np.ndarray  # (N, n)
    x: np.ndarray  # (N, R) the formula's covariates
    truth: np.ndarray  # (N, K)


def _values(table):
    return table.filter(regex=r"^\d")


@cache
def _table(name):
    return pd.read_csv(data_file(f"{name}.csv"), index_col=0)


def published(name, formula="1", seed=None):
    table, truth = _table(f"known_{name}"), _table(f"known_{name}_truth")
    y = _values(table)
    curves = cafmmm.read_curves(data_file(f"known_{name}.csv"))
    x = table.drop(columns=y.columns).to_numpy(float)
    return Known(curves, formula, y.to_numpy(), x, truth.to_numpy())


def phoneme(name):
    return _values(_table("phoneme").query("phoneme == @name")).to_numpy()


def tract(name, backwards=False):
    """The complete profiles of a tract, on 55 points."""
    y = _values(_table(f"dti_{name}")).dropna().to_numpy()
    t, y = np.linspace(0, 1, y.shape[1]), y[:, ::-1] if backwards else y
    return np.array([np.interp(np.linspace(0, 1, 55), t, row) for row in y])


def spectra(query):
    return _values(_table("eeg_mipdb_repeated").query(query)).dropna().to_numpy()


def blend(kinds, n_curves, alpha, seed=0):
    """`kinds` are functions that give curves (n, points) of one kind each."""
    rng = np.random.default_rng([seed, n_curves, len(kinds)])
    truth = rng.dirichlet(np.full(len(kinds), alpha), n_curves)
    y = sum(
        z[:, None] * rng.choice(kind(), n_curves) for z, kind in zip(truth.T, kinds, strict=True)
    )
    return Known(cafmmm.Curves.from_arrays(y), "1", y, np.empty((n_curves, 0)), truth)


def _phonemes(names):
    return [partial(phoneme, name) for name in names.split()]


_CCA, _RCST = partial(tract, "cca"), partial(tract, "rcst")
_RCST_BACKWARDS = partial(tract, "rcst", backwards=True)
_YOUNG_CLOSED = partial(spectra, "age < 10 and eyes == 'closed' and channel == 'Oz'")
_ADULT_OPEN = partial(spectra, "age > 17 and eyes == 'open' and channel == 'Cz'")
_OPEN, _CLOSED = (
    partial(spectra, f"eyes == '{e}' and channel == 'Oz'") for e in ("open", "closed")
)

PUBLISHED = {
    "phonemes_2": partial(published, "phonemes_2"),
    "phonemes_3": partial(published, "phonemes_3"),
    "samson": partial(published, "samson"),
    "solvents": partial(published, "solvents", "temperature"),
}
BLENDS = {
    "dcl + sh": partial(blend, _phonemes("dcl sh"), 40, 0.7),
    "ao + iy": partial(blend, _phonemes("ao iy"), 1000, 0.5),
    "aa + ao": partial(blend, _phonemes("aa ao"), 200, 0.7),
    "ao + dcl + iy": partial(blend, _phonemes("ao dcl iy"), 60, 0.5),
    "ao + dcl + sh": partial(blend, _phonemes("ao dcl sh"), 400, 1.5),
    "aa + dcl + iy + sh": partial(blend, _phonemes("aa dcl iy sh"), 300, 0.5),
    "two tracts": partial(blend, [_CCA, _RCST], 80, 1.0),
    "three tracts": partial(blend, [_CCA, _RCST, _RCST_BACKWARDS], 150, 0.7),
    "EEG, child + adult": partial(blend, [_YOUNG_CLOSED, _ADULT_OPEN], 100, 0.5),
    "EEG, eyes open + closed": partial(blend, [_OPEN, _CLOSED], 120, 0.7),
}
