"""Several curves for each subject: what they share, in their memberships and in their scores.

Subject s has memberships zeta_s ~ Dirichlet(alpha), and its curves z_i ~ Dirichlet(kappa zeta_s
+ 1/2). It also has standard normal scores psi_s. In the paper's form they multiply M eigenfunctions
of their own, which come first in W. If pooled, they make a deviation with a free covariance.
Given both, the curves are independent and follow the model without subjects.
"""

import numpy as np

from cafmmm.model.inputs import Array, Data, MaybeArray, namespace
from cafmmm.model.state import State

KAPPA_MEDIAN, KAPPA_LOG_SD = 10.0, 1.5  # of its log-normal prior: reliabilities of 0.5 to 0.99
_FLOOR = 0.5  # added to each Dirichlet parameter, or a nearly pure subject's curves would underflow
_NEARLY = 0.01  # added to a known share, as a share of 0 would make its whole subject pure


def by_subject(data: Data, values: Array, n_subjects: int) -> Array:
    """The sums (..., S) of values (..., N) over each subject's curves. Padding has no part."""
    xp = namespace(values, data.subject)
    terms = xp.where(data.n_points > 0, values, 0.0).T
    sums = xp.zeros((n_subjects, *terms.shape[1:]))
    if xp is np:
        np.add.at(sums, data.subject, terms)
        return sums.T
    return sums.at[data.subject].add(terms).T


def subject_means(data: Data, values: Array, n_subjects: int) -> Array:
    """Their means."""
    return by_subject(data, values, n_subjects) / by_subject(data, np.ones(1), n_subjects)


def subject_tilt(data: Data, prevalence: MaybeArray, n_subjects: int) -> MaybeArray:
    """The tilt (K, S) of zeta's prior, from the covariates that are constant within subjects."""
    if data.x_subject is None:
        return None
    return prevalence.T @ subject_means(data, data.x_subject, n_subjects)


def around(zeta: Array, kappa: Array, tilt: MaybeArray) -> Array:
    """The Dirichlet parameters (..., K, n) of curves whose subjects have these memberships."""
    if tilt is not None:
        zeta = zeta * namespace(zeta, tilt).exp(tilt / (1 + kappa) ** 0.5)
        zeta = zeta / zeta.sum(-2, keepdims=True)
    return kappa * zeta + _FLOOR


def telling(data: Data, z: Array) -> Array:
    """The memberships (K, N) as their subjects see them."""
    if data.known is None:
        return z
    return namespace(z).where(data.is_known, (data.known + _NEARLY) / (1 + _NEARLY * len(z)), z)


def subject_deviations(state: State) -> Array:
    """The pooled form's deviations (P, S), whose precision has the root `subject_root`."""
    return namespace(state.subject_root).linalg.solve(state.subject_root.T, state.subject_scores)


def conditioned(data: Data, state: State) -> Data:
    """The data given the subjects' scores: as further covariates, or if pooled taken off y."""
    if state.subject_scores is None:
        return data
    xp = namespace(state.subject_scores, data.subject)
    if state.subject_root is None:
        scores = xp.asarray(state.subject_scores)[:, None, data.subject] * data.x_cov
        return data._replace(x=xp.concatenate([data.x, scores.reshape(-1, len(data.subject))]))
    own = subject_deviations(state)[:, data.subject] * (data.n_points > 0)
    seen = data.gram @ own if data.shared_grid else xp.einsum("npq,qn->pn", data.curve_grams, own)
    squares = data.sum_squares - (own * (2 * data.projection - seen)).sum(0)
    return data._replace(projection=data.projection - seen, sum_squares=squares)
