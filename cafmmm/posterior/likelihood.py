"""Each curve's log density in each draw, in the user's units. JAX is imported on first use."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cafmmm.data.problem import Statistics
from cafmmm.model.inputs import Data, padded_size
from cafmmm.model.shared import without_deviations
from cafmmm.model.state import Weights
from cafmmm.model.subjects import conditioned
from cafmmm.posterior.arrays import into_simplex
from cafmmm.posterior.core import Posterior, computed_once

_SEARCH_EVERY = 100  # draws
_LOST = 10.0  # a fall in log density from one draw to the next that suggests a wrong mode
_BLOCK = 128  # new curves that are followed together


@computed_once
def curve_log_likelihood(posterior: Posterior) -> np.ndarray:
    """log p(y_i | parameters) with all that is the curve's own integrated out, (chain, draw, N).

    With subjects it is given their memberships and scores. The result is read-only.
    """
    values = CurveLikelihood(posterior, posterior.statistics).near(posterior.record.sites["z"])
    values.flags.writeable = False
    return values


def log_likelihood_given_memberships(posterior: Posterior) -> np.ndarray:
    """log p(y | z, weights, parameters) of each curve or subject, with no scores given."""
    from cafmmm.model.likelihood import collapse_subjects, given_memberships

    data, by_subject = posterior.statistics, posterior.n_subjects > 0
    law = compiled(collapse_subjects if by_subject else given_memberships, posterior, data)
    found = (law(posterior.state(draw)) for draw in np.ndindex(posterior.shape))
    values = np.reshape([one[0] if by_subject else one for one in found], (*posterior.shape, -1))
    n_points = data.n_points if data.subject is None else np.bincount(data.subject, data.n_points)
    return values - n_points * np.log(posterior.problem.scale)


def compiled(function: Callable[..., Any], posterior: Posterior, data: Statistics) -> Any:
    """`function` given these data, on the fit's device."""
    from cafmmm.sampling.runtime.compilation import Placement

    place = Placement(posterior.record.info.device)
    return partial(place.run, function, place.put(Data.build(data)))


def new_subjects(
    posterior: Posterior,
    statistics: Statistics,
    rng: np.random.Generator,
    done: Callable[[float], object] = lambda share: None,
) -> tuple[np.ndarray, np.ndarray, Weights]:
    """For curves that the fit never saw: log densities (chain, draw, n), z and weights.

    z (chain, draw, n, K) is drawn from its conditional and identified, but may lie outside the
    identified simplex. The likelihood of z can have lesser modes, so the best is searched for now
    and then, and followed from draw to draw in between. `done` hears of each share of the work.
    """
    values = np.empty((*posterior.shape, n := len(statistics.x)))
    z = np.empty((*values.shape, posterior.n_features))
    weights = np.ones((2, *values.shape))
    # One curve that is lost makes its whole block search again, so blocks keep the time linear.
    size = -(-n // -(-n // _BLOCK))
    for start in range(0, n, size):
        rows = slice(min(start, n - size), start + size)  # all of one size, and so of one program
        likelihood = CurveLikelihood(posterior, statistics.of(rows))
        for draw in np.ndindex(posterior.shape):
            vertices, before = posterior.vertices[draw], (draw[0], draw[1] - 1, rows)
            found, lost, here = [], draw[1] % _SEARCH_EVERY == 0, (*draw, rows)
            if draw[1]:
                found.append(likelihood.integrate(draw, into_simplex(z[before] @ vertices), rng))
                lost |= (found[0].values < values[before] - _LOST).any()
            if lost:
                # The best of several estimates is too high, so it only serves as the start.
                found = [likelihood.integrate(draw, likelihood.search(draw, found, rng), rng)]
            values[here], raw, weights[0][here], weights[1][here] = found[0]
            z[here] = raw @ np.linalg.inv(vertices)
            done(min(size, n - start) / values.size)
    return values, z, Weights(*weights)


Draw = tuple[int, ...]


class Integral(NamedTuple):
    """Log densities (n,), and a draw of what was integrated out."""

    values: np.ndarray
    z: np.ndarray  # (n, K) raw
    weight: np.ndarray | float
    noise_weight: np.ndarray | float


class CurveLikelihood:
    """The compiled integral of some curves. A call takes one draw, so any number fits.

    The curves are repeated to fill a `padded_size`, and the repeats are dropped from each result.
    """

    def __init__(self, posterior: Posterior, statistics: Statistics) -> None:
        from cafmmm.model import integral
        from cafmmm.sampling.runtime.compilation import Placement

        self._n_curves = len(statistics.x)
        self._rows = np.arange(padded_size(self._n_curves)) % self._n_curves
        statistics = statistics.of(self._rows)
        self._integrate = partial(Placement(posterior.record.info.device).run, integral.integrate)
        self._posterior, self._x_z, self._data = posterior, statistics.x_z, Data.build(statistics)
        self._starts = integral.coarse_starts(posterior.n_features)
        self._log_jacobian = -statistics.n_points * np.log(posterior.problem.scale)

    def integrate(self, draw: Draw, start: np.ndarray, rng: np.random.Generator) -> Integral:
        state = self._posterior.state(draw).with_eigenfunctions()
        data, offset = without_deviations(conditioned(self._data, state), state)
        W, sigma2, df, noise_df = state.W, state.sigma2, state.df, state.noise_df
        start, own = start[self._rows].astype(float), slice(self._n_curves)
        size = start.shape[1] + (noise_df is not None), len(start)
        noise = rng.integers(2**64, size=size, dtype=np.uint64)
        if state.subject_z is None:
            alpha = self._posterior.alpha_at(self._x_z, draw).T
        else:
            zeta = state.subject_z.T[self._data.subject]
            alpha = self._posterior.alpha_around(zeta, self._x_z, draw).T
        values, node = self._integrate(data, W, sigma2, alpha, df, noise_df, start.T, noise)
        w: np.ndarray | float = 1.0
        v = 1.0 if noise_df is None else np.exp(node.log_noise_weight[own])
        if df is not None:
            w = rng.gamma((df + self._data.n_points) / 2, 2 / (df + node.distance))[own]
        return Integral((values + offset + self._log_jacobian)[own], node.z.T[own], w, v)

    def near(self, z: np.ndarray) -> np.ndarray:
        """The integral (chain, draw, n) around the raw memberships `z` of every draw."""
        rng, draws = np.random.default_rng(0), np.ndindex(z.shape[:2])
        return np.reshape([self.integrate(one, z[one], rng).values for one in draws], z.shape[:3])

    def search(self, draw: Draw, found: list[Integral], rng: np.random.Generator) -> np.ndarray:
        """A raw membership (n, K) in the mode with the most mass, of those `found` and others."""
        n_curves = self._n_curves
        others = [self.integrate(draw, np.tile(z, (n_curves, 1)), rng) for z in self._starts]
        values, z = map(np.array, zip(*(one[:2] for one in (*found, *others)), strict=True))
        return z[values.argmax(axis=0), np.arange(n_curves)]
