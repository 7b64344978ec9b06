"""Memberships regressed on covariates, with the uncertainty of both them and the sample."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cafmmm.data.curves import Curves
from cafmmm.data.formula import Design
from cafmmm.data.names import find_name, listing
from cafmmm.data.reading import read_curves
from cafmmm.data.syntax import parse
from cafmmm.errors import InputError, warn
from cafmmm.posterior.arrays import pooled
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics.modes import warn_of_modes
from cafmmm.posterior.inference.attenuation import OutcomesByMode
from cafmmm.posterior.quantities.coordinates import Axis, labelled
from cafmmm.posterior.quantities.functions import features
from cafmmm.posterior.quantities.population import shares, subject_codes, subject_masses


def membership_effects(
    posterior: Posterior, formula: str, covariates: Any, subject: Any, drop_missing: bool, seed: int
) -> xr.DataArray:
    """(chain, draw, term, feature): weighted least squares of the `Outcomes`, in every draw."""
    if posterior.n_features == 1:
        raise InputError(
            "With one feature every membership is 1. Fit n_features=2 or more, or compare the "
            "curves themselves with contrast."
        )
    table = _joined(posterior.problem.curves, covariates)
    rows = _complete(table, formula, drop_missing)
    table = table.iloc[rows]
    design, codes = Design(formula, table), subject_codes(posterior.problem, subject, table)
    x, share = design.matrix(table), shares(codes)
    leverage = np.bincount(codes, (np.linalg.qr(x * share[:, None] ** 0.5)[0] ** 2).sum(axis=1))

    outcomes = OutcomesByMode.of(posterior)
    if doubt := outcomes.doubt():
        warn(doubt)
    warn_of_modes(posterior)
    z, sums = outcomes.values[:, rows], np.zeros((x.shape[1], posterior.n_curves))
    sums[:, rows] = np.linalg.solve(x.T * share @ x, x.T * share)
    values = pooled(outcomes.shared_error(sums))
    chain = np.arange(len(z)).repeat(posterior.shape[1])
    for part, drawn in subject_masses(posterior, leverage, seed, x.size):
        weighted = x.T * (drawn[:, codes] * share)[:, None]
        values[part] += np.linalg.solve(weighted @ x, weighted @ z[chain[part]])
    terms = Axis("term", np.array(design.columns, dtype=object))
    draws = (design.transform @ values).reshape(*posterior.shape, *values.shape[1:])
    effects = labelled("membership_effect", draws, terms, features(posterior))
    return effects.assign_attrs(reliability=outcomes.reliability)


def _joined(curves: Curves, further: Any) -> pd.DataFrame:
    """The curves' covariates, and in place of any of the same name, those of `further`."""
    if further is None:
        return curves.covariates
    if isinstance(further, pd.Series):
        further = further.to_frame()
    if isinstance(further, pd.DataFrame) and not isinstance(further.index, pd.RangeIndex):
        by_index = "id" not in further and further.index.nlevels == 1
        further = further.rename_axis("id").reset_index() if by_index else further
    # The reader joins tables, so that files, ids and missing values mean what they do in a fit.
    points = pd.DataFrame({"id": curves.ids, "t": 0.0, "y": 0.0})
    added = read_curves(points, covariates=further, layout="long", letter_case="keep").covariates
    own = curves.covariates.drop(columns=added.columns, errors="ignore")
    return own.join(added)


def _complete(table: pd.DataFrame, formula: str, drop_missing: bool) -> np.ndarray:
    """Positions of the curves that have every covariate of the formula."""
    used = {find_name(name, table.columns, "covariate") for name in parse(formula).names.values()}
    missing = table[sorted(used)].isna()
    lacking = missing.any(axis=1).to_numpy()
    which = " or ".join(map(repr, missing.columns[missing.any()]))
    if lacking.all():
        raise InputError(f"Covariate {which} is missing for every curve. Fill it in.")
    if lacking.any() and not drop_missing:
        raise InputError(
            f"Covariate {which} is missing for curve{'s' * int(lacking.sum() > 1)} "
            f"{listing(table.index[lacking])}. Fill it in, or leave such curves out of this "
            "regression with drop_missing=True."
        )
    return np.flatnonzero(~lacking)
