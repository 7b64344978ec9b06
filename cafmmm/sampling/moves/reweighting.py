"""Moves of the weights against the variances that they divide; no curve's law changes.

The data pin only the ratios, so along these lines conditional updates would crawl.
"""

import jax.numpy as jnp

from cafmmm.model.inputs import Array, Hyper, Scalar
from cafmmm.model.noise import log_weight_prior
from cafmmm.model.shared import SCALE_SHAPE, scale_rate
from cafmmm.model.state import State
from cafmmm.sampling.moves.precisions import with_loadings
from cafmmm.sampling.runtime.variates import Variates, choose
from cafmmm.sampling.target import Stats, Target


def _of_weights(weight: Array, df: Scalar, step: Array) -> Array:
    """What the log prior of each log weight gains when it rises by `step`."""
    return log_weight_prior(weight * jnp.exp(step), df) - log_weight_prior(weight, df)


def _with_noise(state: State, hyper: Hyper, step: Array) -> tuple[State, Array]:
    h = hyper.numbers
    log_ratio = -h["noise_shape"] * step - h["noise_rate"] / state.sigma2 * jnp.expm1(-step)
    return state._replace(sigma2=state.sigma2 * jnp.exp(step)), log_ratio


def rescaled(state: State, target: Target, step: Array) -> tuple[State, Array]:
    """Every w, sigma² and covariance times exp(step), and the log Metropolis ratio."""
    factor, hyper = jnp.exp(step), target.hyper
    moved, log_ratio = _with_noise(state._replace(weight=state.weight * factor), hyper, step)
    if state.shared_root is not None:  # R'u stays as it is, and so does its density.
        root, deviation = state.shared_root / jnp.sqrt(factor), state.deviation * jnp.sqrt(factor)
        moved = moved._replace(shared_root=root, deviation=deviation)
    if state.pooled:
        df, scale, _ = hyper.pooling
        trace = (state.shared_root * (scale @ state.shared_root)).sum()
        log_ratio -= (df * len(scale) * step + trace * jnp.expm1(-step)) / 2
    else:
        own = jnp.asarray(state.loadings).at[:, -len(state.chi) :]  # and not the subjects'
        moved, of_loadings = with_loadings(moved, own.multiply(jnp.sqrt(factor)), hyper)
        log_ratio += of_loadings + own.get().size / 2 * step
    if state.shared_scale is not None:  # R √psi stays too.
        moved = moved._replace(shared_scale=state.shared_scale * factor)
        of_scales = SCALE_SHAPE * step - scale_rate(hyper) * state.shared_scale * (factor - 1)
        log_ratio += of_scales.sum()
    return moved, log_ratio + target.total(_of_weights(state.weight, state.df, step))


def noise_rescaled(state: State, target: Target, step: Array) -> tuple[State, Array]:
    """The same for every v and sigma²."""
    moved, log_ratio = _with_noise(state, target.hyper, step)
    log_ratio += target.total(_of_weights(state.noise_weight, state.noise_df, step))
    return moved._replace(noise_weight=state.noise_weight * jnp.exp(step)), log_ratio


def update_reweighting(random: Variates, state: State, target: Target) -> tuple[State, Stats]:
    """Metropolis along each such line that the model has, in steps that suit the weights' prior.

    p(step | rest) ∝ the prior of the rescaled state, times the Jacobian
    """
    for move, df in ((rescaled, state.df), (noise_rescaled, state.noise_df)):
        if df is not None:
            step = random.normal() * 3 / jnp.sqrt(df * target.n_curves)
            moved, log_ratio = move(state, target, step)
            state = choose(random.accept(log_ratio), moved, state)
    return state, {}
