"""Each fitted subject's own curve as basis coefficients, also at other covariates."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cafmmm.posterior.arrays import chunks
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.quantities.coordinates import At, at_axis, covariate_table, generator
from cafmmm.posterior.quantities.scores import draw_scores, subject_coefficients

_KEPT_NUMBERS = 25_000_000


class Designs:
    """The designs of all N curves, for each of the A rows of `at`, which replace their covariates.

    Covariates that `at` does not name stay each curve's own. `x` is (A, N, Q), `x_cov` (A, N, C).
    """

    def __init__(self, posterior: Posterior, at: At) -> None:
        problem, changes = posterior.problem, covariate_table(posterior, at)
        tables = [problem.curves.covariates for _ in range(len(changes))]
        for name, column in changes.items():
            for table, value in zip(tables, column, strict=True):
                table[name] = value
        self.at = at_axis(changes)
        self.x = np.array([problem.design.matrix(table) for table in tables])
        self.x_cov = np.array([problem.covariance_design.matrix(table) for table in tables])


def own_curves(
    posterior: Posterior, designs: Designs, rows: np.ndarray, seed: int, width: int = 0
) -> Iterator[tuple[Any, np.ndarray]]:
    """Indices into a result (chain, draw, curve, at), with coefficients (chain, draw, n, P)."""
    for part, z, chi in latent(posterior, rows, generator(seed), width):
        for row, (x, x_cov) in enumerate(zip(designs.x, designs.x_cov, strict=True)):
            own = subject_coefficients(posterior, z, chi, x[rows[part]], x_cov[rows[part]])
            yield np.s_[:, :, part, row], own


def latent(
    posterior: Posterior, rows: np.ndarray, rng: np.random.Generator | None = None, width: int = 0
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Runs of the positions `rows`, each with z (chain, draw, n, K) and chi (chain, draw, n, M).

    Without `rng`, any draw of chi will do, and one is kept for the next question if it is small.
    A run is sized for `width` numbers of each curve in each draw; by default for its scores.
    """
    per_curve = posterior.sigma2.size * (width or posterior.n_scores)
    kept = None
    if rng is None:
        rng = np.random.default_rng(0)
        if per_curve * posterior.n_curves <= _KEPT_NUMBERS:
            kept = posterior.cached("scores", lambda: draw_scores(posterior, rng))
    for part in chunks(len(rows), per_curve):
        z = posterior.z_of(some := rows[part])
        yield part, z, draw_scores(posterior, rng, some, z=z) if kept is None else kept[:, :, some]
