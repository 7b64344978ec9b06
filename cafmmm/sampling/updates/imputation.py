"""Data augmentation for a few gaps: draw the missing points, so that all curves share a grid.

Sweeps on a shared grid are several times cheaper, and one curve with one gap would forfeit that.
"""

import jax.numpy as jnp
import numpy as np

from cafmmm.model.inputs import Scalar
from cafmmm.model.likelihood import fitted_coefficients
from cafmmm.model.state import State
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.target import Target


def fill_gaps(random: Variates, state: State, target: Target) -> tuple[Target, Scalar]:
    """The untempered target given the data and a draw of its missing points, and their entropy.

        y_i(t) | rest ~ N(B(t)' c_i, sigma² / (w_i v_i)),  for each of the (n,) gaps

    That is equation 8 at the missing points, where c_i includes any shared part. The paper imputes
    nothing. Adding the entropy to a score of the filled data gives about that of the observed data.
    """
    data, gaps = target.data, target.gaps
    if gaps is None:
        return target, 0.0
    coefficients = fitted_coefficients(data, state)[:, gaps.curve]
    variance = state.sigma2 / state.weights.noise_precision
    variance = jnp.broadcast_to(variance, data.n_points.shape)[gaps.curve]
    y = (gaps.basis * coefficients).sum(0) + jnp.sqrt(variance) * random.normal(len(gaps.curve))
    entropy = (1 + jnp.log(2 * np.pi * variance)).sum() / 2
    return target._replace(data=gaps.filled(data, y)), entropy
