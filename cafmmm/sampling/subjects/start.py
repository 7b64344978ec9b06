"""From a chain that took the curves as independent to one with subjects, with the same curves."""

import numpy as np

from cafmmm.model.inputs import Data
from cafmmm.model.state import State
from cafmmm.model.subjects import KAPPA_MEDIAN, subject_means
from cafmmm.sampling.search.factor_analysis import FactorAnalysis
from cafmmm.sampling.target import Target
from cafmmm.sampling.thresholds import LEAST_SHARE, WHITE_COMPONENTS


def subject_share(target: Target, factors: FactorAnalysis, K: int) -> float:
    """The share of the `white_variance` that lies between subjects, by analysis of variance."""
    data, S = target.data, target.n_subjects
    if S in (0, len(data.pattern)):  # Nothing then tells the two apart.
        return 0.5 if S else 0.0
    x, points = np.transpose(data.x), factors.coefficients @ factors.metric
    left, sizes, _ = np.linalg.svd(points - x @ np.linalg.lstsq(x, points)[0], full_matrices=False)
    minor = (left * sizes).T[min(K, len(sizes)) - 1 : max(WHITE_COMPONENTS, K)]
    within = ((minor - subject_means(data, minor, S)[:, data.subject]) ** 2).sum() / (len(x) - S)
    return float(np.clip(1 - within / minor.var(1).sum(), LEAST_SHARE, 1 - LEAST_SHARE))


def with_subjects(state: State, data: Data, S: int, share: float, M: int) -> State:
    """Each subject takes the mean of its curves' memberships, and a `share` of that of the rest.

    Of the eigenfunctions, the curves keep the M along which those of a subject differ most.
    """
    K, spread = len(state.z), 1.0 if state.weight is None else state.weight**0.5
    if K > 1:
        zeta = 0.98 * subject_means(data, state.z, S) + 0.02 / K
        state = state._replace(subject_z=zeta, kappa=np.float64(KAPPA_MEDIAN))
    if data.x_subject is not None:
        state = state._replace(prevalence=np.zeros((len(data.x_subject), K)))
    own = state.deviation if state.pooled else state.chi
    means = subject_means(data, own / spread, S)
    if state.pooled:
        between, within = (state.shared_root / np.sqrt(part) for part in (share, 1 - share))
        state = state._replace(deviation=own - share * means[:, data.subject] * spread)
        state = state._replace(subject_scores=share * between.T @ means)
        return state._replace(subject_root=between, shared_root=within)
    axes = np.linalg.eigh(np.cov(own - means[:, data.subject] * spread).reshape(len(own), -1))[1]
    if len(own) == M:  # Both levels start with the same ones.
        axes = np.hstack([axes, axes]) * np.repeat([share, 1 - share], M) ** 0.5
    return state.with_rows(loadings=np.einsum("ma,kmcp->kacp", axes, state.loadings))._replace(
        subject_scores=axes[:, :M].T @ means,
        chi=axes[:, M:].T @ own,
        gamma=np.ones((K, 2 * M, *state.gamma.shape[2:])),
        delta=np.pad(state.delta, ((0, 0), (0, 2 * M - len(own)), (0, 0)), constant_values=1),
    )
