"""Comparing fits of the same curves, and choosing the number of features."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.api.fit import Fit
from cafmmm.api.model import Model
from cafmmm.data.basis import Identity
from cafmmm.data.curves import Curves
from cafmmm.errors import ConvergenceWarning, InputError, warn, whole_number
from cafmmm.posterior.comparison.table import comparison, unconverged
from cafmmm.posterior.core import posterior_of
from cafmmm.posterior.diagnostics.adequacy import doubts_about_features
from cafmmm.posterior.diagnostics.support import shows_every_feature


def compare(fits: Mapping[Any, Fit]) -> pd.DataFrame:
    """A table of fits of the same curves, by name, with the best `elpd_loo` first.

    Fits that have not converged are named in a `ConvergenceWarning`.

    Returns:
        `elpd_loo` and its standard error `se`; `elpd_diff`, the difference from the best (0 or
        less), and its standard error `se_diff`; `pareto_warnings`, the number of curves whose
        leave-one-out estimate is unreliable; the rest of `Fit.criteria`; and the `verdict` of
        `Fit.diagnose`.

    Example:
        >>> regression = cafmmm.Model("log(age)", n_features=1).fit(curves, draws=100)
        >>> table = cafmmm.compare({"one feature": regression, "two": fit})
        >>> table.index[0]
        'two'
    """
    if not isinstance(fits, Mapping) or not fits:
        raise InputError(
            "compare needs a dict of fits by name, such as {'age': fit, 'none': other}."
        )
    table = comparison({name: posterior_of(fit, repr(name)) for name, fit in fits.items()})
    for text in unconverged(table):
        warn(text, ConvergenceWarning)
    return table


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """Fits with different numbers of features, K, from `choose_n_features`.

    Attributes:
        table: that of `compare`, indexed by K in rising order.
        fits: the fits, by K.

    Example:
        >>> model = cafmmm.Model("log(age)")
        >>> selection = cafmmm.choose_n_features(model, curves, [1, 2], draws=100)
        >>> best = selection.fits[selection.recommended]
    """

    table: pd.DataFrame
    fits: dict[int, Fit]

    @property
    def choices(self) -> dict[str, int | None]:
        """The K that each of "bic", "aic", "dic", "loo" and "elbow" picks, or None."""
        return choices(self.table)

    @property
    def recommended(self) -> int:
        """The smallest K whose `elpd_diff` is within two standard errors of 0.

        If that fit's diagnosis warns that it has too many features, the next smaller K without one.
        Shrinkage costs density, so from a pooled fit the choice rises to the largest K at which
        held-out curves are a mixture along every direction of the simplex.
        """
        most = recommend(self.table)
        if self.fits[most]._posterior.n_eigen == 0:
            shown = [k for k, fit in self.fits.items() if shows_every_feature(fit._posterior)]
            most = max([most, *shown])
        candidates = [k for k in sorted(self.fits, reverse=True) if k <= most]
        sound = (k for k in candidates if not doubts_about_features(self.fits[k]._posterior))
        return next(sound, candidates[-1])

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt the choice: fits that have not converged, and unsupported features.

        The latter are given for two features, and for every K up to the one that `elpd_diff` picks.
        """
        doubts = [
            f"With n_features={k}: {text}"
            for k, fit in sorted(self.fits.items())
            if k <= max(recommend(self.table), 2)
            for text in doubts_about_features(fit._posterior)
        ]
        return (*doubts, *unconverged(self.table))

    def __repr__(self) -> str:
        picks = ", ".join(f"{rule} {k or 'none'}" for rule, k in self.choices.items())
        lines = [self.table.round(1).to_string(), f"Choices: {picks}"]
        lines.append(f"Recommended: n_features={self.recommended}")
        lines += [f"Warning: {text}" for text in self.warnings]
        if self.recommended == self.table.index.max():
            lines.append("That is the most features tried; more might be better still.")
        return "\n".join(lines)


def choose_n_features(
    model: Model, curves: Curves, n_features: Iterable[int] = range(1, 5), **fit_options: Any
) -> Selection:
    """Fit `model` to `curves` with each of `n_features`, passing `fit_options` to `Model.fit`.

    A `checkpoint` gets the number added to its name, so that each fit has its own.

    Example:
        >>> model = cafmmm.Model("log(age)")
        >>> selection = cafmmm.choose_n_features(model, curves, [1, 2], draws=100)
        >>> selection.table.index.tolist()
        [1, 2]
    """
    if not isinstance(model, Model):
        raise InputError(f"model must be a Model such as Model('age'), not {model!r}.")
    listed = n_features if isinstance(n_features, Iterable) else [n_features]
    numbers = sorted({whole_number(k, "Each of n_features", 1) for k in listed})
    if len(numbers) < 2:
        raise InputError(
            f"n_features must list two or more numbers, such as range(1, 5), not {n_features!r}."
        )
    path, fits = fit_options.pop("checkpoint", None), {}
    own = {k: Path(path).with_stem(f"{Path(path).stem}-{k}") if path else None for k in numbers}
    if isinstance(model.basis, Identity):  # Criteria compare only on the same directions.
        sampler = {k: one for k, one in fit_options.items() if k in ("sampler", "tempering")}
        largest = replace(model, n_features=numbers[-1])
        basis = largest._posed(curves, checkpoint=own[numbers[0]], **sampler)[0].basis
        model = replace(model, basis=basis, n_eigen=0) if basis._directions else model
    models = {k: replace(model, n_features=k) for k in numbers}
    for k, candidate in models.items():
        if fit_options.get("progress", True):
            print(f"Fitting K = {k}", file=sys.stderr)
        fits[k] = candidate.fit(curves, checkpoint=own[k], **fit_options)
        if fits[k]._posterior.record.info.stopped == "interrupted":
            raise KeyboardInterrupt  # Ctrl-C ends the whole comparison, not only this fit.
    table = comparison({k: fit._posterior for k, fit in fits.items()})
    return Selection(table.sort_index().rename_axis("n_features"), fits)


def elbow(log_likelihood: pd.Series) -> int | None:
    """The K, in the index, that lies furthest above the line from the first point to the last.

    None if no point lies above it, as with fewer than three.
    """
    values = log_likelihood.sort_index()
    ends = values.iloc[[0, -1]]
    height = (values - np.interp(values.index, ends.index, ends)).iloc[1:-1]
    return int(height.idxmax()) if (height > 0).any() else None


def choices(table: pd.DataFrame) -> dict[str, int | None]:
    """The K that each rule picks from a table of `compare` that is indexed by K."""
    table = table.sort_index()  # ties go to the smaller K
    return {
        "bic": int(table["bic"].idxmax()),
        "aic": int(table["aic"].idxmin()),
        "dic": int(table["dic"].idxmin()),
        "loo": int(table["elpd_loo"].idxmax()),
        "elbow": elbow(table["log_likelihood"]),
    }


def recommend(table: pd.DataFrame) -> int:
    """The smallest K in such a table whose `elpd_diff` is within two standard errors of 0."""
    return int(table.index[table["elpd_diff"] >= -2 * table["se_diff"]].min())
