"""The trajectory's mass and step size, fitted to a chain during warm-up."""

import numpy as np

from cafmmm.model.inputs import Data
from cafmmm.sampling.state import State, Tuning

_ACCEPTANCE = 0.7
_STEPS = 16


def no_trajectory(state: State) -> Tuning:
    """Tuning that leaves the trajectory out, as annealing must."""
    P, N = state.W.shape[-1], state.z.shape[1]
    return {
        "axes": np.eye(P),
        "information": np.zeros(P),
        "sharpness": np.ones(N),
        "step_size": np.float64(0.15),
        "n_steps": np.int64(0),
    }


def curve_loadings(state: State, data: Data) -> np.ndarray:
    """Each curve's own phi, (N, P, M)."""
    return np.einsum("kn,cn,kmcp->npm", state.z, data.x_cov, state.loadings, optimize=True)


def retune(tuning: Tuning, state: State, data: Data, accepted: float | None) -> Tuning:
    """Blend the information at `state` into the masses, and steer the step by its acceptance rate.

    `accepted` is None before the first trajectory, when there is nothing to blend with.
    """
    K, M = len(state.alpha), len(state.chi)
    if K == 1:
        return tuning
    gram = (data.gram if data.shared_grid else data.gram[data.pattern]) / state.sigma2
    loadings = curve_loadings(state, data)
    seen = gram @ loadings
    # Information about each curve's coefficients, with chi integrated out.
    each = gram - seen @ np.linalg.solve(np.eye(M) + loadings.mT @ seen, seen.mT)
    regressors = np.vstack([data.x, (state.chi[:, None] * data.x_cov).reshape(-1, len(each))])
    features = np.einsum("kjp,jn->npk", state.W, regressors, optimize=True)
    # Measured against the population's spread of z, sharpness is the same after any slide.
    pi = state.alpha / state.alpha.sum()
    population = (np.diag(pi) - np.outer(pi, pi)) / (state.alpha.sum() + 1)
    sharpness = 1 + np.sum(features.mT @ each @ features * population, axis=(1, 2)) / (K - 1)
    information, step = each.mean(0), tuning["step_size"]
    if accepted is not None:
        before = (tuning["axes"] * tuning["information"]) @ tuning["axes"].T
        information = 0.7 * before + 0.3 * information
        sharpness = 0.7 * tuning["sharpness"] + 0.3 * sharpness
        step = step * np.exp(1.5 * (accepted - _ACCEPTANCE))
    values, axes = np.linalg.eigh(information)
    return {
        "axes": axes,
        "information": values.clip(0.0),
        "sharpness": sharpness.clip(1.0),
        "step_size": np.float64(min(step, 1.0)),
        "n_steps": np.int64(_STEPS),
    }
