"""What a state says about each curve, in NumPy, for the host's side of the sampler."""

import numpy as np

from cafmmm.model.inputs import Data
from cafmmm.model.scores import Scores
from cafmmm.model.state import State


def curve_loadings(state: State, data: Data) -> np.ndarray:
    """Each curve's own phi, (N, P, M)."""
    own = state.loadings[:, -len(state.chi) :]  # and not its subject's
    return np.einsum("kn,cn,kmcp->npm", state.z, data.x_cov, own, optimize=True)


def curve_features(state: State, data: Data) -> np.ndarray:
    """The features that each curve blends, at its own covariates and chi, (N, P, K)."""
    scores = (state.chi[:, None] * data.x_cov).reshape(-1, data.x.shape[1])
    return np.einsum("kjp,jn->npk", state.W, np.vstack([data.x, scores]), optimize=True)


def best_scores(state: State, data: Data) -> tuple[np.ndarray, np.ndarray]:
    """The most probable chi (M, N), and by how much it and the mean lower each curve's squares."""
    gram, loadings = data.curve_grams, curve_loadings(state, data)
    projection = data.projection.T[..., None]
    rows = state.W[:, : len(data.x)]
    mean = np.einsum("kn,qn,kqp->np", state.z, data.x, rows, optimize=True)[..., None]
    residual = projection - gram @ mean
    scores = Scores.given(gram, loadings, residual, state.sigma2)
    chi, pull = scores.mean(), scores.pull
    return chi[..., 0].T, (mean * (projection + residual)).sum((1, 2)) + (pull * chi).sum((1, 2))
