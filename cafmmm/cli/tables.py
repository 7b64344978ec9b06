"""Posterior quantities as the tables that commands write."""

from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cafmmm.data.curves import Curves
from cafmmm.data.formula import Design
from cafmmm.data.names import find_name
from cafmmm.posterior.quantities.bands import band

ENDS = ("median", "lower", "upper")
_MOST_COMBINATIONS = 36


def membership_table(draws: xr.DataArray) -> pd.DataFrame:
    """A row for each curve or subject: mean memberships, which sum to 1, then 95% intervals."""
    mean, ends = draws.mean(("chain", "draw")), band(draws)
    names = list(enumerate(draws.coords.get("feature_name", draws["feature"]).to_numpy()))
    columns = {f"membership_{name}": mean[:, k] for k, name in names}
    columns |= {f"{end}_{name}": ends[end][:, k] for k, name in names for end in ENDS[1:]}
    level = str(draws.dims[2])
    return pd.DataFrame({"id" if level == "curve" else level: draws[level].to_numpy(), **columns})


def band_table(draws: xr.DataArray) -> pd.DataFrame:
    """A long table of the labels, the median and the pointwise 95% band."""
    taken = {name: one.attrs["long_name"] for name, one in draws.coords.items() if one.attrs}
    draws = draws.rename(taken | ({"id": "id_covariate"} if "id" in draws.coords else {}))
    table = band(draws).to_dataframe().reset_index()
    labels = []
    for dimension in draws.dims[2:]:
        # Rows of covariates and points of a surface are numbered; their coordinates say more.
        along = [name for name in draws.coords if draws[name].dims == (dimension,)]
        named = [name for name in along if name != dimension]
        if named in (["variable"], ["feature_name"]):
            labels += [dimension, *named]
        else:
            labels += named if dimension == "at" or (dimension == "t" and named) else [dimension]
    return table[[*labels, *ENDS]].rename(columns={"curve": "id"})


def covariate_rows(
    curves: Curves, formula: str, asked: dict[str, list[Any]]
) -> pd.DataFrame | None:
    """Every combination of the covariate values at which to tabulate the means.

    A covariate that is not in `asked` takes its levels, or its 10th, 50th and 90th percentiles;
    once that gives many rows, further ones take one typical value. Bad values are refused here.
    """
    covariates = curves.covariates
    design = Design(formula, covariates)
    values = {
        find_name(name, design.variables, "covariate in the formula called"): chosen
        for name, chosen in asked.items()
    }
    for name in design.variables:
        if name not in values:
            usual = design.usual(name)
            rows = len(usual) * np.prod([len(chosen) for chosen in values.values()])
            values[name] = usual if rows <= _MOST_COMBINATIONS else [design.typical()[name]]
    if not values:
        return None
    for name, chosen in values.items():
        if pd.api.types.is_numeric_dtype(covariates[name]):
            with suppress(ValueError):  # What is no number is left for the design to name.
                values[name] = list(map(float, chosen))
    table = pd.DataFrame(product(*values.values()), columns=list(values))
    design.matrix(table)
    return table
