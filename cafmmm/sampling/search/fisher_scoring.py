"""Ascend to a mode by Fisher scoring, with z and chi integrated out by Laplace's method.

When noise is small, alternating between W and the curves' own parameters takes thousands of sweeps
to reach a mode. Scoring moves both at once, and takes tens of steps. It only makes starts, so it
may treat memberships as Gaussian coordinates s, with z_i = [1, s_i] in the basis of W's rows.
Curve weights are re-estimated at each step, or a few outlying curves would decide the mode.

The formulas serve NumPy and JAX alike. For one chain on a CPU, compiling would cost more than it
saves. A vectorised fit compiles them, so that its device does not wait for the host.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeVar

import jax
import numpy as np
import scipy.linalg
from jax import lax

from cafmmm.model.batched import inverse_root
from cafmmm.model.inputs import Array, Data, MaybeArray, Scalar, namespace
from cafmmm.model.noise import weighted
from cafmmm.sampling.runtime.tasks import Chain, Control, Result
from cafmmm.sampling.target import Target

T = TypeVar("T")

_MOST_STEPS, _RESEED_EVERY, _TRIALS = 80, 4, 3
_STALL_STEPS, _STALL_GAIN = 5, 3.0  # an ascent ends once so many steps gain less
_DF = 4.0  # of the weights; one value for all ascents, so that their heights compare


class _Peak(NamedTuple):
    """A point of the ascent."""

    W: Array  # (K, J, P): the average curve's rows, then their change along each s
    latents: Array  # (N, K - 1 + M): s, then chi
    sigma2: Scalar
    weight: MaybeArray  # (N,), as in `State`
    noise_weight: MaybeArray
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


class _Progress(NamedTuple):
    """An ascent between two steps."""

    peak: _Peak
    step: Array | int
    damping: Scalar
    heights: Array  # the highest before the last few steps, then that of each of those

    @property
    def rising(self) -> Array:
        """Whether another step is due."""
        stalled = self.heights[1:].max() < self.heights[0] + _STALL_GAIN
        return ~stalled & (self.step < _MOST_STEPS)


def _while(xp: Any, holds: Callable[[T], Any], turn: Callable[[T], T], carry: T) -> T:
    if xp is not np:
        return lax.while_loop(holds, turn, carry)
    while holds(carry):
        carry = turn(carry)
    return carry


def _either(condition: Any, first: T, second: T) -> T:
    if (xp := namespace(condition)) is np:
        return first if condition else second
    return jax.tree.map(lambda *both: xp.where(condition, *both), first, second)


def _inverted(precision: Array) -> tuple[Array, Array]:
    """The inverses of (N, L, L), and the sum of the log determinants."""
    if isinstance(precision, np.ndarray):
        return np.linalg.inv(precision), np.linalg.slogdet(precision)[1].sum()
    root, log_det = inverse_root(precision.T)
    return (root[:, :, None] * root[:, None]).sum(0).T, -2 * log_det.sum()


def _newton_step(local: _Local) -> Array:
    if isinstance(local.precision, np.ndarray):
        return np.linalg.solve(local.precision, local.pull[..., None])[..., 0]
    return (_inverted(local.precision)[0] * local.pull[:, None]).sum(2)


def _linearize(data: Data, W: Array, latents: Array, sigma2: Scalar) -> _Local:
    (K, J, P), (N, L), Q, xp = W.shape, latents.shape, len(data.x), namespace(W)
    mix = xp.concatenate([np.ones((N, 1)), latents[:, : K - 1]], axis=1)
    scores = (latents[:, K - 1 :, None] * data.x_cov.T[:, None]).reshape(N, -1)
    regressors = xp.concatenate([data.x.T, scores], axis=1)
    design = (mix[..., None] * regressors[:, None]).reshape(N, -1)
    blends = (mix[..., None] * data.x_cov.T[:, None]).reshape(N, -1)
    loadings = W[:, Q:].reshape(K, L - K + 1, -1, P).swapaxes(1, 2).reshape(blends.shape[1], -1)
    changes = [regressors @ W[1:].swapaxes(0, 1).reshape(J, -1), blends @ loadings]
    fit, change = design @ W.reshape(-1, P), xp.concatenate(changes, axis=1).reshape(N, L, P)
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
    (N, L), K, Q, xp = peak.latents.shape, len(peak.W), len(data.x), namespace(peak.W)
    x_cov = weighted(data, peak.weight, peak.noise_weight)[0].x_cov.T
    by_score = (np.eye(L - K + 1)[..., None] * x_cov[:, None, None]).reshape(N, L - K + 1, -1)
    by_score = xp.concatenate([np.zeros((N, L - K + 1, Q)), by_score], axis=2)
    by_s = np.eye(K)[1:, :, None] * local.regressors[:, None, None]
    by_chi = local.mix[:, None, :, None] * by_score[:, :, None]
    return xp.concatenate([by_s, by_chi], axis=1).reshape(N, L, -1)


def _settle(data: Data, peak: _Peak, n_steps: int) -> tuple[_Peak, _Local]:
    """Gauss-Newton on each curve's latents."""
    W, latents, sigma2, *weights, _ = peak
    data, xp = weighted(data, *weights)[0], namespace(W)

    def nearer(carry: tuple[Any, Array]) -> tuple[Any, Array]:
        step = _newton_step(_linearize(data, W, carry[1], sigma2))
        longest = xp.abs(step).max(axis=1, keepdims=True)
        return carry[0] + 1, carry[1] + step / xp.maximum(1, longest)

    if n_steps:
        latents = _while(xp, lambda carry: carry[0] < n_steps, nearer, (0, latents))[1]
    return peak._replace(latents=latents), _linearize(data, W, latents, sigma2)


def _measured(data: Data, peak: _Peak, n_steps: int) -> tuple[_Peak, _Local, Array]:
    """`_settle`, with the height that results and the inverse of the latents' precision."""
    (peak, local), xp = _settle(data, peak, n_steps), namespace(peak.W)
    _, latents, sigma2, *weights, _ = peak
    spread, log_det = _inverted(local.precision)
    misfit = local.squares.sum() / sigma2 + (latents**2).sum()
    volume = log_det - latents.size * xp.log(sigma2)
    height = -(misfit + volume + data.n_points.sum() * xp.log(2 * np.pi * sigma2)) / 2
    height += xp.sum(weighted(data, *weights)[1])
    height += sum(_DF / 2 * (xp.log(w) - w).sum() for w in weights if w is not None)
    return peak._replace(height=height), local, spread


def _reweigh(data: Data, peak: _Peak) -> _Peak:
    """Set the weights near their conditional means, but averaging 1 so that sigma² still cools."""
    if peak.weight is None and peak.noise_weight is None:
        return peak
    (_, local, spread), first_score = _measured(data, peak, 0), len(peak.W) - 1
    squares = local.squares.clip(0) / peak.sigma2
    # The share of each latent that the curve determines is a degree of freedom spent.
    spent = 1 - peak.sigma2 * spread.diagonal(0, 1, 2)

    def mean(weight: Array, spent: Array, squares: Array) -> Array:
        found = (_DF + data.n_points - spent.sum(1)) / (_DF + squares / weight)
        return found / found.mean()

    if peak.noise_weight is not None:
        noise_weight = mean(peak.noise_weight, spent, squares)
        squares = squares * noise_weight / peak.noise_weight
        peak = peak._replace(noise_weight=noise_weight)
    if peak.weight is not None:
        s, chi = peak.latents[:, :first_score], peak.latents[:, first_score:]
        weight = mean(peak.weight, spent[:, :first_score], squares + (chi**2).sum(1))
        latents = namespace(s).hstack([s, chi * (weight / peak.weight)[:, None] ** 0.5])
        peak = peak._replace(weight=weight, latents=latents)
    return peak


def _reseed(data: Data, peak: _Peak, shift: Array) -> _Peak:
    """Let each curve try again from another's membership, in case it sits in a poor local fit."""
    (N, L), xp = peak.latents.shape, namespace(peak.W)
    other = peak.latents[(np.arange(N) + shift) % N] * (np.arange(L) < len(peak.W) - 1)
    tries = [_settle(data, peak, 0), _settle(data, peak._replace(latents=other), 5)]
    old, new = (local.squares / peak.sigma2 + (p.latents**2).sum(1) for p, local in tries)
    return peak._replace(latents=xp.where((new < old)[:, None], tries[1][0].latents, peak.latents))


def _scoring(data: Data, peak: _Peak, local: _Local, spread: Array) -> tuple[Array, Array, Array]:
    """Information and gradient for W, times sigma², and the sigma² that the residuals imply."""
    (N, rows), P, slopes = local.design.shape, peak.W.shape[-1], _slopes(data, peak, local)
    moments = peak.sigma2 * slopes.mT @ spread @ slopes
    moments += local.design[:, :, None] * local.design[:, None]
    absorbed = spread @ local.seen
    remaining = data.curve_grams - local.seen.mT @ absorbed
    blocks = (moments.reshape(N, -1).T @ remaining.reshape(N, -1)).reshape(rows, rows, P, P)
    drag = slopes.reshape(-1, rows).T @ absorbed.reshape(-1, P)
    gradient = local.design.T @ local.residuals - peak.sigma2 * drag
    free = data.n_points.sum() - peak.latents.size + peak.sigma2 * spread.diagonal(0, 1, 2).sum()
    sigma2 = local.squares.sum() / namespace(free).maximum(free, 1.0)
    return blocks.swapaxes(1, 2).reshape(rows * P, -1), gradient.ravel(), sigma2


def _step(data: Data, gram: Array, progress: _Progress) -> _Progress:
    """A Levenberg-Marquardt step in W, while sigma² falls gradually to that of the residuals."""
    xp, heights = namespace(gram), progress.heights
    linalg: Any = scipy.linalg if xp is np else jax.scipy.linalg
    peak, local, spread = _measured(data, _reweigh(data, progress.peak), 1)
    heights = xp.hstack([heights[:2].max(), heights[2:], peak.height])
    progress = progress._replace(peak=peak, heights=heights)
    information, gradient, sigma2 = _scoring(data, peak, local, spread)
    scale = xp.kron(xp.diag((local.design**2).sum(0) + 1e-6), gram)

    def failing(carry: tuple[Any, _Peak, Scalar]) -> Array:
        return progress.rising & (carry[0] < _TRIALS) & ~xp.greater(carry[1].height, peak.height)

    def attempt(carry: tuple[Any, _Peak, Scalar]) -> tuple[Any, _Peak, Scalar]:
        count, _, damping = carry
        factor = linalg.cho_factor(information + damping * scale, check_finite=False)
        change = linalg.cho_solve(factor, gradient, check_finite=False).reshape(peak.W.shape)
        trial = _measured(data, peak._replace(W=peak.W + change), 2)[0]
        gained, lost = (trial, xp.maximum(damping / 4, 1e-7)), (peak, xp.minimum(damping * 5, 10.0))
        return count + 1, *_either(trial.height > peak.height, gained, lost)

    _, moved, damping = _while(xp, failing, attempt, (0, peak, progress.damping))
    moved = moved._replace(sigma2=xp.maximum(sigma2, peak.sigma2 / 1.4))
    return _Progress(_either(progress.rising, moved, peak), progress.step + 1, damping, heights)


def _ascend(data: Data, peak: _Peak, key: Array) -> _Peak:
    P, xp = peak.W.shape[-1], namespace(peak.W)
    gram = data.curve_grams.reshape(-1, P, P).mean(0) + 1e-6 * data.gram.max() * np.eye(P)
    first, stride = key.astype(np.int64)

    def stretch(progress: _Progress) -> _Progress:
        end = progress.step + _RESEED_EVERY
        reseeded = _reseed(data, progress.peak, (first + stride * end) // _RESEED_EVERY)
        progress = progress._replace(peak=reseeded)
        return _while(
            xp, lambda p: p.rising & (p.step < end), lambda p: _step(data, gram, p), progress
        )

    start = _Progress(peak, 0, np.float64(0.01), np.full(1 + _STALL_STEPS, -np.inf))
    return _while(xp, lambda progress: progress.rising, stretch, start).peak


@dataclass(frozen=True)
class FisherScoring:
    """A whole ascent, of a state whose z is [1, s]. Its score is not finite if it broke down."""

    sweeps_per_round: ClassVar[int] = 0
    cost: ClassVar[int] = 1
    in_numpy: ClassVar[bool] = True

    def __call__(self, key: Array, chain: Chain, target: Target, control: Control) -> Result:
        """The state at the top, and its height as the `score`."""
        state, K, xp = chain.state, len(chain.state.z), namespace(key, chain.state.W)
        latents = xp.concatenate([state.z[1:], state.chi]).T
        peak = _Peak(state.W, latents, state.sigma2, state.weight, state.noise_weight)
        try:
            with np.errstate(all="ignore"):
                peak = _ascend(target.data, peak, key if xp is np else jax.random.key_data(key))
        except np.linalg.LinAlgError:
            pass
        state = state._replace(
            W=peak.W,
            z=xp.concatenate([state.z[:1], peak.latents.T[: K - 1]]),
            chi=peak.latents.T[K - 1 :],
            sigma2=peak.sigma2,
            weight=peak.weight,
            noise_weight=peak.noise_weight,
        )
        return Result(chain._replace(state=state), {}, {"score": xp.asarray(peak.height)})
