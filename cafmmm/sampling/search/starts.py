"""Starting states: guesses of the memberships, a state that suits them, and its reflections."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from cafmmm.model.batched import kron
from cafmmm.model.inputs import Data
from cafmmm.model.state import State, Variant, declared_starts
from cafmmm.sampling import thresholds
from cafmmm.sampling.search.curvewise import curve_features
from cafmmm.sampling.search.factor_analysis import FactorAnalysis


def _regress(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    gram = design.T @ design
    return np.linalg.solve(gram + np.diag(1e-3 * np.diag(gram) + 1e-12), design.T @ values)


def inside(weights: np.ndarray, margin: float = 0.2) -> np.ndarray:
    """An affine image of (N, K) weights with unit sums that keeps off the simplex's faces."""
    lifted = weights - weights.min(0) + 1e-9
    return (1 - margin) * lifted / lifted.sum(1, keepdims=True) + margin / weights.shape[1]


def affine_weights(vertices: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Least-squares affine weights (N, K) of points (N, P) on vertices (N or 1, K, P)."""
    edges = vertices[:, :-1] - vertices[:, -1:]
    gram = edges @ edges.mT
    ridge = (1e-3 * np.trace(gram, axis1=1, axis2=2).mean() + 1e-12) * np.eye(gram.shape[-1])
    free = np.linalg.solve(gram + ridge, edges @ (points - vertices[:, -1])[..., None])[..., 0]
    return np.column_stack([free, 1 - free.sum(1)])


def extreme_curves(
    rng: np.random.Generator, points: np.ndarray, K: int
) -> tuple[np.ndarray, np.ndarray]:
    """The K centred `points` (N, P) that span the largest simplex, and all points' weights on them.

    This is N-FINDR (Winter 1999) from random corners, in the leading principal components.
    """
    components = np.linalg.svd(points, full_matrices=False)[0][:, : K - 1]
    lifted = np.column_stack([np.ones(len(points)), components])
    corners = rng.choice(len(points), K, replace=False)
    for k in list(range(K)) * 3:
        corners[k] = np.abs(lifted @ np.linalg.pinv(lifted[corners])[:, k]).argmax()
    return corners, lifted @ np.linalg.pinv(lifted[corners])


def random_memberships(
    rng: np.random.Generator, points: np.ndarray, x: np.ndarray, K: int
) -> np.ndarray:
    """Memberships (N, K) that ignore the curves."""
    return rng.dirichlet(np.full(K, 3.0), len(points))


def archetype_memberships(
    rng: np.random.Generator, points: np.ndarray, x: np.ndarray, K: int
) -> np.ndarray:
    """Weights on K extreme curves, less the covariates' effect. Noise makes each guess new."""
    points = points - x @ _regress(x, points)
    return inside(extreme_curves(rng, rng.normal(points, points.std(0) / 3), K)[1])


def third_moment_memberships(
    rng: np.random.Generator, points: np.ndarray, x: np.ndarray, K: int
) -> np.ndarray:
    """Along the directions with which the covariance changes most, as it must along z.

    They lead the unfolded third moment of some whitened principal components. Random weights make
    each guess a new one, and keep outlying curves from deciding it.
    """
    N, P = points.shape
    rank = int(rng.integers(K + 1, max(min(N // 8, thresholds.MOST_COMPONENTS), K + 1) + 1))
    white = np.linalg.svd(points - x @ _regress(x, points), full_matrices=False)[0][:, :rank]
    if white.shape[1] < K - 1:
        return random_memberships(rng, points, x, K)
    white *= np.sqrt(N)
    damped = white / np.sqrt((white**2).sum(1, keepdims=True) + 4)
    moment = (rng.gamma(3.0, size=N) * damped.T) @ kron(damped.T, damped.T).T
    along = white @ np.linalg.svd(moment, full_matrices=False)[0][:, : K - 1]
    corners = np.linalg.svd(np.eye(K) - 1 / K)[0][:, : K - 1]
    return inside(1 / K + along @ corners.T / (K * np.abs(along).max()), margin=0.05)


GUESSES = archetype_memberships, random_memberships, third_moment_memberships


def start(
    rng: np.random.Generator,
    data: Data,
    factors: FactorAnalysis,
    K: int,
    M: int,
    kind: int,
    variant: Variant,
) -> State:
    """A state from guess number `kind`."""
    points = factors.coefficients @ factors.metric
    guess = GUESSES[kind % len(GUESSES)]
    z = guess(rng, points, np.asarray(data.x).T, K) if K > 1 else np.ones((len(points), 1))
    return given_memberships(rng, data, factors, z, M, variant)


def with_known(z: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """z (N, K) moved so that its `known` rows hold, and the map A (K, K) with new z ≈ z A.

    A is a relabelling, and then the least change that suits those rows. Other rows are zero.
    """
    rows, K = known.sum(1) > 0, z.shape[1]
    labels = np.eye(K)[:, linear_sum_assignment(known.T @ (z - z.mean(0)), maximize=True)[1]]
    seen = z[rows] @ labels
    change = np.linalg.solve(seen.T @ seen + 1e-3 * np.eye(K), seen.T @ (known[rows] - seen))
    moved = (z @ labels @ (np.eye(K) + change)).clip(1e-3)
    moved = np.where(rows[:, None], known, moved / moved.sum(1, keepdims=True))
    return moved, labels @ (np.eye(K) + change)


def given_memberships(
    rng: np.random.Generator,
    data: Data,
    factors: FactorAnalysis,
    z: np.ndarray,
    M: int,
    variant: Variant,
) -> State:
    """Means by regression, then phi from what they leave."""
    points, x = factors.coefficients @ factors.metric, np.asarray(data.x).T
    (N, P), K = factors.coefficients.shape, z.shape[1]
    design, (Q, C) = np.transpose(kron(z.T, x.T)), (len(data.x), len(data.x_cov))
    components = np.linalg.svd(points - design @ _regress(design, points), full_matrices=False)[0]
    chi = 0.1 * rng.standard_normal((N, M))
    chi[:, : min(N, P)] += np.sqrt(N) * components[:, :M]
    # All features begin with the same phi, and xi near 0, so that no reflection is built in.
    rows = _regress(np.column_stack([design, chi]), factors.coefficients)
    loadings = np.zeros((K, M, C, P))
    loadings[:, :, 0] = rows[K * Q :]
    W = np.concatenate([rows[: K * Q].reshape(K, Q, P), loadings.reshape(K, -1, P)], axis=1)
    delta = np.ones((K, M, C))
    delta[:, 0] /= factors.variance
    state = State(
        W=W,
        z=np.ascontiguousarray(z.T),
        chi=np.ascontiguousarray(chi.T),
        sigma2=np.float64(factors.variance),
        tau=np.full((K, Q), 1 / factors.variance),
        delta=delta,
        prevalence=None if data.x_z is None else np.zeros((len(data.x_z), K)),
        **declared_starts(variant, K=K, N=N, P=P, M=M, Q=Q, C=C),
    )
    if variant.shared_covariance:
        fitted = np.einsum("npk,kn->pn", curve_features(state, data), state.z)
        deviation = factors.coefficients.T - fitted
        scale = factors.sigma2 * np.diag(np.linalg.inv(factors.metric @ factors.metric.T))
        covariance = deviation @ deviation.T / N + np.diag(scale)
        root = np.linalg.cholesky(np.linalg.inv(covariance))
        state = state._replace(shared_root=root, shared_scale=scale, deviation=deviation.copy())
    return state


def reflect(state: State, metric: np.ndarray, feature: int) -> State:
    """Mirror one feature's phi along the weakest direction that it uses.

    The feature's own covariance is unchanged, but not its covariance with the others. A chain
    cannot cross between the two without passing through a degenerate phi.
    """
    loadings = state.loadings.copy()
    own = loadings[feature]
    axes, sizes, _ = np.linalg.svd((own @ metric).reshape(len(own), -1))
    used = max(1, int(np.sum(sizes**2 > 4 * state.sigma2)))
    axis = axes[:, used - 1]
    own -= 2 * np.multiply.outer(axis, np.tensordot(axis, own, axes=1))
    return state.with_rows(loadings=loadings)


def reflections(state: State, metric: np.ndarray) -> list[State]:
    """One for each feature. With two, reflecting either gives the same model up to a rotation."""
    K = len(state.z)
    return [reflect(state, metric, k) for k in range(K if K > 2 else K - 1)]
