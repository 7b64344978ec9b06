"""How many eigenfunctions a state uses, and its way from some curves to all of them."""

import numpy as np

from cafmmm.model.inputs import Data
from cafmmm.model.likelihood import reduced
from cafmmm.model.scores import score_precision
from cafmmm.model.shared import Deviations
from cafmmm.model.state import PARAMETERS, State
from cafmmm.sampling.search.curvewise import best_scores, curve_features, curve_loadings
from cafmmm.sampling.search.factor_analysis import FactorAnalysis
from cafmmm.sampling.search.starts import with_known
from cafmmm.sampling.target import Target
from cafmmm.sampling.thresholds import SEARCHED_CURVES

_CANDIDATES = 48


def used_eigenfunctions(state: State, data: Data) -> int:
    """How many directions of chi add at least half as much variance as the noise.

    Chance alone can reach a few times the noise, and more where z or a stronger direction can
    imitate it. So if what each adds to those has a wide gap there, all below it count as unused.
    """
    loadings = curve_loadings(state, data)
    ratios, axes = np.linalg.eigh(
        (loadings.mT @ data.curve_grams @ loadings).mean(0) / state.sigma2
    )
    columns = np.concatenate([np.diff(curve_features(state, data)), loadings @ axes[:, ::-1]], 2)
    precision = score_precision(data.curve_grams, columns, state.sigma2) / state.sigma2
    pivots = np.diagonal(np.linalg.cholesky(precision), axis1=1, axis2=2)[:, -len(ratios) :]
    added = (pivots**2).mean(0) - 1
    gap = added[0] > 50 and not np.any((added > 3) & (added <= 50))
    return int(np.sum(ratios > (50 if gap else 0.5)))


def subset(target: Target, curves: np.ndarray) -> Target:
    """The posterior given only the curves at these positions, which may repeat."""
    shifts = target.shifts._replace(values=target.shifts.values[:, curves])
    data, gaps = target.data.by_curve(lambda value: value[..., curves]), target.gaps
    if gaps is not None:
        place, gap = np.nonzero(curves[:, None] == gaps.curve)
        gaps = gaps._replace(basis=gaps.basis[:, gap], curve=place)
    return target._replace(data=data, shifts=shifts, gaps=gaps)


def searched_part(target: Target, factors: FactorAnalysis) -> tuple[Target, FactorAnalysis]:
    """Of very many curves, the same few hundred for every seed; otherwise all."""
    N = len(factors.coefficients)
    if N <= 2 * SEARCHED_CURVES:
        return target, factors
    drawn = np.random.default_rng(0).choice(N, SEARCHED_CURVES, replace=False)
    some = np.union1d(drawn, np.flatnonzero(target.data.is_known)[:SEARCHED_CURVES])
    return subset(target, some), factors._replace(coefficients=factors.coefficients[some])


def placed(state: State, data: Data) -> State:
    """The same curves in a simplex that suits any known memberships."""
    if data.known is None:
        return state
    z, change = with_known(np.transpose(state.z), np.transpose(data.known))
    return state._replace(z=z.T.copy(), W=np.tensordot(np.linalg.pinv(change), state.W, axes=1))


def restarted(state: State, n_curves: int) -> State:
    """For so many other curves, whose own parameters have their declared starts, or else 0."""
    return state.by_curve(
        lambda n, a: np.full((*a.shape[:-1], n_curves), PARAMETERS[n].start or 0.0)
    )


def extend_to_all(state: State, data: Data) -> State:
    """Give every curve of `data` the best-fitting membership among those in `state`.

    Its weights start at 1. Its scores and deviation must suit it, because gaps, weights and the
    shared covariance are drawn given them.
    """
    (K, _), N = state.z.shape, len(data.pattern)
    if state.z.shape[1] == N:
        return state
    candidates, state = state.z[:, :_CANDIDATES], restarted(state, N)
    as_paper = reduced(data, state)[0]
    gains = [
        best_scores(state._replace(z=np.broadcast_to(z[:, None], (K, N))), as_paper)[1]
        for z in candidates.T
    ]
    state = state._replace(z=candidates[:, np.argmax(gains, axis=0)])
    state = state._replace(chi=np.ascontiguousarray(best_scores(state, as_paper)[0]))
    if state.shared_root is None:
        return state
    fitted = curve_features(state, data) @ state.z.T[..., None]
    residuals = data.projection.T[..., None] - data.curve_grams @ fitted
    factor = Deviations.given(data.gram, state.shared_root, state.sigma2).factor
    factor = factor if data.shared_grid else factor[data.pattern]
    return state._replace(deviation=(factor.mT @ (factor @ residuals))[..., 0].T.copy())
