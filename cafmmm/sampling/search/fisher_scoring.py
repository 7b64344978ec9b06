"""Ascend to a mode by Fisher scoring, with z and chi integrated out by Laplace's method.

When noise is small, alternating between W and the curves' own parameters takes thousands of sweeps
to reach a mode. Scoring moves both at once, and takes tens of steps. It only makes starts, so it
may treat memberships as Gaussian coordinates s, with z_i = [1, s_i] in the basis of W's rows.
Any weights of the curves are held, as annealing left them.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from cafmmm.model.inputs import Array, Data, Scalar
from cafmmm.model.noise import weighted
from cafmmm.model.state import State

_MOST_STEPS, _TRIALS = 80, 3
_STALL_STEPS, _STALL_GAIN = 5, 3.0  # an ascent ends once so many steps gain less
_DF = 4.0  # of the weights; one value for all ascents, so that their heights compare


class _Peak(NamedTuple):
    """A point of the ascent."""

    W: Array  # (K, J, P): the average curve's rows, then their change along each s
    latents: Array  # (N, K - 1 + M): s, then chi
    sigma2: Scalar
    height: Scalar = np.float64(-np.inf)  # the approximate log likelihood


class _Local(NamedTuple):
    """The model, linearised in each curve's latents."""

    mix: Array  # [1, s], (N, K)
    regressors: Array  # (N, J)
    design: Array  # u, their Kronecker product, (N, K J)
    residuals: Array  # B'(y - fit), (N, P)
    seen: Array  # G times the change of coefficients with each latent, (N, L, P)
    precision: Array  # of the latents, times sigma², (N, L, L)
    pull: Array  # their gradient, times sigma², (N, L)
    squares: Array  # (N,)


def _linearize(data: Data, W: Array, latents: Array, sigma2: Scalar) -> _Local:
    (K, J, P), (N, L), Q = W.shape, latents.shape, len(data.x)
    mix = np.concatenate([np.ones((N, 1)), latents[:, : K - 1]], axis=1)
    scores = (latents[:, K - 1 :, None] * data.x_cov.T[:, None]).reshape(N, -1)
    regressors = np.concatenate([data.x.T, scores], axis=1)
    design = (mix[..., None] * regressors[:, None]).reshape(N, -1)
    blends = (mix[..., None] * data.x_cov.T[:, None]).reshape(N, -1)
    loadings = W[:, Q:].reshape(K, L - K + 1, -1, P).swapaxes(1, 2).reshape(blends.shape[1], -1)
    changes = [regressors @ W[1:].swapaxes(0, 1).reshape(J, -1), blends @ loadings]
    fit, change = design @ W.reshape(-1, P), np.concatenate(changes, axis=1).reshape(N, L, P)
    if data.shared_grid:
        fitted, seen = fit @ data.gram, (change.reshape(-1, P) @ data.gram).reshape(N, L, P)
    else:
        grams = data.curve_grams
        fitted, seen = (fit[:, None] @ grams)[:, 0], change @ grams
    residuals = data.projection.T - fitted
    return _Local(
        mix=mix,
        regressors=regressors,
        design=design,
        residuals=residuals,
        seen=seen,
        precision=seen @ change.mT + sigma2 * np.eye(L),
        pull=(change @ residuals[..., None])[..., 0] - sigma2 * latents,
        squares=data.sum_squares - (fit * (data.projection.T + residuals)).sum(1),
    )


def _slopes(data: Data, peak: _Peak, local: _Local) -> Array:
    """du / dlatents, (N, L, K J)."""
    (N, L), K, Q = peak.latents.shape, len(peak.W), len(data.x)
    by_score = (np.eye(L - K + 1)[..., None] * data.x_cov.T[:, None, None]).reshape(
        N, L - K + 1, -1
    )
    by_score = np.concatenate([np.zeros((N, L - K + 1, Q)), by_score], axis=2)
    by_s = np.eye(K)[1:, :, None] * local.regressors[:, None, None]
    by_chi = local.mix[:, None, :, None] * by_score[:, :, None]
    return np.concatenate([by_s, by_chi], axis=1).reshape(N, L, -1)


def _measured(data: Data, peak: _Peak, n_steps: int) -> tuple[_Peak, _Local]:
    """After Gauss-Newton steps on each curve's latents, with the height that results."""
    W, latents, sigma2, _ = peak
    local = _linearize(data, W, latents, sigma2)
    for _ in range(n_steps):
        step = np.linalg.solve(local.precision, local.pull[..., None])[..., 0]
        latents = latents + step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True))
        local = _linearize(data, W, latents, sigma2)
    misfit = local.squares.sum() / sigma2 + (latents**2).sum()
    volume = np.linalg.slogdet(local.precision)[1].sum() - latents.size * np.log(sigma2)
    height = -(misfit + volume + data.n_points.sum() * np.log(2 * np.pi * sigma2)) / 2
    return peak._replace(latents=latents, height=height), local


def _scoring(data: Data, peak: _Peak, local: _Local) -> tuple[Array, Array, Array]:
    """Information and gradient for W, times sigma², and the sigma² that the residuals imply."""
    (N, rows), P, slopes = local.design.shape, peak.W.shape[-1], _slopes(data, peak, local)
    spread = np.linalg.inv(local.precision)
    moments = peak.sigma2 * slopes.mT @ spread @ slopes
    moments += local.design[:, :, None] * local.design[:, None]
    absorbed = spread @ local.seen
    remaining = data.curve_grams - local.seen.mT @ absorbed
    blocks = (moments.reshape(N, -1).T @ remaining.reshape(N, -1)).reshape(rows, rows, P, P)
    drag = slopes.reshape(-1, rows).T @ absorbed.reshape(-1, P)
    gradient = local.design.T @ local.residuals - peak.sigma2 * drag
    free = data.n_points.sum() - peak.latents.size + peak.sigma2 * spread.diagonal(0, 1, 2).sum()
    sigma2 = local.squares.sum() / max(free, 1.0)
    return blocks.swapaxes(1, 2).reshape(rows * P, -1), gradient.ravel(), sigma2


def _ascend(data: Data, peak: _Peak) -> _Peak:
    """Levenberg-Marquardt steps in W, while sigma² falls gradually to that of the residuals."""
    P, damping, heights = peak.W.shape[-1], 0.01, []
    gram = data.curve_grams.reshape(-1, P, P).mean(0) + 1e-6 * data.gram.max() * np.eye(P)
    for _ in range(_MOST_STEPS):
        peak, local = _measured(data, peak, 1)
        heights.append(float(peak.height))
        if max(heights) < max(heights[:-_STALL_STEPS], default=-np.inf) + _STALL_GAIN:
            break
        information, gradient, sigma2 = _scoring(data, peak, local)
        scale = np.kron(np.diag((local.design**2).sum(0) + 1e-6), gram)
        for _ in range(_TRIALS):
            factor = cho_factor(information + damping * scale, check_finite=False)
            change = cho_solve(factor, gradient, check_finite=False).reshape(peak.W.shape)
            trial = _measured(data, peak._replace(W=peak.W + change), 2)[0]
            if trial.height > peak.height:
                peak, damping = trial, max(damping / 4, 1e-7)
                break
            damping = min(damping * 5, 10.0)
        peak = peak._replace(sigma2=np.maximum(sigma2, peak.sigma2 / 1.4))
    return peak


def fisher_scoring(state: State, data: Data) -> tuple[State, float]:
    """The top of an ascent from a state whose z is [1, s], and its height."""
    K, latents = len(state.z), np.concatenate([state.z[1:], state.chi]).T
    data, log_jacobian = weighted(data, state.weights)
    W, top, sigma2, height = _ascend(data, _Peak(state.W, latents, state.sigma2))
    height += sum(_DF / 2 * (np.log(w) - w).sum() for w in state.weights if w is not None)
    z, chi = np.vstack([state.z[:1], top.T[: K - 1]]), top.T[K - 1 :]
    return state._replace(W=W, z=z, chi=chi, sigma2=sigma2), float(height + np.sum(log_jacobian))
