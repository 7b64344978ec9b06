"""The shared covariance, its scales and each curve's deviation, from conjugate conditionals.

The paper has none of these; `model.shared` has their prior. In this file u_i is the deviation.
Other updates integrate the deviations out, so `update_deviations` must follow them.
"""

import jax.numpy as jnp
import numpy as np

from cafmmm.model.inputs import Pooling
from cafmmm.model.likelihood import curve_coefficients, projected_residuals
from cafmmm.model.shared import SCALE_SHAPE, Deviations, scale_rate
from cafmmm.model.state import State
from cafmmm.sampling.pooled.regression import overrelaxed_root
from cafmmm.sampling.runtime.variates import Variates
from cafmmm.sampling.target import Stats, Target


def update_deviations(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Draw the deviations u (P, N).

    u_i | rest ~ N(H_i B_i'(y_i - B_i c_i), sigma² H_i),  H_i = (sigma² R R' + G_i)⁻¹
    """
    data = target.data
    residuals = projected_residuals(data, curve_coefficients(data, state.W, state.z, state.chi))
    law = Deviations.given(data.gram, state.shared_root, state.sigma2)
    normal = random.normal(*residuals.shape) * target.present
    return state._replace(deviation=law.draw(residuals, normal)), {}


def update_shared_covariance(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Draw the root R (P, P) of the shared precision, by Bartlett's decomposition.

    R R' | u, psi ~ Wishart(P + 1 + N, (diag(psi) + sum_i u_i u_i')⁻¹)
    """
    prior = Pooling(len(state.shared_root) + 1, jnp.diag(state.shared_scale), np.empty(0))
    squares = state.deviation @ state.deviation.T
    root = overrelaxed_root(random, state.shared_root, prior, squares, target.n_curves, 0.0)
    return state._replace(shared_root=root), {}


def update_shared_scale(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Draw the scales psi (P,).

    psi_p | R ~ Gamma(1/2 + (P + 1) / 2, 1 / (4 shared_sd²) + (R R')_pp / 2)
    """
    shape = SCALE_SHAPE + (len(state.shared_root) + 1) / 2
    rate = scale_rate(target.hyper) + (state.shared_root**2).sum(1) / 2
    return state._replace(shared_scale=random.gamma(shape, rate, state.shared_scale)), {}
