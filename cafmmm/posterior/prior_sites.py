"""A model's prior, read from the NumPyro program: its density at draws, and draws from it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from numpyro import handlers
from numpyro.ops.provenance import eval_provenance

from cafmmm.data.limits import check_limit
from cafmmm.data.problem import Problem
from cafmmm.errors import whole_number
from cafmmm.model.inputs import Data, Hyper
from cafmmm.model.likelihood import whole_coefficients
from cafmmm.model.program import prior
from cafmmm.model.state import INDIVIDUAL, State, Variant
from cafmmm.posterior.arrays import pooled
from cafmmm.posterior.core import Posterior, computed_once
from cafmmm.posterior.quantities.coordinates import Axis, generator, labelled, points
from cafmmm.sampling.runtime.compilation import Placement
from cafmmm.sampling.runtime.tasks import new_key, stored_sites
from cafmmm.sampling.target import Target


@computed_once
def log_priors(posterior: Posterior) -> dict[str, np.ndarray]:
    """The log density (chain, draw) of each top-level prior, by the name of its site.

    These are the recorded sites whose prior has no unknown parameter. The lower levels are part of
    the model, and power-scaling leaves them alone (Kallioinen et al. 2024).
    """
    (data, hyper, K, M, variant), sites = _arguments(posterior), posterior.record.sites
    model = partial(prior, n_features=K, n_eigen=M, variant=variant, scores=False)
    total = sites["alpha"].sum(axis=-1)
    sites = sites | {"alpha3": total, "pi": sites["alpha"] / total[..., None]}

    def values() -> dict[str, Any]:
        trace = handlers.trace(handlers.seed(model, 0)).get_trace(data, hyper)
        return {name: site["value"] for name, site in trace.items()}

    def densities(data: Data, hyper: Hyper, **given: Any) -> dict[str, Any]:
        trace = handlers.trace(handlers.substitute(model, given)).get_trace(data, hyper)
        return {name: site["fn"].log_prob(site["value"]).sum() for name, site in trace.items()}

    with jax.enable_x64(True):
        shapes = jax.eval_shape(values)
        inputs = eval_provenance(partial(densities, data, hyper), **shapes)
    top = [n for n in shapes if inputs[n] == {n} and n in sites and n not in INDIVIDUAL]

    def of_top(data: Data, hyper: Hyper, given: dict[str, Any]) -> dict[str, Any]:
        others = {name: jnp.ones(one.shape, one.dtype) for name, one in shapes.items()}
        return {n: one for n, one in densities(data, hyper, **others | given).items() if n in top}

    drawn, each = {name: pooled(sites[name]) for name in top}, jax.vmap(of_top, (None, None, 0))
    found = Placement(posterior.record.info.device).run(each, data, hyper, drawn)
    return {name: found[name].reshape(posterior.shape) for name in top}


def prior_draws(posterior: Posterior, draws: int, rng: np.random.Generator) -> Posterior:
    """One chain of draws from the prior. No data identify its features, so they stay raw."""
    data, hyper, K, M, variant = _arguments(posterior)
    key = np.concatenate([new_key(rng), new_key(rng)])
    states = Placement(posterior.record.info.device).run(
        _Draw(draws, (K, M, variant)), key, data, hyper
    )
    drawn = {name: a for name, a in stored_sites(states).items() if name in posterior.record.sites}
    record = replace(posterior.record, sites={k: v[None] for k, v in drawn.items()}, stats={})
    vertices = np.tile(np.eye(posterior.n_features), (1, draws, 1, 1))
    return replace(posterior, record=record, vertices=vertices)


@dataclass(frozen=True)
class _Draw:
    """Stacked states from the prior, as a program that the cache can keep."""

    draws: int
    form: tuple[int, int, Variant]

    def __call__(self, key: Any, data: Data, hyper: Hyper) -> State:
        model = partial(prior, data, hyper, *self.form, scores=False)
        # XLA's own generator: with Threefry or vmap, the gamma samplers take far longer to compile.
        keys = jax.random.split(jax.random.wrap_key_data(key, impl="unsafe_rbg"), self.draws)
        return jax.lax.map(lambda one: handlers.seed(model, one)(), keys)


def _arguments(posterior: Posterior) -> tuple[Data, Hyper, int, int, Variant]:
    info, target = posterior.record.info, Target.build(posterior.problem, posterior.priors)
    data, hyper = target.shrunk(vars(info))[:2]
    return data, hyper, posterior.n_features, posterior.n_eigen, posterior.state((0, 0)).variant


def prior_curves(program: Any, problem: Problem, t: Any, draws: int, seed: int) -> xr.DataArray:
    """Noise-free curves from the NumPyro program's prior: (chain, draw, curve, t), one chain."""
    draws, key = whole_number(draws, "draws", 1), new_key(generator(seed))
    t_dim, basis = points(problem, t)
    check_limit("memory_bytes", 8 * draws * len(problem.curves) * sum(basis.shape))
    data, hyper, _, *form = program.args

    def coefficients(key: Any, data: Data, hyper: Hyper) -> Any:
        keys = jax.random.split(jax.random.wrap_key_data(key, impl="threefry2x32"), draws)
        states = jax.lax.map(lambda one: handlers.seed(prior, one)(data, hyper, *form), keys)
        return jax.vmap(lambda state: whole_coefficients(data, state).T)(states)

    drawn = Placement(None).run(coefficients, key, data, hyper)
    values = (problem.offset + problem.scale * drawn) @ basis.T
    return labelled("y", values[None], Axis("curve", problem.curves.ids), t_dim)
