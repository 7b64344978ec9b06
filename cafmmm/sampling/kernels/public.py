"""The default sampler as a kernel for NumPyro's own `MCMC`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap
from jax.export import export
from numpyro.distributions import biject_to
from numpyro.handlers import seed, trace
from numpyro.infer import NUTS, HMCGibbs

from cafmmm.model.inputs import Array
from cafmmm.model.program import MembershipPrior, Sites
from cafmmm.sampling.kernels.gibbs import Blocks, starting_values
from cafmmm.sampling.runtime.tasks import Chain, Control
from cafmmm.sampling.target import Target


def _in_double_precision(blocks: Blocks, rng_key: Array, **sites: Sites) -> Sites:
    """A round needs 64 bits. If the caller's JAX has 32, only the draws between rounds do."""
    kind = jnp.result_type(float)

    def one_round(rng_key: Array, sites: dict[str, Sites]) -> Sites:
        blocks.control = Control(1)
        moved = blocks.gibbs_fn(rng_key, **jax.tree.map(partial(jnp.asarray, dtype=float), sites))
        if "z" in moved:  # a membership of 0 has no logit
            moved["z"] = jnp.maximum(moved["z"], np.finfo(kind).tiny)
        return {name: site.astype(kind) for name, site in moved.items()}

    return (one_round if kind == np.float64 else _with_x64(one_round))(rng_key, sites)


def _with_x64(function: Callable[..., Sites]) -> Callable[..., Sites]:
    """`function` as a finished program of 64 bits, inside one of 32.

    JAX batches and lowers the caller's loop later, when `enable_x64` has ended. So this part is
    lowered at once, and again for a `jax.vmap`.
    """

    @custom_vmap
    def call(*arguments: Any) -> Sites:
        with jax.enable_x64(True):
            program = export(jax.jit(function))(*arguments)
        return program.call(*arguments)

    @call.def_vmap
    def batch(size: int, batched: Any, *arguments: Any) -> tuple[Sites, Any]:
        axes = tuple(jax.tree.map(lambda mapped: 0 if mapped else None, batched))
        result = _with_x64(jax.vmap(function, axes, axis_size=size))(*arguments)
        return result, dict.fromkeys(result, True)

    return call


def _zeros_for(model: MembershipPrior | None) -> Sites:
    """0 on the unconstrained scale, for each site that `model` samples."""
    sites = {} if model is None else trace(seed(model, 0)).get_trace()
    return {
        name: jnp.zeros(biject_to(site["fn"].support).inverse_shape(jnp.shape(site["value"])))
        for name, site in sites.items()
        if site["type"] == "sample" and not site["is_observed"]
    }


class WarmKernel(HMCGibbs):
    """`HMCGibbs` that starts where a warmed-up chain stands. One iteration is one round."""

    def __init__(
        self, chain: Chain, target: Target, membership_prior: MembershipPrior | None
    ) -> None:
        self._start, self._membership_prior = chain.state, membership_prior
        blocks = Blocks(chain, target, Control(1), None, membership_prior)
        # Nothing is known of the scale of a user's parameters, so those need NumPyro's adaptation.
        inner = blocks.fixed_hmc() if membership_prior is None else NUTS(blocks.model)
        super().__init__(inner, partial(_in_double_precision, blocks), blocks.gibbs_sites)

    def init(
        self,
        rng_key: Array,
        num_warmup: int,
        init_params: Sites | None,
        model_args: Any,
        model_kwargs: Any,
    ) -> Any:
        """The first state. `init_params` replaces the chain's values of the sites that it names."""
        values = starting_values(self._start) | _zeros_for(self._membership_prior)
        values = jax.tree.map(jnp.asarray, values | (init_params or {}))
        return super().init(rng_key, num_warmup, values, model_args, model_kwargs)
