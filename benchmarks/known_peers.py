"""Memberships by three quick methods, from curves that have had the covariates' effect taken off.

They need `pip install archetypes pyMCR scikit-learn`.
"""

import logging
import warnings

import numpy as np
from archetypes import AA
from pymcr.constraints import ConstraintNonneg, ConstraintNorm
from pymcr.mcr import McrAR
from sklearn.decomposition import NMF

from cafmmm.sampling.search.starts import extreme_curves

logging.getLogger("pymcr").setLevel(logging.ERROR)


def adjusted(y, x):
    x = x - x.mean(0)
    return y - x @ np.linalg.lstsq(x, y - y.mean(0))[0]


def _shares(weights):
    weights = weights + 1e-12
    return weights / weights.sum(1, keepdims=True)


def archetypal_analysis(y, k, seed):
    y = (y - y.mean(0)) / y.std(0).mean()
    return AA(k, init="furthest_sum", n_init=3, random_state=seed).fit_transform(y)


def mcr_als(y, k, seed):
    """From N-FINDR's corners, with shares that are not negative and sum to 1."""
    corners = y[extreme_curves(np.random.default_rng(seed), y - y.mean(0), k)[0]]
    constraints = [ConstraintNonneg(), ConstraintNorm()]
    # By default it stops as soon as a constraint raises the error, which is at once.
    patience = {"tol_increase": None, "tol_n_increase": None, "tol_n_above_min": 10}
    mcr = McrAR("NNLS", c_constraints=constraints, st_constraints=[], max_iter=100, **patience)
    mcr.fit(y, ST=corners)
    return _shares(mcr.C_opt_)


def nmf(y, k, seed):
    """Each factor is scaled so that the weights come as near as they can to a sum of 1."""
    with warnings.catch_warnings(action="ignore"):
        weights = NMF(k, init="nndsvda", max_iter=2000, random_state=seed).fit_transform(
            y - min(y.min(), 0)
        )
    return _shares(weights * np.linalg.lstsq(weights, np.ones(len(y)))[0].clip(1e-9))


def least_squares(y, shares, given):
    """The features from the `given` curves' known shares, and then every curve's shares."""
    features = np.linalg.lstsq(shares, y[given])[0]
    free = np.linalg.lstsq((features[1:] - features[0]).T, (y - features[0]).T)[0].T
    return _shares(np.column_stack([1 - free.sum(1), free]).clip(0))


PEERS = {"archetypal analysis": archetypal_analysis, "MCR-ALS": mcr_als, "NMF": nmf}
