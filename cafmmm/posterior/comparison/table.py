"""Several fits of the same curves in one table."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data.curves import Curves
from cafmmm.data.names import listing
from cafmmm.errors import InputError, warn
from cafmmm.posterior.comparison.criteria import criteria, pointwise
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics.diagnosis import diagnose


def comparison(posteriors: Mapping[Any, Posterior]) -> pd.DataFrame:
    """See `cafmmm.compare`."""
    require_same_curves({name: one.problem.curves for name, one in posteriors.items()})
    if len({np.asarray(one.statistics.subject).tobytes() for one in posteriors.values()}) > 1:
        units = "; ".join(
            f"{n!r} by {one.problem.subject or 'curve'}" for n, one in posteriors.items()
        )
        raise InputError(
            f"These fits are scored on different tasks: {units}. Predicting a new subject is "
            "harder than predicting one more curve, so give every model the same subject."
        )
    if len({one.problem.basis._directions for one in posteriors.values()}) > 1:
        warn(
            "Some of these fits keep to principal components of the same curves, which flatters "
            "their criteria. Give every model the basis of such a fit: basis=fit.model.basis."
        )
    ranked = sorted(posteriors, key=lambda name: -criteria(posteriors[name])["elpd_loo"])
    best, rows = pointwise(posteriors[ranked[0]])["elpd_loo"], []
    for name in ranked:
        parts, totals = pointwise(posteriors[name]), criteria(posteriors[name])
        difference = parts["elpd_loo"] - best
        rows.append(
            {
                "elpd_loo": totals["elpd_loo"],
                "se": _error_of_sum(parts["elpd_loo"]),
                "elpd_diff": difference.sum(),
                "se_diff": _error_of_sum(difference),
                "pareto_warnings": int(parts["pareto_warning"].sum()),
                **totals.drop("elpd_loo"),
                "verdict": diagnose(posteriors[name]).verdict,
            }
        )
    return pd.DataFrame(rows, index=pd.Index(ranked, name="fit", tupleize_cols=False))


def unconverged(table: pd.DataFrame) -> list[str]:
    """A warning if any fit in a table of `comparison` has not converged."""
    verdicts = table["verdict"][table["verdict"] != "converged"]
    prefix = "n_features=" * (table.index.name == "n_features")
    named = ", ".join(f"{prefix}{name!r} ({verdict})" for name, verdict in verdicts.items())
    text = (
        f"These fits have not converged, so their criteria and the ranking may change: {named}. "
        "See their diagnose(), and go on with extend()."
    )
    return [text] if named else []


def require_same_curves(curves: Mapping[Any, Curves]) -> None:
    """Refuse fits, by name, whose curves differ. Their covariates may."""
    (first_name, first), *others = curves.items()
    for name, other in others:
        if other.fingerprint() != first.fingerprint():
            raise InputError(
                f"{first_name!r} and {name!r} are fits of different data: "
                f"{_difference(first, other)}. Criteria compare only fits of the same curves, so "
                "fit every model to the same Curves."
            )


def _difference(first: Curves, other: Curves) -> str:
    if alone := sorted(set(first.ids) ^ set(other.ids)):
        return f"only one has the curves {listing(alone, 4)}"
    if (first.ids != other.ids).any():
        return "their curves are in a different order"
    if first.t.shape != other.t.shape or (first.t != other.t).any():
        return "their points differ"
    return "their values differ"


def _error_of_sum(parts: pd.Series) -> float:
    return math.sqrt(len(parts) * parts.var(ddof=1))
