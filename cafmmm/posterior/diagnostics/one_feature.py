"""How much better the fit describes the curves than a single feature would.

With one true feature, a second is either unidentified or acts as one more Gaussian factor. So the
rival is the one-feature model with M + K - 1 eigenfunctions, or fewer if that suits it better.
Memberships can also act as a scale, so the rival may have heavy tails: a Student's t scale for each
curve, on its scores and noise or on its scores alone. It also has whatever weights the fit has.
What lies outside the span of the basis says nothing of features, so the rival gains nothing there.

At the truth, a posterior mean log likelihood and a maximum less half its number of parameters have
the same expectation. If one feature is enough, their difference is about (chi²_d - d) / 2 for d
extra parameters: mean 0 and standard deviation sqrt(d / 2).
"""

import math
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from cafmmm.data.problem import Statistics
from cafmmm.posterior.core import Posterior, computed_once
from cafmmm.posterior.diagnostics import thresholds
from cafmmm.posterior.likelihood import curve_log_likelihood
from cafmmm.posterior.quantities.scores import crossed

_MAX_STEPS, _SCALE_STEPS = 100, 20
_TOLERANCE = 0.05
_MAX_UNKNOWNS = 1500  # of the dense system that curves on different grids need
_DRAWS = 32
_TYPICAL_DF = 4.0
_FREEDOMS = np.array([1.5, 2, 3, 4, 6, 10, 20, 50])[:, None]  # of Student's t
_SCALES = np.exp(np.linspace(-3.2, 6.4, 25))  # of the scores' variance, integrated over
_NOISE_FREEDOMS = np.vstack([[0.5], [0.7], [1], _FREEDOMS, [200]])
_NOISE_PRECISIONS = np.exp(np.arange(-10, 2.5, 0.2))

Scaled = Literal["nothing", "curves", "scores", "noise"]


class Gain(NamedTuple):
    """The fit's log likelihood less that of one feature, and its SD if one feature is enough."""

    value: float
    sd: float
    heavy_tails: bool  # whether the rival needs them, and the fit lacks them


@computed_once
def gain_over_one_feature(posterior: Posterior) -> Gain | None:
    """The gain of the fit, or None where the rival would take too long or lacks curves."""
    if (subjects := posterior.statistics.subject) is not None:  # One curve of each, at random.
        order = np.random.default_rng(0).permutation(len(subjects))
        posterior = posterior.of_curves(order[np.unique(subjects[order], return_index=True)[1]])
    data = posterior.statistics
    n_features, n_terms, n_basis = posterior.mean_coefficients.shape[2:]
    n_columns = data.x_cov.shape[1]
    rows, sigma2 = _start(posterior)
    slow = len(data.gram) > 1 and rows.size > _MAX_UNKNOWNS
    if slow or np.linalg.matrix_rank(data.x) < n_terms:
        return None

    def n_parameters(k: int, m: int) -> float:
        m = min(m, k * n_columns * n_basis)
        return k * n_basis * (n_terms + m * n_columns) - m * (m - 1) / 2

    sites = posterior.record.sites
    df = float(np.median(sites["df"])) if "df" in sites else None
    first = posterior.thinned(1).curve_weights()
    own_noise = (first.noise_precision != first.weight).any()  # Curves have a v besides any w.
    like_fit: Scaled = "noise" if own_noise else "curves" if df else "nothing"
    alike, best = -math.inf, (rows, sigma2, 0)
    most = min((len(rows) - n_terms) // n_columns, n_columns * n_basis)
    for n_eigen in range(most, -1, -1):
        rows = _strongest(rows, n_terms, n_columns, n_eigen)
        rows, sigma2, maximum = one_feature_fit(data, rows, sigma2, like_fit, df)
        if (value := maximum - n_parameters(1, n_eigen) / 2) < alike:
            break
        alike, best = value, (rows, sigma2, n_eigen)
    others = [one_feature_fit(data, *best[:2], "scores")[2]]
    if df is None:
        more: Scaled = "noise" if like_fit == "noise" else "curves"
        irrelevant = gain_outside_basis(data) if more == "curves" else 0.0
        others.append(one_feature_fit(data, *best[:2], more, _TYPICAL_DF)[2] - irrelevant)
    rival = max(alike, max(others) - (n_parameters(1, best[2]) + 1) / 2)

    extra = n_parameters(n_features, posterior.n_eigen) - n_parameters(1, posterior.n_eigen)
    if posterior.n_scores > posterior.n_eigen:  # The features share a free covariance.
        extra += max(0, n_parameters(1, n_basis) - n_parameters(1, best[2]))
    sd = math.sqrt(extra / 2)
    own, chance = posterior.record.stats["score"].mean(), thresholds.SIGNIFICANT_GAIN * sd
    # The sampler's score is free but approximate; the accurate integral has to be compiled.
    if not abs(own - rival - chance) > thresholds.SCORE_ERROR * posterior.n_curves:
        few = posterior.thinned(max(2, _DRAWS // posterior.shape[0]))
        own = curve_log_likelihood(few).sum(axis=2).mean()
        own += data.n_points.sum() * math.log(posterior.problem.scale)  # to standardised units
    heavier = df is None and (rival - alike > 2 or own - alike >= chance)
    return Gain(float(own - rival), sd, bool(heavier))


def gain_outside_basis(data: Statistics) -> float:
    """What a Student's t scale gains over Gaussian noise on the curves' least-squares residuals.

    Noise differs between real curves, and any number of features would gain as much by allowing it.
    """
    sizes, axes = np.linalg.eigh(data.gram)
    seen = sizes > 1e-10 * sizes[:, -1:]
    whiten = axes * (seen / np.sqrt(np.where(seen, sizes, 1)))[:, None]
    inside = data.projection[:, None] @ (whiten[0] if len(whiten) == 1 else whiten[data.pattern])
    n = data.n_points - seen.sum(axis=1)[data.pattern]
    squares = np.maximum(data.sum_squares - (inside**2).sum(axis=(1, 2)), 0)[n > 0]
    if not squares.any():
        return 0.0
    n, a = n[n > 0], _FREEDOMS / 2
    scale = np.ones_like(a)  # relative to the Gaussian variance
    squares *= n.sum() / squares.sum()
    for _ in range(_SCALE_STEPS):  # parameter-expanded EM
        weight = (2 * a + n) / (2 * a + squares / scale)
        scale = np.maximum((weight @ squares / n.sum() / weight.mean(axis=1))[:, None], 1e-12)
    logs = _student(a, n, squares / scale) - n / 2 * np.log(scale)
    return max(float(logs.sum(axis=1).max() + n.sum() / 2), 0.0)


def one_feature_fit(
    data: Statistics,
    rows: np.ndarray,
    sigma2: float,
    scaled: Scaled = "nothing",
    df: float | None = None,
) -> tuple[np.ndarray, float, float]:
    """Maximum likelihood by parameter-expanded EM: rows (Q + M C, P), sigma², log likelihood.

    `scaled` is what each curve's heavy-tailed scale multiplies. With "noise", a `df` adds a scale
    of whole curves, with so many degrees of freedom.
    """
    (n_curves, n_terms), n_columns = data.x.shape, data.x_cov.shape[1]
    n_eigen, n_basis = (len(rows) - n_terms) // n_columns, rows.shape[1]
    gram = data.gram[0] if len(data.gram) == 1 else data.gram[data.pattern]
    total, previous = data.n_points.sum(), -math.inf
    for _ in range(_MAX_STEPS):
        mean = data.x @ rows[:n_terms]
        loadings = rows[n_terms:].reshape(n_eigen, n_columns, n_basis)
        factors = np.einsum("nc,mcp->nmp", data.x_cov[: 1 if n_columns == 1 else None], loadings)
        residual = data.projection - (mean[:, None, :] @ gram)[:, 0]
        squares = data.sum_squares - (mean * (data.projection + residual)).sum(axis=1)
        # Along these axes a curve's scores are independent, whatever its scale.
        strengths, axes = np.linalg.eigh(factors @ gram @ factors.mT / sigma2)
        pull = (axes.mT @ factors @ residual[:, :, None])[..., 0] / sigma2
        scales = _scales(
            scaled, np.maximum(strengths, 0), pull, squares / sigma2, data.n_points, df
        )
        log_likelihood = scales.log_likelihood - total * math.log(2 * math.pi * sigma2) / 2
        if log_likelihood - previous < _TOLERANCE:
            break
        previous = log_likelihood

        w, chi, second = _moments(scales, scales.mass * scales.noise_precision, pull, axes)
        u = np.hstack([w[:, None] * data.x, crossed(chi, data.x_cov)])
        moments = u[:, :, None] * u[:, None, :] / w[:, None, None]
        both = np.einsum("nml,nc,nd->nmcld", second, data.x_cov, data.x_cov)
        moments[:, n_terms:, n_terms:] = both.reshape(n_curves, *[n_eigen * n_columns] * 2)
        target = u.T @ data.projection
        rows = _least_squares(moments, gram, target)
        left = max(w @ data.sum_squares - np.vdot(rows, target), 1e-12 * squares.sum())
        sigma2 = left / total / w.mean()

        # Give chi mean 0 and variance 1 again; without this EM crawls when the noise is small.
        w, chi, second = _moments(scales, scales.mass * scales.score_precision, pull, axes)
        flat, spread = rows[n_terms:].reshape(n_eigen, n_columns * n_basis), second.sum(axis=0)
        if n_columns == 1:
            shift = np.linalg.solve(data.x.T * w @ data.x, data.x.T @ chi)
            rows[:n_terms] += shift @ flat
            spread = spread - chi.T @ data.x @ shift
        rows[n_terms:] = (np.linalg.cholesky(spread / w.sum()).T @ flat).reshape(-1, n_basis)
    return rows, sigma2, float(log_likelihood)


class _Scales(NamedTuple):
    """Each curve's scale given its data, on G nodes. Precisions are inverse scales."""

    log_likelihood: float  # without the terms in 2 pi sigma²
    mass: np.ndarray  # (N, G)
    noise_precision: np.ndarray  # (N, G), or what broadcasts to it
    score_precision: np.ndarray  # the same
    shrinkage: np.ndarray  # (N, G, M): the scores' mean is pull times this


def _scales(
    scaled: Scaled,
    strengths: np.ndarray,
    pull: np.ndarray,
    squares: np.ndarray,
    n: np.ndarray,
    df: float | None,
) -> _Scales:
    """The E-step, at the degrees of freedom that suit the curves best."""
    nodes = {"scores": _SCALES, "noise": _NOISE_PRECISIONS}.get(scaled, np.ones(1))[:, None]
    ones, v = np.ones((len(n), 1)), nodes.T if scaled == "noise" else np.ones((1, 1))
    shrinkage = nodes / (1 + nodes * strengths[:, None])
    distance = v * np.maximum(squares[:, None] - (shrinkage @ pull[..., None] ** 2)[..., 0], 0)
    volume = np.log1p(nodes * strengths[:, None]).sum(axis=2) - n[:, None] * np.log(v)
    half = (_NOISE_FREEDOMS if scaled == "noise" else _FREEDOMS) / 2
    if scaled == "curves":  # The scale is conjugate, so its mean stands for it exactly.
        totals = (_student(half, n, distance.T) - volume.T / 2).sum(axis=1)
        freedom = _FREEDOMS[totals.argmax()]
        weight = (freedom + n[:, None]) / (freedom + distance)
        return _Scales(totals.max(), ones, weight, weight, shrinkage)
    logs, w = -(distance + volume) / 2, ones
    if scaled == "noise" and df is not None:
        logs = _student(df / 2, n[:, None], distance) - volume / 2
        w = (df + n[:, None]) / (df + distance)
    inverse_scales = v if scaled == "noise" else 1 / nodes.T
    prior = half * (np.log(inverse_scales) - inverse_scales)
    prior = np.exp(prior - logsumexp(prior, axis=1, keepdims=True))
    top = logs.max(axis=1, keepdims=True)
    evidence = (mass := np.exp(logs - top)) @ prior.T
    totals = np.log(evidence).sum(axis=0) + top.sum()
    mass *= prior[totals.argmax()] / evidence[:, [totals.argmax()]]
    return _Scales(totals.max(), mass, w * v, w * v / nodes.T, shrinkage)


def _student(half: Any, n: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Student's log density (2 `half` degrees of freedom), where a Gaussian has -distance / 2."""
    constant = gammaln(half + n / 2) - gammaln(half) + half * np.log(half)
    return constant - (half + n / 2) * np.log(half + distance / 2)


def _moments(
    scales: _Scales, mass: np.ndarray, pull: np.ndarray, axes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sums over nodes of `mass` (N, G) times 1, E[chi] (N, M) and E[chi chi'] (N, M, M)."""
    means, each = scales.shrinkage * pull[:, None], mass[..., None]
    variances = (each * scales.shrinkage / scales.noise_precision[..., None]).sum(axis=1)
    second = (each * means).mT @ means + variances[..., None] * np.eye(pull.shape[1])
    first = axes @ (each * means).sum(axis=1)[..., None]
    return mass.sum(axis=1), first[..., 0], axes @ second @ axes.mT


def _least_squares(moments: np.ndarray, gram: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Solve sum_i moments_i W gram_i = target. A trace of ridge covers unobserved directions."""

    def solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
        diagonal = np.diag(matrix)
        return np.linalg.solve(matrix + np.diag(1e-12 * np.where(diagonal > 0, diagonal, 1)), right)

    if gram.ndim == 2:
        return solve(gram, solve(moments.sum(axis=0), target).T).T.copy()
    system = np.tensordot(moments, gram, axes=(0, 0)).swapaxes(1, 2).reshape(target.size, -1)
    return solve(system, target.ravel()).reshape(target.shape)


def _start(posterior: Posterior) -> tuple[np.ndarray, float]:
    """The last draw as one feature: its average curve, with z turned into K - 1 more factors."""
    last = posterior.thinned(2)
    z, means, loadings = last.z[0, -1], last.mean_coefficients[0, -1], last.loadings[0, -1]
    center = z.mean(axis=0)
    _, deviations, directions = np.linalg.svd((z - center) / math.sqrt(len(z)), full_matrices=False)
    added = np.zeros((len(center) - 1, *loadings.shape[2:]))
    added[:, 0] = (deviations[:-1, None] * directions[:-1]) @ (last.statistics.x.mean(0) @ means)
    factors = np.concatenate([np.tensordot(center, loadings, 1), added])
    rows = np.vstack([np.tensordot(center, means, 1), factors.reshape(-1, means.shape[2])])
    return rows, float(last.sigma2[0, -1])


def _strongest(rows: np.ndarray, n_terms: int, n_columns: int, n_eigen: int) -> np.ndarray:
    """`rows` of W with only the `n_eigen` strongest directions of their loadings."""
    loadings = rows[n_terms:].reshape(-1, n_columns * rows.shape[1])
    kept = np.linalg.svd(loadings)[0][:, :n_eigen].T @ loadings
    return np.vstack([rows[:n_terms], kept.reshape(-1, rows.shape[1])])
