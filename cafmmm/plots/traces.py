"""Traces of identified quantities: of each kind, the one that mixes worst."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cafmmm.plots.drawing.canvas import add_legend, columns_for, describe, panels
from cafmmm.plots.drawing.colours import PALETTE, Series, line
from cafmmm.posterior.arrays import spread
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics.rhat import rhat_and_ess
from cafmmm.posterior.quantities import eigen, functions

_POINTS, _CURVES, _DRAWS = 8, 40, 500

Candidates = tuple[np.ndarray, Sequence[str], str]  # draws (chain, draw, n), n titles, the unit


def plot_traces(posterior: Posterior, ax: Any = None) -> np.ndarray:
    """See `Fit.plot_traces`."""
    n_chains, n_draws = posterior.shape
    kinds, shown = list(_candidates(posterior)), spread(n_draws, _DRAWS)
    chains = Series("chain", list(map(str, range(n_chains))), ordered=n_chains > len(PALETTE))
    colours = [chains.style(chain)["color"] for chain in range(n_chains)]
    n_columns = columns_for(len(kinds))
    axes = panels(ax, len(kinds), n_columns, (3.5, 2.4))
    for one, (draws, titles, unit) in zip(axes, kinds, strict=True):
        rhat, ess = rhat_and_ess(draws)
        worst = int(np.argmax(rhat))
        for colour, values in zip(colours, draws[:, shown, worst], strict=True):
            one.plot(shown, values, color=colour, linewidth=0.6, alpha=0.75)
        figures = f"R-hat {rhat[worst]:.3f}, ESS {ess[worst]:.0f}"
        describe(one, f"{titles[worst]}\n{figures}", "draw", unit)
    lines = [(line(colour), str(chain)) for chain, colour in enumerate(colours)]
    add_legend(axes[n_columns - 1], lines, chains.title)
    return axes


def _candidates(posterior: Posterior) -> Iterator[Candidates]:
    curves, n_features = posterior.problem.curves, posterior.n_features
    t = posterior.grid[spread(len(posterior.grid), _POINTS)]
    means = functions.means(posterior, t=t).to_numpy()[:, :, 0]
    for k in range(n_features):
        titles = [f"{posterior.names[k]} at {curves._in_words(point)}" for point in t]
        yield means[:, :, k], titles, curves.y_name
    if n_features > 1:
        rows = spread(len(curves), _CURVES)
        z = posterior.z_of(rows)[..., : 1 if n_features == 2 else None]
        titles = [
            f"id {i} in {posterior.name(k)}" for i in curves.ids[rows] for k in range(z.shape[3])
        ]
        z = z.reshape(*posterior.shape, -1)
        # A share that is mostly pinned to 0 or 1 has no trace to speak of.
        inside = ((z > 0) & (z < 1)).mean(axis=(0, 1))
        moving = np.flatnonzero(inside >= inside.max() / 2)
        yield z[:, :, moving], [titles[j] for j in moving], "membership"
    values = eigen.eigenvalues(posterior).to_numpy().reshape(*posterior.shape, -1)
    yield values[..., :1], ["Largest eigenvalue"], "eigenvalue"
    yield functions.noise_variance(posterior).to_numpy()[..., None], ["Noise"], "variance"
