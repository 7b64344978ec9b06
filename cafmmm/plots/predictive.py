"""The data's percentiles and spread along t, against those of data that the fit generates."""

from typing import Any

import numpy as np
from matplotlib.patches import Patch

from cafmmm.plots.curves import observed, sample_note
from cafmmm.plots.drawing.canvas import add_legend, describe, name_variables, panels
from cafmmm.plots.drawing.colours import PALETTE, line
from cafmmm.posterior.arrays import pooled, spread
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics.residuals import equal_bins
from cafmmm.posterior.quantities.coordinates import generator
from cafmmm.posterior.quantities.predictive import replicated

_REPLICATES = 200
_MOST_CURVES, _MOST_POINTS = 200, 400  # the latter of each curve
_MOST_BINS, _LEAST_IN_BIN = 40, 30
_DATA: dict[str, Any] = {"color": "black", "marker": ".", "markersize": 4, "linewidth": 1}
_MODEL: dict[str, Any] = {"color": PALETTE[0], "alpha": 0.3, "linewidth": 0}


def plot_predictive_check(posterior: Posterior, seed: int = 0, ax: Any = None) -> np.ndarray:
    """See `Fit.plot_predictive_check`."""
    curves = posterior.problem.curves
    chosen = np.random.default_rng(0).permutation(len(curves))[:_MOST_CURVES]
    whole = (np.column_stack(observed(curves, i)) for i in chosen)
    parts = [own[spread(len(own), _MOST_POINTS)] for own in whole]
    thin, data = posterior.thinned(max(1, _REPLICATES // posterior.shape[0])), np.concatenate(parts)
    drawn = replicated(thin, chosen, [own[:, :-1] for own in parts], generator(seed))
    t, y = data[:, :-1], np.vstack([data[:, -1], np.hstack(list(map(pooled, drawn)))])
    axes = panels(ax, 2 * len(curves.t_names), 2)
    for name, along, row in zip(curves.t_names, t.T, axes.reshape(-1, 2), strict=True):
        codes = equal_bins(along, np.clip(len(along) // _LEAST_IN_BIN, 2, _MOST_BINS))
        bins = [np.flatnonzero(codes == code) for code in range(codes.max() + 1)]
        centres = [along[own].mean() for own in bins]
        percentiles = np.stack([np.percentile(y[:, own], [10, 50, 90], axis=1) for own in bins], -1)
        deviations = np.stack([y[:, own].std(axis=1) for own in bins], -1)
        for one, statistics in zip(row, (percentiles, deviations[None]), strict=True):
            for values in statistics:
                one.fill_between(centres, *np.percentile(values[1:], [2.5, 97.5], axis=0), **_MODEL)
                one.plot(centres, values[0], **_DATA)
            name_variables(one.xaxis, curves.t_labels)
        describe(row[0], "Percentiles 10, 50 and 90", name, curves.y_name)
        describe(row[1], "Standard deviation", name, curves.y_name)
    entries = [(line(**_DATA), "observed"), (Patch(**_MODEL), "95% of replicates")]
    add_legend(axes[1], entries, sample_note(len(chosen), len(curves)))
    return axes
