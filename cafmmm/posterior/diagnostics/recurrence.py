"""The table of `Fit.stability`, and what it says in words. `api.stability` makes the refits."""

import numpy as np
import pandas as pd

from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics.adequacy import doubts_about_features
from cafmmm.posterior.diagnostics.support import REMEDIES
from cafmmm.posterior.diagnostics.thresholds import RECURRING, ROUGHLY_RECURRING

RESAMPLES = 10
ONE_FEATURE = (
    "Stability compares memberships, and a fit with one feature has none. Fit two or more features."
)


def remember(posterior: Posterior, correlations: np.ndarray) -> pd.DataFrame:
    """The table of `correlations` (refit, K), which the fit keeps for its report."""
    names = [f"feature_{k + 1}" for k in range(posterior.n_features)]
    table = pd.DataFrame(correlations, columns=names).rename_axis("refit")
    table.insert(0, "agreement", correlations.min(axis=1))
    table.attrs["summary"] = _summary(table, bool(doubts_about_features(posterior)))
    posterior.cached("stability", list)[:] = [table.copy()]
    posterior._cache.pop("diagnose", None)  # which it is a part of
    return table


def account(posterior: Posterior) -> str:
    """Whether the features recur: in `stability`'s refits, or failing those in the fit's own."""
    if (table := latest(posterior)) is not None:
        return table.attrs["summary"]
    if (found := _in_warm_up(posterior)) is None:
        return "Not checked. fit.stability() (--stability) says whether the features recur."
    curves = "resampled curves" if posterior.n_eigen else "four-fifths of the curves"
    text = f"to {curves} agree at {found:.2f}. fit.stability() is a harder test."
    return f"Fits {text}" if _recurred(posterior) else f"The features may not recur: fits {text}"


def doubts(posterior: Posterior) -> list[str]:
    """That account, if they do not."""
    if (table := latest(posterior)) is not None:
        return [] if recur(table) else [account(posterior)]
    return [] if _recurred(posterior) else [f"{account(posterior)} {REMEDIES}"]


def _in_warm_up(posterior: Posterior) -> float | None:
    info = posterior.record.info
    return info.recurrence[f"{info.shrinkage or 0:g}"] if info.recurrence else None


def _recurred(posterior: Posterior) -> bool:
    """Folds share more curves than a resample and the data do, so they must agree better."""
    found = _in_warm_up(posterior)
    return found is None or found >= (ROUGHLY_RECURRING if posterior.n_eigen else RECURRING)


def latest(posterior: Posterior) -> pd.DataFrame | None:
    """The last table that was made for this fit."""
    return next(iter(posterior.cached("stability", list)), None)


def recur(table: pd.DataFrame) -> bool:
    """Whether a typical refit finds the features again, at least roughly."""
    return bool(table["agreement"].median() >= ROUGHLY_RECURRING)


def _summary(table: pd.DataFrame, doubted: bool) -> str:
    agreement, by_feature = table["agreement"], table.drop(columns="agreement").median().to_numpy()
    figures = (
        f"Over {len(table)} refit{'s' * (len(table) > 1)} on resampled curves, memberships agree "
        f"with this fit's at a median of {agreement.median():.2f} (lowest {agreement.min():.2f})."
    )
    if doubted and recur(table):
        return (
            f"The memberships recur, but the diagnosis doubts the features. {figures} In a single "
            "population they follow a principal component, which recurs too. Read the warnings of "
            "diagnose() before you interpret them."
        )
    if agreement.median() >= RECURRING:
        return f"The features recur. {figures}"
    if len(by_feature) > 2:
        parts = (f"{value:.2f} for feature {k}" for k, value in enumerate(by_feature, 1))
        figures += f" The medians are {', '.join(parts)}."
    if recur(table):
        return (
            f"The features recur only roughly. {figures} Read their broad shapes, and not their "
            "details or single curves' memberships."
        )
    return (
        f"The features do not recur. {figures} Other subjects would probably give other features, "
        f"so do not interpret these. Try fewer features or a shorter range. {REMEDIES}"
    )
