"""Who was sampled: masses of the Bayesian bootstrap (Rubin 1981), afresh in every draw.

Memberships are often known almost exactly, so draws alone say little of other subjects.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cafmmm.data.problem import Problem
from cafmmm.data.subjects import shared_subject_note, subjects_in
from cafmmm.errors import warn
from cafmmm.posterior.arrays import chunks
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics.thresholds import FEWEST_SUBJECTS
from cafmmm.posterior.quantities.coordinates import generator

# Rubin's masses have shape 1, and give a mean of n the variance s² (n - 1) / (n (n + 1)), which is
# too little for small groups. The shape 1 - 3 / n makes it s² (n - 1) / (n (n - 2)): for two
# groups, that of Student's t. In a regression, a subject's leverage stands for 1 / n.
_SHAPE_PER_LEVERAGE, _LEAST_SHAPE = 3.0, 0.25


def subject_codes(problem: Problem, subject: str | None, table: Any = None) -> np.ndarray:
    """(N,) the number of each curve's subject: by default the model's, or else the curve's own."""
    table = problem.curves.covariates if table is None else table
    if (subject := subject or problem.subject) is not None:
        return subjects_in(table, subject)[0]
    if note := shared_subject_note(table):
        warn(f"{note} To compare groups in this fit, give that subject= here.")
    return np.arange(len(table))


def shares(subjects: np.ndarray) -> np.ndarray:
    """(n,) each curve's share of its subject, so that every subject counts once."""
    return 1 / np.bincount(subjects)[subjects]


def subject_masses(
    posterior: Posterior, leverage: np.ndarray, seed: int, numbers_per_draw: int = 1
) -> Iterator[tuple[slice, np.ndarray]]:
    """Runs of pooled draws, each with masses (draw, subject) for subjects of this `leverage`."""
    rng = generator(seed)
    if leverage.max() > 1 / FEWEST_SUBJECTS + 1e-9:
        warn(
            f"One subject makes up {leverage.max():.0%} of a group or a term, so the intervals may "
            f"be too narrow. They need at least {FEWEST_SUBJECTS} subjects in each: merge small "
            "groups, or use fewer terms."
        )
    shape = np.maximum(1 - _SHAPE_PER_LEVERAGE * leverage, _LEAST_SHAPE)
    for part in chunks(posterior.sigma2.size, max(len(shape), numbers_per_draw)):
        yield part, rng.standard_gamma(shape, (part.stop - part.start, len(shape)))


def group_masses(
    posterior: Posterior, groups: Sequence[np.ndarray], subject: str | None, seed: int
) -> list[np.ndarray]:
    """For each group of positions, masses (chain, draw, n) that sum to 1.

    A subject with curves in several groups has one mass, so paired groups stay paired.
    """
    codes = subject_codes(posterior.problem, subject)
    leverage = np.zeros(codes.max() + 1)
    for rows in groups:
        present = np.unique(codes[rows])
        leverage[present] = np.maximum(leverage[present], 1 / len(present))
    results = [np.empty((posterior.sigma2.size, len(rows))) for rows in groups]
    for part, drawn in subject_masses(posterior, leverage, seed):
        for rows, result in zip(groups, results, strict=True):
            masses = drawn[:, codes[rows]] * shares(codes[rows])
            result[part] = masses / masses.sum(axis=1, keepdims=True)
    return [result.reshape(*posterior.shape, -1) for result in results]
