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


def with_subjects(state: State, data: Data, S: int, share: float) -> State:
    """Each subject takes the mean of its curves' memberships and scores."""
    K, spread = len(state.z), 1.0 if state.weight is None else state.weight**0.5
    if K > 1:
        zeta = 0.98 * subject_means(data, state.z, S) + 0.02 / K
        state = state._replace(subject_z=zeta, kappa=np.float64(KAPPA_MEDIAN))
    if data.x_subject is not None:
        state = state._replace(prevalence=np.zeros((len(data.x_subject), K)))
    own = state.deviation if state.pooled else state.chi
    means = share * subject_means(data, own / spread, S)
    left = own - means[:, data.subject] * spread
    if state.pooled:
        between, within = (state.shared_root / np.sqrt(part) for part in (share, 1 - share))
        state = state._replace(subject_root=between, shared_root=within, deviation=left)
        return state._replace(subject_scores=between.T @ means)
    state = state.with_rows(loadings=np.concatenate([state.loadings] * 2, axis=1))
    return state._replace(
        subject_scores=means,
        chi=left,
        gamma=np.concatenate([state.gamma] * 2, axis=1),
        delta=np.concatenate([state.delta, np.ones_like(state.delta)], axis=1),
    )
