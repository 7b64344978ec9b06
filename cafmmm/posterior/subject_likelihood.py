"""The density of all of a subject's curves, and what the curves of new subjects say of them.

Given a subject's zeta and psi its curves are independent, and `likelihood` integrates each. Those
two go by the identity p(y) = p(y, x) / p(x | y) at the centre of x (Chib 1995). The last factor
is nearly the same in every draw, and is found from all by reciprocal importance sampling (Gelfand
and Dey 1994).
"""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaln, logsumexp

from cafmmm.data.problem import Statistics
from cafmmm.model.inputs import Data
from cafmmm.model.state import Weights
from cafmmm.model.subjects import by_subject
from cafmmm.posterior.arrays import into_simplex, pooled
from cafmmm.posterior.core import Posterior, computed_once
from cafmmm.posterior.identification.labels import match_labels
from cafmmm.posterior.likelihood import CurveLikelihood, compiled, curve_log_likelihood

_BURN_IN = 60  # rounds, before a chain's first draw of new subjects
_INSIDE = 1e-9
_CENTRAL = 0.03  # the least share of a centre; the density of logits falls away at a face
_MOST_EXCESS = 5.0  # in logs, by which the estimate at a draw's own x is seldom too high


@computed_once
def held_out_log_likelihood(posterior: Posterior) -> np.ndarray:
    """(chain, draw, n) for the units that cross-validation leaves out: subjects, or else curves."""
    if not posterior.n_subjects:
        return curve_log_likelihood(posterior)
    return _marginal(posterior, posterior.statistics, posterior.z, posterior.curve_weights())


def _marginal(
    posterior: Posterior, data: Statistics, z: np.ndarray, weights: Weights
) -> np.ndarray:
    """(chain, draw, S), from draws of the curves' identified memberships and of their weights."""
    from cafmmm.model.likelihood import collapse_subjects
    from cafmmm.sampling.search.starts import affine_weights

    law = compiled(collapse_subjects, posterior, data)
    sites, usual = posterior.record.sites, z.mean(axis=(0, 1))
    typical = {n: w.mean(axis=(0, 1)) for n, w in weights._asdict().items() if n in sites}
    x, psi = np.empty((2, *sites["subject_scores"].shape))
    volume, centres = np.empty(x.shape[:3]), {"subject_scores": psi}
    # The simplex shifts from draw to draw, so each places the usual features in its own.
    means = pooled(posterior.mean_coefficients[:, :, :, 0])
    places = [affine_weights(own[None], means.mean(0)) for own in means]
    places = np.reshape(places, posterior.vertices.shape) @ posterior.vertices
    # Standardised at the curves' usual memberships, psi hardly depends on the other parameters.
    for draw in np.ndindex(posterior.shape):
        state = posterior.state(draw)._replace(z=(usual @ places[draw]).T, **typical)
        _, root, whitened = law(state)
        psi[draw] = (root.T @ whitened.T[..., None])[..., 0]
        x[draw] = np.linalg.solve(root.T, (state.subject_scores.T - psi[draw])[..., None])[..., 0]
        volume[draw] = np.log(np.diagonal(root)).sum(1)
    if posterior.n_features > 1:
        labels = match_labels(pooled(sites["subject_z"])).reshape(*posterior.shape, 1, -1)
        centre = into_simplex((posterior.subject_z.mean(axis=(0, 1)) @ places).clip(_CENTRAL))
        logs = np.take_along_axis(np.log(sites["subject_z"] / centre), labels, 3)
        centres["subject_z"], x = centre, np.concatenate([x, np.diff(logs)], 3)
    # A Gaussian for x, which d further draws of unit variance keep proper.
    x, (n, _, d) = pooled(x - x.mean(axis=(0, 1))).swapaxes(0, 1), pooled(x).shape
    covariance = (x.mT @ x + d * np.eye(d)) / (n + d)
    squares = (x @ np.linalg.inv(covariance) * x).sum(2).T.reshape(volume.shape)
    gaussian = -(squares + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
    own, central = (_joint(one, data, z) for one in (posterior, posterior.with_sites(**centres)))
    central -= logsumexp(gaussian + central - own, (0, 1), 1 / n)
    # That is too low where the centre misses. The draw's own x errs upwards, about thrice as far.
    own -= gaussian + (squares - 2 * d).clip(0) / 2  # The Gaussian's far tails are too light.
    return volume + np.maximum((3 * central + own) / 4, own - _MOST_EXCESS)


def _joint(posterior: Posterior, data: Statistics, z: np.ndarray) -> np.ndarray:
    """log p(y_s, psi_s, logits of zeta_s) in each draw."""
    sites, curves = posterior.record.sites, CurveLikelihood(posterior, data)
    density = -(sites["subject_scores"] ** 2 + np.log(2 * np.pi)).sum(3) / 2
    if posterior.n_features > 1:
        alpha = posterior.alpha_at(data.of_subjects().x_subject)
        density += (alpha * np.log(sites["subject_z"]) - gammaln(alpha)).sum(3)
        density += gammaln(alpha.sum(3))
    each = curves.near(z @ posterior.vertices)
    return density + by_subject(Data.build(data), each, density.shape[2])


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
    posterior, data = posterior.with_sites(**own), Data.build(statistics)
    likelihood = CurveLikelihood(posterior, statistics)
    move = compiled(subjects_alone, posterior, statistics)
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
    marginal = 0.0 if old.all() else _marginal(posterior, statistics, z, weights)
    return posterior, np.where(old, by_subject(data, values, S), marginal), z, weights
