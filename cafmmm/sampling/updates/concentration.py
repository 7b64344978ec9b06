"""alpha = alpha_3 pi of the Dirichlet hierarchy, by Metropolis on the log scale."""

import jax.numpy as jnp
import numpy as np

from cafmmm.model.memberships import log_hierarchy
from cafmmm.model.state import State
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.target import Stats, Target


def update_concentration(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Move alpha (K,) given z (K, N), with steps on the scale of its conditional spread.

        p(alpha_3, pi | z) ∝ exp(-alpha3_rate alpha_3) prod_k pi_k^(pi_concentration - 1)
                             prod_i Dirichlet(z_i | alpha_3 pi)

    Supplement 2.1 moves pi and alpha_3 in turn under this density. With a membership formula, each
    curve has its own parameters from `curve_alpha`.
    """
    K, N = len(state.z), jnp.maximum(target.latent.sum(), 1)
    # The spread of z stands in for 1 / alpha_3, on which a symmetric step must not depend.
    spread = target.mean((state.z / target.mean(state.z)[:, None] - 1) ** 2)
    step = random.normal() * np.sqrt(2 / (K - 1)) + random.normal(K) * jnp.sqrt(spread)
    both = jnp.stack([state.alpha, state.alpha * jnp.exp(step * 2 / jnp.sqrt(N * K))])
    density = log_hierarchy(both, state.z, target.hyper, target.tilt, target.latent)
    accepted = random.accept(density[1] - density[0])
    alpha = jnp.where(accepted, both[1], both[0])
    return state._replace(alpha=alpha), {"accept_alpha": accepted.astype(float)}
