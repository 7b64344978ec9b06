"""Choose the shrinkage by cross-validation, and warm chains up at it.

Each fold follows the path on four-fifths of the curves, and gives all curves memberships. The usual
shrinkage is kept unless the folds disagree at it, or less shows their held-out curves as a clearly
sharper mixture. The folds' random numbers are fixed, so no seed has a say.
"""

from dataclasses import replace
from functools import partial
from itertools import combinations, repeat
from typing import Any, NamedTuple

import numpy as np

from cafmmm.sampling import thresholds
from cafmmm.sampling.pooled.path import Path
from cafmmm.sampling.runtime.tasks import Chain, Result, Task, together
from cafmmm.sampling.search.annealing import Candidate, search_apart
from cafmmm.sampling.search.memberships import bimodality, likeness
from cafmmm.sampling.search.resize import searched_part, subset
from cafmmm.sampling.search.starts import affine_weights
from cafmmm.sampling.settings import Settings

_DIRECTIONS = 200  # in the simplex, among which the most Gaussian is looked for


class _Fold(NamedTuple):
    """The curves in an `order` that puts those held out last, where they are masked."""

    path: Path
    order: np.ndarray
    rng: np.random.Generator

    def memberships(self, result: Result) -> np.ndarray:
        """The mean (N, K) of a call's draws, in the curves' own order."""
        return np.asarray(result.sites["z"]).mean(0)[np.argsort(self.order)]

    def held_out(self, result: Result, reference: np.ndarray) -> np.ndarray:
        """Least-squares memberships (n, K) of those held out, under the `reference`'s labels.

        They owe nothing to the prior and are linear in a curve, so Gaussian curves give Gaussian
        ones. The fold's own scale, and the covariates' effect, are taken off.
        """
        x, coefficients = np.asarray(self.path.target.data.x).T, self.path.factors.coefficients
        roots, W = np.asarray(result.sites["shared_root"]), np.asarray(result.sites["W"])
        root = np.linalg.cholesky((roots @ roots.mT).mean(0))
        along = affine_weights(np.einsum("nq,kqp->nkp", x, W.mean(0)) @ root, coefficients @ root)
        along -= x @ np.linalg.lstsq(x, along)[0]
        shares = along[:, 1:] @ np.linalg.lstsq(along[:, 1:], reference[self.order])[0]
        return (shares / shares.std(0))[int(self.path.target.n_curves) :]


def _folds(path: Path) -> list[_Fold]:
    target, factors = searched_part(path.target, path.factors)
    rng, folds = np.random.default_rng(0), []
    # A subject's curves stay together. Known ones are dealt first, so each fold has its share.
    known, subject = target.data.is_known, target.data.subject
    units = np.unique(np.arange(len(known)) if subject is None else subject, return_inverse=True)[1]
    places = rng.permutation(n := units.max() + 1) - n * (np.bincount(units, known) > 0)
    labels = (np.argsort(np.argsort(places)) % thresholds.FOLDS)[units]
    for fold, own in enumerate(rng.spawn(thresholds.FOLDS)):
        order = np.argsort(labels == fold, kind="stable")
        part = subset(target._replace(gaps=None), order)
        part = part._replace(n_masked=np.float64(np.sum(labels == fold)))
        ordered = factors._replace(coefficients=factors.coefficients[order])
        folds.append(_Fold(replace(path, target=part, factors=ordered), order, own))
    return folds


def best_shrinkage(recurrence: dict[float, float], sharpness: dict[float, float]) -> float:
    """Of those that recur, the nearest to the usual one, unless a lesser is clearly sharper."""
    usual = thresholds.USUAL_SHRINKAGE
    order = sorted(recurrence, key=lambda step: abs(np.log(step / usual)))
    recurring = [step for step in order if recurrence[step] >= thresholds.FOLDS_AGREE]
    chosen = recurring[0] if recurring else max(order)  # which leaves the fewest modes
    for step in recurring:
        if step < chosen and sharpness[step] > sharpness[chosen] + thresholds.SHARPER:
            chosen = step
    return chosen


def choose_shrinkage(path: Path, given: float | None) -> Task[dict[str, Any]]:
    """The facts of `RunInfo` about the shrinkage, which is the `given` one if there is any.

    Bimodality is `least` and `weakest` of any feature, and `most` along any direction.
    """
    facts: dict[str, Any] = {"white_variance": path.factors.white_variance(path.n_features)}
    steps = list(thresholds.SHRINKAGES)
    steps = steps if given is None else [*(step for step in steps if step > given), given]
    if path.n_features == 1:
        return facts | {"shrinkage": steps[-1]}
    folds, recurrence, shares = _folds(path), {}, {}
    states = [fold.path.start(fold.rng) for fold in folds]
    for step in steps:
        for _ in range(1 + (step < steps[0] or step == given)):
            calls = [f.path.step(f.rng, s, step) for f, s in zip(folds, states, strict=True)]
            results = yield from together(calls)
            states = [result.chain.state for result in results]
        if given in (None, step):
            z = list(map(_Fold.memberships, folds, results))
            recurrence[step] = float(np.mean([likeness(*two) for two in combinations(z, 2)]))
            shares[step] = np.vstack(list(map(_Fold.held_out, folds, results, repeat(z[0]))))
    sharpness = {step: -bimodality(own).mean() for step, own in shares.items()}
    # Known curves hold the features in place, which more shrinkage would only pull away from them.
    steady = recurrence if path.target.data.known is None else dict.fromkeys(recurrence, 1.0)
    chosen = best_shrinkage(steady, sharpness) if given is None else given
    subject = folds[0].path.target.data.subject
    N = len(z[0] if subject is None else np.unique(subject))
    axes = np.linalg.svd(shares[chosen], full_matrices=False)[0][:, : path.n_features - 1]
    directions = np.random.default_rng(0).standard_normal((axes.shape[1], _DIRECTIONS))
    each, most = bimodality(shares[chosen]), bimodality(axes @ directions).max()
    return facts | {
        "shrinkage": chosen,
        "recurrence": {f"{step:g}": value for step, value in recurrence.items()},
        "bimodality": {"least": each.min(), "weakest": each.max(), "most": most, "curves": N},
    }


def warm_up_pooled(
    path: Path, settings: Settings, rngs: list[np.random.Generator]
) -> Task[tuple[list[Chain], dict[str, Any]]]:
    """Chains that have each followed the path from a start of their own, and JSON facts."""
    facts = yield from choose_shrinkage(path, settings.shrinkage)
    target, factors = searched_part(path.target, path.factors)
    part = replace(path, target=target, factors=factors)

    def search(rng: np.random.Generator) -> Task[Candidate]:
        result = yield from part.follow(rng, facts["shrinkage"])
        return Candidate.after(result.chain, [result])

    found: list[Any] = yield from search_apart([partial(search, rng) for rng in rngs])
    if target is not path.target:
        states = [path.joined(candidate.chain.state) for candidate in found]
        steps = map(path.step, rngs, states, repeat(facts["shrinkage"]))
        found = yield from together(list(steps))
    return [one.chain for one in found], facts
