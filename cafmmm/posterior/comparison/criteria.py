"""The information criteria of the paper's supplement, and leave-one-curve-out estimates."""

import math

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from cafmmm.data.names import listing
from cafmmm.errors import ConvergenceWarning, InputError, warn
from cafmmm.model.state import PARAMETERS, State
from cafmmm.posterior.arrays import chunks
from cafmmm.posterior.arviz import psis_loo
from cafmmm.posterior.core import Posterior, computed_once
from cafmmm.posterior.diagnostics.modes import warn_of_modes
from cafmmm.posterior.diagnostics.thresholds import pareto_limit
from cafmmm.posterior.likelihood import log_likelihood_given_memberships
from cafmmm.posterior.quantities.scores import draw_scores, subject_coefficients
from cafmmm.posterior.subject_likelihood import held_out_log_likelihood

MAX_DRAWS = 1000  # of all chains together


def criteria(posterior: Posterior) -> pd.Series:
    """The criteria, in the user's units. Smaller is better for `aic` and `dic`, else larger."""
    totals, count = pointwise(posterior).sum(), n_parameters(posterior)
    log_likelihood = totals["log_likelihood"]
    values = {
        "log_likelihood": log_likelihood,
        "aic": 2 * count - 2 * log_likelihood,
        "bic": 2 * log_likelihood - count * math.log(len(posterior.problem.curves.y)),
        "dic": totals["dic"],
        "log_pml": totals["log_cpo"],
        "elpd_waic": totals["elpd_waic"],
        "elpd_loo": totals["elpd_loo"],
    }
    return pd.Series(values, name="criteria")


def warn_of_doubts(posterior: Posterior) -> None:
    """Warn of several modes, and if some curves' leave-one-out estimates are unreliable."""
    warn_of_modes(posterior)
    parts = pointwise(posterior).sort_values("pareto_k", ascending=False)
    if len(unreliable := parts.index[parts["pareto_warning"]]):
        kind = "subjects" if posterior.n_subjects else "curves"
        warn(
            f"elpd_loo and elpd_waic are unreliable for {len(unreliable)} of {len(parts)} {kind}, "
            f"whose Pareto k is too large: {listing(unreliable, 5)}. See fit.pointwise(). To be "
            "sure of a close comparison, hold some out and score them with fit.predict.",
            ConvergenceWarning,
        )


@computed_once
def pointwise(posterior: Posterior) -> pd.DataFrame:
    """Each curve's or subject's part in the criteria, from at most 1,000 evenly spread draws.

    `log_likelihood`, `dic`, `log_cpo`, `elpd_waic` and `elpd_loo` sum to the criteria. `pareto_k`
    is the tail shape of the leave-one-out weights, and `pareto_warning` is True where it is too
    large to trust `elpd_loo`.
    """
    per_chain = max(1, MAX_DRAWS // posterior.shape[0])
    few = posterior if posterior.shape[1] <= per_chain else posterior.thinned(per_chain)
    if (n_draws := few.sigma2.size) < 2:
        raise InputError("Criteria need more than one draw. Add draws with fit.extend().")
    marginal = held_out_log_likelihood(few)
    elpd_loo, pareto_k = psis_loo(marginal)
    log_likelihood, dic = _given_scores(few)
    if (subjects := posterior.statistics.subject) is not None:
        log_likelihood, dic = np.bincount(subjects, log_likelihood), np.bincount(subjects, dic)
    columns = {
        "log_likelihood": log_likelihood,
        "dic": dic,
        "log_cpo": -log_mean_exp(-log_likelihood_given_memberships(few)),
        "elpd_waic": log_mean_exp(marginal) - marginal.var(axis=(0, 1), ddof=1),
        "elpd_loo": elpd_loo,
        "pareto_k": pareto_k,
        "pareto_warning": pareto_k > pareto_limit(n_draws),
    }
    return pd.DataFrame(columns, index=posterior.units)


def n_parameters(posterior: Posterior) -> int:
    """The d of AIC and BIC. With C = 1 and K > 1 it is the supplement's."""
    k, m, c, p = posterior.own_loadings.shape[2:]
    n, q = posterior.n_curves, posterior.mean_coefficients.shape[3]
    means = k * q * (p + 1)  # nu and eta, with their tau
    shapes = 2 * (m > 0)  # a1 and a2
    covariances = k * c * (m * (2 * p + 1) + shapes) + n * m  # phi, xi, gamma, delta; chi
    memberships = n * k + k + 1  # z, pi and alpha_3
    added = k * c * m * (2 * p + 1) * (posterior.n_subjects > 0)  # the subjects' eigenfunctions
    added += n * p * posterior.shared_covariance  # u, which is not stored
    for name, value in posterior.state((0, 0)).arrays().items():
        if name in State._field_defaults:  # which the paper lacks. It counts a simplex in full.
            declared, shape = PARAMETERS[name], np.shape(value)
            added += math.prod(shape) - declared.n_tied(shape) * (declared.support != "simplex")
    return means + covariances + memberships * (k > 1) + 1 + added


def log_mean_exp(values: np.ndarray) -> np.ndarray:
    """Log of the mean over draws of exp(`values`), which are (chain, draw, n)."""
    return logsumexp(values, axis=(0, 1)) - math.log(values.shape[0] * values.shape[1])


def _given_scores(posterior: Posterior) -> np.ndarray:
    """(2, N): the log likelihood at the posterior mean of each fitted curve, and DIC3."""
    problem, data, rng = posterior.problem, posterior.statistics, np.random.default_rng(0)
    curves, variance = problem.curves, posterior.sigma2[:, :, None] * problem.scale**2
    parts = np.empty((2, len(curves)))
    for rows in chunks(len(curves), variance.size * problem.basis.n_basis):
        z, precision = posterior.z_of(rows), posterior.curve_weights(rows).noise_precision
        # The mean of the fitted curves needs only the mean of chi, which has no random error.
        expected, drawn = (
            subject_coefficients(
                posterior,
                z,
                draw_scores(posterior, source, rows, z=z),
                data.x[rows],
                data.x_cov[rows],
            )
            for source in (None, rng)
        )
        edges = curves.offsets[rows.start : rows.stop + 1]
        bases = np.split(
            problem.basis.evaluate(curves.t[edges[0] : edges[-1]]), edges[1:-1] - edges[0]
        )
        for j, basis in enumerate(bases):
            y = curves.y[edges[j] : edges[j + 1]]
            own = variance / precision[:, :, j, None]
            at_mean = _log_normal(y - basis @ expected[:, :, j].mean(axis=(0, 1)), own.mean())
            dic = 0.0
            for some in chunks(len(y), variance.size):
                values = _log_normal(y[some] - drawn[:, :, j] @ basis[some].T, own)
                dic += (2 * log_mean_exp(values) - 4 * values.mean(axis=(0, 1))).sum()
            parts[:, rows.start + j] = at_mean.sum(), dic
    return parts


def _log_normal(residuals: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return -0.5 * (np.log(2 * np.pi * variance) + residuals**2 / variance)
