"""Whether the curves are demonstrably a mixture, or the features only the ends of a continuum."""

from functools import cache
from typing import Literal

import numpy as np

from cafmmm.data.names import listing
from cafmmm.posterior.arrays import pooled
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics import thresholds
from cafmmm.posterior.diagnostics.one_feature import gain_over_one_feature
from cafmmm.posterior.likelihood import new_subjects
from cafmmm.sampling.search.memberships import bimodality
from cafmmm.sampling.thresholds import USUAL_SHRINKAGE

Support = Literal["known", "mixture", "continuum"]

REMEDIES = (
    "To say what the features are, label some examples with Model(known=...) (--known), or take "
    'off what is not of interest with curves.transform("center"), "snv", "detrend" or "flatten".'
)

_DRAWS = 10  # of each chain, which predict the known curves
_SAMPLES = 4000  # of Gaussian numbers, which give the chance of a bimodality


def support(posterior: Posterior) -> Support | None:
    """See `Diagnosis.support`."""
    if (K := posterior.n_features) == 1:
        return None
    if posterior.problem.known is not None:
        return "known"
    if found := posterior.record.info.bimodality:
        mixed = found["least"] < _by_chance(int(found["curves"]), 1 if K == 2 else K)
        mixed &= found.get("weakest", 0) < thresholds.GAUSSIAN_BIMODALITY  # A feature may be wrong.
    else:
        gain = gain_over_one_feature(posterior)
        mixed = gain is not None and gain.value >= thresholds.SIGNIFICANT_GAIN * gain.sd
    return "mixture" if mixed else "continuum"


def shows_every_feature(posterior: Posterior) -> bool:
    """Whether a pooled fit's curves are a mixture along every direction of the simplex."""
    found = posterior.record.info.bimodality
    return found is not None and found["most"] < _by_chance(int(found["curves"]), 1)


def support_warnings(posterior: Posterior) -> list[str]:
    """What to make of features that are not shown to be kinds, or that known curves disown."""
    K = posterior.n_features
    if support(posterior) != "continuum":
        return posterior.cached("known", lambda: _disagreements(posterior))
    if posterior.n_eigen == 0:
        return [
            f"The data do not show {K} kinds of curve: held-out curves' memberships"
            f"{' in some feature' * (K > 2)} are spread as in a single population. The features "
            "are the ends of a continuum, along the main directions of variation. Read memberships "
            f"as places on it, and not as evidence of types. {REMEDIES}"
        ]
    if (gain := gain_over_one_feature(posterior)) is None:
        return []
    chance = thresholds.SIGNIFICANT_GAIN * gain.sd
    rival = "one feature" + " with heavy tails" * gain.heavy_tails
    family = 'with family="t", ' * gain.heavy_tails
    return [
        f"The data do not support {K} features: {rival} describes them "
        f"{'better' if gain.value < -chance else 'about as well'} (the gain in log likelihood "
        f"is {round(gain.value)}, and chance alone can give {chance:.0f}). Do not interpret "
        f"the memberships yet; {family}fit n_features=1 and {K}, and compare. {REMEDIES}"
    ]


def form_notes(posterior: Posterior) -> list[str]:
    """Which form the fit has and why, and where its pure features lie."""
    info, mixed = posterior.record.info, posterior.n_features > 1
    if info.shrinkage is None:
        if info.n_eigen is not None or not info.determined:
            return []
        why = " and describe the curves far better than one population does" * mixed
        return [
            f"The paper's form was taken, because {posterior.n_eigen} eigenfunction(s) leave only "
            f"noise{why}."
        ]
    why = "as asked" if info.n_eigen == 0 else "because the data do not determine the paper's"
    if rows := posterior.problem.basis._directions:
        why = (
            f"on the mean and {len(rows[0]) - 1} principal components of the {len(rows)} variables "
            "(so their bands are too narrow, and a faint effect on them can be missed)"
        )
    text = f"The pooled form was taken, {why}, with a shrinkage of {info.shrinkage:g}"
    if len(info.recurrence or {}) > 1:
        usual = info.shrinkage == USUAL_SHRINKAGE
        why = "no other did clearly better" if usual else f"it did better than {USUAL_SHRINKAGE}"
        text += f": in cross-validation, {why}"
    corners = (
        "Pure features are taken to be about as extreme as the most extreme curves. If no curve is "
        "nearly pure, the true ones lie further out, and the intervals do not allow for that."
    )
    return [f"{text}.", *[corners] * (mixed and posterior.problem.known is None)]


def _disagreements(posterior: Posterior) -> list[str]:
    """Name the known curves that get other memberships when they are placed without their label."""
    if (known := posterior.problem.known) is None:
        return []
    own, rows = posterior.statistics.of(known.rows), known.rows
    z = pooled(new_subjects(posterior.thinned(_DRAWS), own, np.random.default_rng(0))[1])
    allowed = np.maximum(thresholds.DISAGREES, thresholds.DIFFERENT_SDS * z.std(0))
    apart = (np.abs(z.mean(0) - known.shares[rows]) > allowed).any(1)
    text = (
        f"Without their labels, {apart.sum()} of the {len(known.rows)} known curves get "
        f"memberships that are over {thresholds.DISAGREES} from the known ones: "
        f"{listing(posterior.problem.curves.ids[rows[apart]])}. Correct or remove those labels; if "
        "they are right, label more curves, or fit the known curves alone and predict the others."
    )
    return [text] if apart.any() else []


@cache
def _by_chance(n_curves: int, n_tests: int) -> float:
    """The bimodality that so many Gaussian numbers seldom fall below, in any of `n_tests` tries."""
    samples = np.random.default_rng(0).standard_normal((n_curves, _SAMPLES))
    return float(np.quantile(bimodality(samples), thresholds.CHANCE_OF_MIXTURE / n_tests))
