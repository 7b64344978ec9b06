"""Covariance surfaces and their eigenfunctions."""

from itertools import combinations
from typing import Any

import numpy as np

from cafmmm.errors import whole_number
from cafmmm.plots.drawing.canvas import columns_for, name_variables
from cafmmm.plots.drawing.colours import Series
from cafmmm.plots.drawing.covariate_values import fixed_values, in_words, typical
from cafmmm.plots.drawing.functions import Bands, Panel, draw_functions, drawing_points, few
from cafmmm.plots.drawing.maps import Map, draw_maps
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.quantities import eigen
from cafmmm.posterior.quantities.coordinates import At
from cafmmm.posterior.quantities.functions import loadings_at

_OF = "of the variance about the feature means"


def plot_covariances(posterior: Posterior, at: At = None, ax: Any = None) -> np.ndarray:
    """See `Fit.plot_covariances`."""
    held, remark = _held(posterior, at)
    problem, t = posterior.problem, drawing_points(posterior)
    basis, thin = problem.basis.evaluate(t), few(posterior)
    # Averaging the coefficients first spares a surface for every draw.
    loadings = loadings_at(thin, held)[1].reshape(-1, posterior.n_features, basis.shape[1])
    features, maps = range(posterior.n_features), []
    for k, other in [*zip(features, features, strict=True), *combinations(features, 2)]:
        left = basis @ (loadings[:, k].T @ loadings[:, other]) / thin.sigma2.size
        title = posterior.names[k] + f" with {posterior.name(other)}" * (k != other)
        if t.ndim == 1:
            pairs = np.stack(np.meshgrid(t, t, indexing="ij"), axis=-1).reshape(-1, 2)
            maps.append(Map(title, pairs, (left @ basis.T).ravel()))
        else:
            maps.append(Map(title, t, (left * basis).sum(axis=1)))
    names = problem.curves.t_names * (2 if t.ndim == 1 else 1)
    kind = "covariance" if t.ndim == 1 else "pointwise covariance"
    quantity = f"{kind} of {problem.curves.y_name}\n{remark}"
    axes = draw_maps(maps, names, quantity, ax, columns_for(len(maps)), signed=True)
    for one in axes:
        name_variables(one.xaxis, problem.curves.t_labels)
        name_variables(one.yaxis, problem.curves.t_labels)
    return axes


def plot_eigenfunctions(
    posterior: Posterior, n_components: int = 3, at: At = None, bands: Bands = (), ax: Any = None
) -> np.ndarray:
    """See `Fit.plot_eigenfunctions`."""
    n_components = whole_number(n_components, "n_components", 1)
    (held, remark), t = _held(posterior, at), drawing_points(posterior)
    thin = few(posterior, len(t) * posterior.n_scores)
    functions, values = eigen.eigenfunctions(thin, held, t), eigen.eigenvalues(thin, held)
    if held:
        functions, values = functions.isel(at=0), values.isel(at=0)
    shares = (values / values.sum("component")).mean(("chain", "draw")).to_numpy()
    shown = [
        Panel(f"Component {m + 1}: {share:.0%} {_OF}", t, functions.isel(component=m), bands)
        for m, share in enumerate(shares[:n_components])
    ]
    series = Series("", posterior.names, remarks=(remark,))
    return draw_functions(posterior, shown, series, ax, quantity="eigenfunction", signed=True)


def _held(posterior: Posterior, at: At) -> tuple[dict[str, Any], str]:
    """The covariates of the covariance, and a remark that states them."""
    design = posterior.problem.covariance_design
    values = typical(posterior, design) | fixed_values(posterior, at)
    held = {name: values[name] for name in design.variables}
    return held, f"At {in_words(held)}" * bool(held)
