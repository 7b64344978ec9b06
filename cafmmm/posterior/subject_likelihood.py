"""The density of all of a subject's curves, and what the curves of new subjects say of them.

Given a subject's zeta and psi its curves are independent, and `likelihood` integrates each. Those
two go by the identity p(y) = p(y, x) / p(x | y) at each draw's own x, with a Gaussian for the last
factor. Its error averages out of leave-one-out densities (Gelfand and Dey 1994), and nearly out of
WAIC, as long as the Gaussian is fitted to other draws.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import gammaln

from cafmmm.data.problem import Statistics
from cafmmm.model.inputs import Data
from cafmmm.model.state import State
from cafmmm.model.subjects import by_subject
from cafmmm.posterior.arrays import chunks, into_simplex, pooled
from cafmmm.posterior.core import Posterior, Weights
from cafmmm.posterior.identification.labels import match_labels
from cafmmm.posterior.likelihood import CurveLikelihood, curve_log_likelihood

_BURN_IN = 60  # rounds, before a chain's first draw of new subjects
_INSIDE = 1e-9


def held_out_log_likelihood(posterior: Posterior) -> np.ndarray:
    """(chain, draw, n) for the units that cross-validation leaves out: subjects, or else curves."""
    curves = curve_log_likelihood(posterior)
    if not posterior.n_subjects:
        return curves

    def compute() -> np.ndarray:
        data, weights = posterior.statistics, posterior.curve_weights()
        return _marginal(posterior, data, posterior.z, weights, curves, np.zeros(1, bool))

    return posterior.cached("subject_log_likelihood", compute)


def subjects_given_memberships(posterior: Posterior) -> np.ndarray:
    """log p(y_s | z, weights, parameters) with all scores integrated out, (chain, draw, S)."""
    data, law = posterior.statistics, _law(posterior, posterior.statistics)
    values = [law(posterior.state(draw)).log_likelihood for draw in np.ndindex(posterior.shape)]
    n_points = np.bincount(np.asarray(data.subject), data.n_points)
    return np.reshape(values, (*posterior.shape, -1)) - n_points * np.log(posterior.problem.scale)


def _law(posterior: Posterior, statistics: Statistics) -> Callable[[State], Any]:
    from cafmmm.model.likelihood import collapse_subjects
    from cafmmm.sampling.runtime.compilation import Placement

    place = Placement(posterior.record.info.device)
    return partial(place.run, collapse_subjects, place.put(Data.build(statistics)))


def _marginal(
    posterior: Posterior,
    statistics: Statistics,
    z: np.ndarray,
    weights: Weights,
    curves: np.ndarray,
    given: np.ndarray,
) -> np.ndarray:
    """(chain, draw, S) from the densities of `curves`. The subjects that are `given` stay so."""
    sites, law = posterior.record.sites, _law(posterior, statistics)
    psi, usual = sites["subject_scores"], z.mean(axis=(0, 1))
    typical = {n: w.mean(axis=(0, 1)) for n, w in weights._asdict().items() if n in sites}
    x, density = np.empty(psi.shape), -(psi**2 + np.log(2 * np.pi)).sum(3) / 2
    # Standardised at the curves' usual memberships, psi hardly depends on the other parameters.
    for draw in np.ndindex(posterior.shape):
        state = posterior.state(draw)._replace(z=(usual @ posterior.vertices[draw]).T, **typical)
        _, root, whitened = law(state)
        x[draw] = np.linalg.solve(root.T, psi[draw][..., None])[..., 0] - whitened.T
        density[draw] += np.log(np.diagonal(root)).sum(1)
    if posterior.n_features > 1:
        zeta, alpha = sites["subject_z"], posterior.alpha_at(statistics.of_subjects().x_subject)
        density += (alpha * np.log(zeta) - gammaln(alpha)).sum(3) + gammaln(alpha.sum(3))
        labels = match_labels(pooled(zeta)).reshape(*posterior.shape, 1, -1)
        logits = np.diff(np.log(np.take_along_axis(zeta, labels, 3)))
        sd = logits.std(axis=(0, 1))
        x, density = np.concatenate([x, logits / sd], 3), density + np.log(sd).sum(1)
    density -= _fitted_gaussian(pooled(x)).reshape(density.shape)
    return by_subject(Data.build(statistics), curves, psi.shape[2]) + density * ~given


def _fitted_gaussian(x: np.ndarray) -> np.ndarray:
    """The log density (draw, S) of x (draw, S, d), under a Gaussian fitted to the other half.

    It is shrunk toward unit variances, as if by d further draws.
    """
    values, d, half = np.empty(x.shape[:2]), x.shape[2], np.arange(len(x)) < len(x) / 2
    for part in chunks(x.shape[1], len(x) * d):
        for own in (half, ~half):
            other = x[~own, part].swapaxes(0, 1)
            mean = other.mean(1, keepdims=True)
            squares = (other - mean).mT @ (other - mean) + d * np.eye(d)
            root = np.linalg.cholesky(np.linalg.inv(squares / (other.shape[1] + d)))
            white = (x[own, part].swapaxes(0, 1) - mean) @ root
            log_det = np.log(np.diagonal(root, 0, 1, 2)).sum(1)
            values[own, part] = log_det - (white**2 + np.log(2 * np.pi)).sum(2).T / 2
    return values


def new_curves_of_subjects(
    posterior: Posterior,
    statistics: Statistics,
    fitted: np.ndarray,
    rng: np.random.Generator,
    done: Callable[[float], object],
) -> tuple[Posterior, np.ndarray, np.ndarray, Weights]:
    """As `new_subjects`, with log densities by subject, after a posterior that has their draws.

    `fitted` (S,) is each subject's position in the fit, whose draws it keeps; or -1 for a new one,
    which takes a round of its own updates for each draw of the fit.
    """
    from cafmmm.sampling.runtime.compilation import Placement
    from cafmmm.sampling.runtime.tasks import new_key
    from cafmmm.sampling.subjects.scores import subjects_alone

    (S,), N, K, old = fitted.shape, len(statistics.x), posterior.n_features, fitted >= 0
    stored, starts = posterior.record.sites, {"subject_scores": 0.0, "subject_z": 1 / K}
    own = {
        n: np.full((*posterior.shape, S, stored[n].shape[3]), starts[n])
        for n in starts.keys() & stored
    }
    for name, draws in own.items():
        draws[:, :, old] = stored[name][:, :, fitted[old]]
    posterior = replace(posterior, record=replace(posterior.record, sites=stored | own))
    likelihood, place = (
        CurveLikelihood(posterior, statistics),
        Placement(posterior.record.info.device),
    )
    move = partial(place.run, subjects_alone, place.put(Data.build(statistics)))
    values, z = np.empty((*posterior.shape, N)), np.empty((*posterior.shape, N, K))
    weights = Weights(*np.ones((2, *values.shape)))
    for draw in np.ndindex(posterior.shape):
        vertices, before = posterior.vertices[draw], (draw[0], draw[1] - 1)
        if draw[1] == 0:
            found = likelihood.integrate(draw, likelihood.search(draw, [], rng), rng)
        elif K > 1:  # Another draw may have another simplex, or other labels.
            change = np.linalg.solve(posterior.vertices[before], vertices)
            found = found._replace(z=into_simplex((found.z @ change).clip(_INSIDE)))
            zeta = own["subject_z"][before][~old] @ change
            own["subject_z"][draw][~old] = into_simplex(zeta.clip(_INSIDE))
        for _ in range(1 if draw[1] else _BURN_IN):
            kept = {n: getattr(found, n) for n in Weights._fields if n in stored}
            state = move(posterior.state(draw)._replace(z=found.z.T, **kept), new_key(rng))
            for name, draws in own.items():
                draws[draw][~old] = getattr(state, name).T[~old]
            found = likelihood.integrate(draw, state.z.T, rng)
        values[draw], raw, weights[0][draw], weights[1][draw] = found
        z[draw] = raw @ np.linalg.inv(vertices)
        done(N / values.size)
    return posterior, _marginal(posterior, statistics, z, weights, values, old), z, weights
