"""Memberships as the outcome of a regression, allowing once for the error in each of them.

A curve's draws fill in what its data leave open from a prior that knows nothing of the regression's
covariates. A regression in each draw is therefore too small by the reliability r, the variance of
the posterior means over that of the draws. Its variance is too large by (2 - r) / r, because the
posterior means hold each curve's error already, and the draws add it twice more.

So the posterior means are stretched by 1 / r, as in Croon's (2002) correction of factor scores, and
the bootstrap of these covers the sample and each curve's own error. The draws add only the
uncertainty that curves share, such as where the features lie.

A subject's curves are pulled together more than subjects are, so each level has an r of its own.
"""

from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csr_array

from cafmmm.posterior.arrays import chunks, pooled, spread
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics.modes import chain_groups
from cafmmm.posterior.diagnostics.thresholds import LEAST_RELIABILITY

_RIDGE = 1e-9
_DRAWS = 500  # give the variance of a sum over many subjects closely


class Outcomes:
    """Memberships in the J = K - 1 directions in which their errors are uncorrelated.

    They come from draws `z`, the design `x_z` of their prior without its intercept, and the number
    of each curve's subject.

    Attributes:
        z, mean: the draws (draw, N, K), and their mean.
        known: (N, Z) orthonormal columns for what the prior of z knows, and so did not shrink.
        axes, back: (K, J) from shares to the directions, and (J, K) back.
        reliability: (J,) rising.
    """

    def __init__(self, z: np.ndarray, x_z: Any = None, subjects: Any = None) -> None:
        n_draws, n, k = z.shape
        self.z, self.mean = z, z.mean(axis=0)
        design = np.ones((n, 1)) if x_z is None else np.column_stack([np.ones(n), x_z])
        self.known = np.linalg.qr(design)[0]
        subjects = range(n) if subjects is None else subjects
        self._members = csr_array((np.ones(n), (subjects, range(n))))  # (subject, curve)

        of_means = self._scatter(self.mean[None])
        of_draws = np.sum([self._scatter(z[part]) for part in chunks(n_draws, n * k)], axis=0)
        of_draws = of_draws / n_draws + _RIDGE**2 * np.eye(k - 1)
        self.reliability, vectors = eigh(of_means[1:].sum(axis=0), of_draws[1:].sum(axis=0))
        self.axes, back = np.vstack([vectors, np.zeros(k - 1)]), np.linalg.inv(vectors)
        self.back = np.column_stack([back, -back.sum(axis=1)])

        signal, total = ((one @ vectors * vectors).sum(axis=1) for one in (of_means, of_draws))
        # (2, J) 1 / r between and within subjects
        self._stretch = 1 / np.clip(signal[1:] / total[1:], LEAST_RELIABILITY, 1)

    def _scatter(self, z: np.ndarray) -> np.ndarray:
        """(3, J, J) the covariance in each of the `_parts` of J shares, summed over draws."""
        _, n, k = z.shape
        parts = self._parts(z[..., :-1].swapaxes(0, 1).reshape(n, -1)).reshape(3, -1, k - 1)
        return parts.mT @ parts / n

    def _parts(self, values: np.ndarray) -> np.ndarray:
        """(3, N, m) from (N, m): what the prior knows, and the rest between and within subjects."""
        left = values - self.known @ (self.known.T @ values)
        between = self._members.T @ (self._members @ left / self._members.sum(axis=1)[:, None])
        return np.stack([values - left, between, left - between])

    @property
    def values(self) -> np.ndarray:
        """(N, K) the stretched means. Only their averages mean anything; some pass 0 or 1."""
        left = self._parts(self.mean @ self.axes)[1:]
        return self.mean + (left * (self._stretch[:, None] - 1)).sum(axis=0) @ self.back

    def shared_error(self, sums: np.ndarray) -> np.ndarray:
        """(draw, Q, K) what the draws add to `sums` (Q, N) of `values`.

        It is the draws' own deviation, less the variance that independent subjects would give it.
        """
        unshrunk, between, within = self._parts(sums.T)
        kept = []
        for axis, (of_between, of_within) in zip(self.axes.T, self._stretch.T, strict=True):
            errors = self.z @ axis - self.mean @ axis
            rest = between * of_between + within * of_within
            found = errors @ (unshrunk + rest)
            # Where the prior has a coefficient to learn, errors widen its posterior by 1 / r.
            independent = self._if_independent(errors, unshrunk * of_between**0.5 + rest)
            ratios, vectors = eigh(found.T @ found / len(found), independent)
            shared = np.sqrt(1 - 1 / np.maximum(ratios, 1))
            kept.append((found @ vectors * shared) @ np.linalg.inv(vectors))
        return np.stack(kept, axis=2) @ self.back

    def _if_independent(self, errors: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """The covariance of `errors` (draw, N) @ `sums` (N, Q), were subjects independent."""
        few = errors[spread(len(errors), _DRAWS)]
        by_subject = (self._members @ (sums * draw[:, None]) for draw in few)
        return np.mean([one.T @ one for one in by_subject], axis=0) + _RIDGE * sums.T @ sums


class OutcomesByMode:
    """The `Outcomes` of each chain's own mode. Pooled, modes would pass for error in every curve.

    Attributes:
        values: (chain, N, K).
        reliability: the lowest of any mode and direction.
    """

    def __init__(self, posterior: Posterior) -> None:
        chains, data = [list(g.chains) for g in chain_groups(posterior)], posterior.statistics
        x_z = data.x_z if data.x_subject is None else data.x_z + data.x_subject
        self._modes = [
            (own, Outcomes(pooled(posterior.z[own]), x_z, data.subject)) for own in chains
        ]
        self._shape, self._order = posterior.shape, np.argsort(np.concatenate(chains))
        self.values = np.array([one.values for own, one in self._modes for _ in own])[self._order]
        self.reliability = float(min(one.reliability[0] for _, one in self._modes))

    @classmethod
    def of(cls, posterior: Posterior) -> "OutcomesByMode":
        """Those of a fit with two or more features, computed once."""
        return posterior.cached("outcomes", lambda: cls(posterior))

    def shared_error(self, sums: np.ndarray) -> np.ndarray:
        """(chain, draw, Q, K); see `Outcomes.shared_error`."""
        errors = np.concatenate([one.shared_error(sums) for _, one in self._modes])
        return errors.reshape(*self._shape, *errors.shape[1:])[self._order]

    def doubt(self) -> str | None:
        """A sentence, if memberships are too weakly determined for the whole correction."""
        if self.reliability >= LEAST_RELIABILITY:
            return None
        return (
            "The data hardly determine the memberships (their reliability is "
            f"{self.reliability:.2f}), so differences in them are still shrunk towards 0. Compare "
            "the curves with contrast, or fit fewer features."
        )
