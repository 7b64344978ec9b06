"""Resamples of the curves, on which a search shows whether the features recur."""

from dataclasses import replace

import numpy as np

from cafmmm.sampling.runtime.tasks import Task, together
from cafmmm.sampling.search.annealing import Candidate, Search
from cafmmm.sampling.search.factor_analysis import FactorAnalysis
from cafmmm.sampling.search.memberships import likeness
from cafmmm.sampling.search.resize import subset
from cafmmm.sampling.target import Target
from cafmmm.sampling.thresholds import REFITS, SEARCHED_CURVES

_REDRAWS = 50


def resample(
    target: Target, subjects: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, Target] | None:
    """Positions of curves and their posterior, in the shapes of the fit's own search if it can be.

    That is the bootstrap, or for many curves a subsample. A subject's curves stay together.
    None if each try lacks a rare level of a factor, and so says nothing of the curves with it.
    """
    N, order = len(subjects), np.argsort(subjects, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(subjects[order])) + 1)
    many, room = N > 2 * SEARCHED_CURVES, len(target.gaps.curve) if target.gaps else 0
    for _ in range(_REDRAWS):
        drawn = rng.permutation(len(members)) if many else rng.integers(len(members), size=N)
        rows = np.sort(
            np.concatenate([members[j] for j in drawn])[: SEARCHED_CURVES if many else N]
        )
        own = subset(target, rows)
        whole = all(np.linalg.matrix_rank(x) == len(x) for x in (own.data.x, own.data.x_cov))
        if whole and (own.gaps is None or len(own.gaps.curve) <= room):
            return rows, own._replace(gaps=own.gaps and own.gaps.padded(room, len(rows)))
    return None


def recurrence(search: Search, found: Candidate) -> Task[dict[str, float] | None]:
    """The median likeness to the memberships `found` of those on a few resamples, for `RunInfo`.

    The resamples are the same for every seed, and their searches owe nothing to what was found.
    """
    data = search.target.data
    subjects = np.arange(len(data.pattern)) if data.subject is None else np.asarray(data.subject)

    def refit(rng: np.random.Generator, rows: np.ndarray, target: Target) -> Task[float]:
        own = replace(search, target=target, factors=FactorAnalysis.fit(target.data), rng=rng)
        return likeness(found.z[rows], (yield from own.run()).z)

    rngs = np.random.default_rng(0).spawn(REFITS)
    drawn = [(rng, *one) for rng in rngs if (one := resample(search.target, subjects, rng))]
    alike = yield from together([refit(*one) for one in drawn])
    return {"0": float(np.median(alike))} if alike else None
