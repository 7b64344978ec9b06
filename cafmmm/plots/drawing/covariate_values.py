"""The covariate values at which a figure is drawn: one a line, and one a row of panels."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data.formula import Design
from cafmmm.data.names import find_name, label, listing
from cafmmm.errors import InputError
from cafmmm.plots.drawing.colours import Series, commonest, is_continuous
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.quantities.coordinates import At, covariate_table

_PERCENTILES = (5, 35, 65, 95)
_MOST_VALUES = 12
Lines = tuple[str | None, Any, str | None, At]  # `by`, `values`, `group` and `at` of a figure


class CovariateValues:
    """A user's choices, checked and completed.

    `by` runs through `values` and `group` through `levels`, while the rest is `held`.
    """

    def __init__(self, posterior: Posterior, lines: Lines = (None,) * 4) -> None:
        covariates, design = posterior.problem.curves.covariates, posterior.problem.design
        by, values, group, at = lines
        fixed = fixed_values(posterior, at)
        by, group = (
            None if name is None else find_name(name, covariates.columns, "covariate")
            for name in (by, group)
        )
        if by is None:
            free = [name for name in design.variables if name not in (*fixed, group)]
            by = min(free, key=lambda name: name in design.levels, default=None)
        else:
            require_in_formula(by, design)
        for name in {by, group} - {None}:
            if name in fixed or by == group:
                raise InputError(f"{name!r} can be in only one of by, group and at.")
        if by is None and values is not None:
            raise InputError("values are those of the covariate by, and there is none to vary.")

        held = typical(posterior, design) | fixed
        self.held = {k: held[k] for k in design.variables if k not in (by, group)}
        remarks = [f"At {in_words(self.held)}"] if self.held else []
        self.levels = [None] if group is None else _levels(covariates[group])
        if group is not None:
            remarks += _shortened(covariates[group], self.levels)
        ordered = by is not None and by not in design.levels
        if by is None:
            values = ["median"]
        elif values is not None:
            values = _given(by, values, ordered)
        elif ordered and is_continuous(covariates[by]):
            values = _round_values(covariates[by])
        else:
            values = commonest(covariates[by])
            remarks += _shortened(covariates[by], values)
        self.by, self.values, self.group, self._variables = by, values, group, design.variables
        self.series = Series(by or "", list(map(_short, values)), ordered, remarks)

    def at(self, level: Any) -> dict[str, Any]:
        """The covariates of each line, in the row of panels for `level`."""
        varied: dict[Any, Any] = {self.by: self.values, self.group: level}
        return self.held | {k: value for k, value in varied.items() if k in self._variables}

    def titled(self, title: str, level: Any) -> str:
        """`title` with the row's level above it."""
        return title if self.group is None else f"{in_words({self.group: level})}\n{title}"


def require_in_formula(name: str, design: Design) -> None:
    """Refuse to vary a covariate that the means do not depend on."""
    if name not in design.variables:
        raise InputError(
            f"The formula {design.formula!r} does not use {name!r}, so the means do not change "
            f"with it. Its covariates are: {listing(design.variables)}."
        )


def fixed_values(posterior: Posterior, at: At) -> dict[str, Any]:
    """`at` as one value for each covariate that it names."""
    table = covariate_table(posterior, at)
    if len(table) > 1:
        raise InputError("In a figure, at takes one value for each covariate, such as {'age': 8}.")
    return {str(name): column.iloc[0] for name, column in table.items()}


def typical(posterior: Posterior, design: Design) -> dict[str, Any]:
    """Typical covariates of `design`, rounded so that a label can state them exactly."""
    covariates = posterior.problem.curves.covariates
    return {
        name: value if name in design.levels else _rounded(value, covariates[name])
        for name, value in design.typical().items()
    }


def in_words(values: Mapping[str, Any]) -> str:
    """Covariate values as "age = 8, sex = male"."""
    return ", ".join(f"{name} = {_short(value)}" for name, value in values.items())


def first_factor(posterior: Posterior) -> str | None:
    """The covariate that best splits the curves into a few groups: the formula's, if it has one."""
    covariates = posterior.problem.curves.covariates
    for name in (*posterior.problem.design.variables, *covariates.columns):
        column = covariates[name]
        if not is_continuous(column) and 1 < column.nunique() == len(commonest(column)):
            return name
    return None


def _short(value: Any) -> str:
    return f"{float(value):.7g}" if isinstance(value, float) else label(value)


def _levels(column: pd.Series) -> list[Any]:
    if is_continuous(column) or not column.count():
        raise InputError(
            f"group needs a covariate with a few levels, but {column.name!r} has "
            f"{column.nunique()} different numbers. Give it as by instead."
        )
    return commonest(column)


def _shortened(column: pd.Series, shown: list[Any]) -> list[str]:
    total = column.nunique()
    return [f"Commonest {len(shown)} of {total} levels of {column.name}"] * (len(shown) < total)


def _given(by: str, values: Any, ordered: bool) -> list[Any]:
    listed = np.ravel(np.asarray(values, dtype=object)).tolist()
    if not 0 < len(listed) <= _MOST_VALUES:
        raise InputError(f"values must list 1 to {_MOST_VALUES} values, not {len(listed)}.")
    if ordered and not all(isinstance(value, Real) for value in listed):
        raise InputError(f"{by!r} holds numbers, so values must too, not {listing(listed)}.")
    return sorted(listed) if ordered else listed


def _round_values(column: pd.Series) -> list[float]:
    points = np.percentile(column, _PERCENTILES)
    if points[0] == points[-1]:  # nearly every curve has the same value
        points = np.linspace(column.min(), column.max(), len(_PERCENTILES))
    return sorted({_rounded(point, column) for point in points})


def _rounded(value: float, column: pd.Series) -> float:
    """`value` rounded to a step that is small for the data, and never out of their range."""
    low, high = np.percentile(column, [25, 75])
    step = 10.0 ** math.floor(math.log10((high - low or np.ptp(column)) / 3))
    first, last = math.ceil(column.min() / step), math.floor(column.max() / step)
    return float(f"{step * min(max(round(value / step), first), last):.14g}")
