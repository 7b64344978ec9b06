"""The Gaussian prior of W given its hyperparameters, in the forms that updates need."""

import jax.numpy as jnp
import numpy as np

from cafmmm.model.inputs import Array, Hyper
from cafmmm.model.state import State


def mean_spectrum(state: State, hyper: Hyper) -> Array:
    """Prior precision of nu and eta along `hyper.axes`, (K, Q, P)."""
    return state.tau[..., None] * hyper.roughness + hyper.level


def smoothing_conditional(means: Array, hyper: Hyper) -> tuple[Array, Array]:
    """Shape and rates of tau given rows (..., P). The shape gains half the penalty's rank."""
    roughness = (hyper.roughness * (means @ hyper.axes) ** 2).sum(-1)
    shape = hyper.numbers["tau_shape"] + (hyper.roughness > 0).sum() / 2
    return shape, hyper.numbers["tau_rate"] + roughness / 2


def global_precision(delta: Array) -> Array:
    """Running products of delta over eigenfunctions, (K, M, C)."""
    earlier = np.tri(delta.shape[1], dtype=bool)[..., None]
    return jnp.where(earlier, delta[:, None], 1.0).prod(2)


def loading_precision(state: State) -> Array:
    """Prior precision of each element of phi and xi, (K, M, C, P)."""
    return state.gamma * global_precision(state.delta)[..., None]


def prior_pull(state: State, hyper: Hyper) -> Array:
    """Prior precision times W, (K, J, P); the log prior is -(W * pull).sum() / 2."""
    means = (mean_spectrum(state, hyper) * (state.means @ hyper.axes)) @ hyper.axes.T
    return state.with_rows(means, loading_precision(state) * state.loadings).W


def row_precisions(state: State, hyper: Hyper) -> Array:
    """Prior precision matrix of each row of W, (K, J, P, P)."""
    K, _, P = state.W.shape
    means = (hyper.axes * mean_spectrum(state, hyper)[..., None, :]) @ hyper.axes.T
    loadings = loading_precision(state).reshape(K, -1, P, 1) * np.eye(P)
    return jnp.concatenate([means, loadings], axis=1)
