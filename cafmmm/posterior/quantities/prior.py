"""Curves that the model expects before it sees any."""

from collections.abc import Callable
from typing import Any

import jax
import xarray as xr
from numpyro.infer import Predictive

from cafmmm.data.limits import check_limit
from cafmmm.data.problem import Problem
from cafmmm.errors import whole_number
from cafmmm.model.inputs import Data
from cafmmm.model.likelihood import whole_coefficients
from cafmmm.model.state import from_sites
from cafmmm.posterior.quantities.coordinates import Axis, generator, labelled, points
from cafmmm.sampling.runtime.compilation import Placement
from cafmmm.sampling.runtime.tasks import new_key


def prior_curves(
    program: Callable[..., None], problem: Problem, t: Any, draws: int, seed: int
) -> xr.DataArray:
    """Noise-free curves from the NumPyro program's prior: (chain, draw, curve, t), one chain."""
    draws, key = whole_number(draws, "draws", 1), new_key(generator(seed))
    t_dim, basis = points(problem, t)
    check_limit("memory_bytes", 8 * draws * len(problem.curves) * sum(basis.shape))
    data = Data.build(problem.statistics())

    def coefficients(key: Any) -> Any:
        key = jax.random.wrap_key_data(key, impl="threefry2x32")
        states = jax.vmap(from_sites)(Predictive(program, num_samples=draws)(key))
        return jax.vmap(lambda s: whole_coefficients(data, s).T)(states)

    drawn = Placement(None).run_once(coefficients, key)
    values = (problem.offset + problem.scale * drawn) @ basis.T
    return labelled("y", values[None], Axis("curve", problem.curves.ids), t_dim)
