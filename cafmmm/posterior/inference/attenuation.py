"""Memberships as the outcome of a regression, allowing once for the error in each of them.

A curve's draws fill in what its data leave open from a prior that knows nothing of the regression's
covariates. A regression in each draw is therefore too small by the reliability r, the variance of
the posterior means over that of the draws. Its variance is too large by (2 - r) / r, because the
posterior means hold each curve's error already, and the draws add it twice more.

So the posterior means are stretched by 1 / r, as in Croon's (2002) correction of factor scores, and
the bootstrap of these covers the sample and each curve's own error. The draws add only the
uncertainty that curves share, such as where the features lie.
"""

import numpy as np
from scipy.linalg import eigh

from cafmmm.posterior.arrays import chunks, pooled
from cafmmm.posterior.core import Posterior
from cafmmm.posterior.diagnostics.modes import chain_groups

LEAST_RELIABILITY = 0.2  # as where the diagnosis calls memberships nearly constant
_RIDGE = 1e-9


class Outcomes:
    """Memberships in the J = K - 1 directions in which their errors are uncorrelated.

    They come from draws `z`, and the design `x_z` of their prior without its intercept.

    Attributes:
        z, mean: the draws (draw, N, K), and their mean.
        known: (N, Z) orthonormal columns for what the prior of z knows, and so did not shrink.
        axes, back: (K, J) from shares to the directions, and (J, K) back.
        reliability: (J,) rising.
        errors: (N, J) each curve's posterior variance.
    """

    def __init__(self, z: np.ndarray, x_z: np.ndarray | None = None) -> None:
        _, n, k = z.shape
        known = np.linalg.qr(np.column_stack([np.ones(n), *([] if x_z is None else [x_z])]))[0]
        mean, parts = z.mean(axis=0), list(chunks(len(z), n * k))

        def scatter(values: np.ndarray) -> np.ndarray:
            left = (values - known @ (known.T @ values))[..., :-1].reshape(-1, k - 1)
            return left.T @ left / n

        total = sum(scatter(z[part]) for part in parts) / len(z)
        self.reliability, vectors = eigh(scatter(mean), total + _RIDGE**2 * np.eye(k - 1))
        axes, back = np.vstack([vectors, np.zeros(k - 1)]), np.linalg.inv(vectors)
        self.z, self.mean, self.known, self.axes = z, mean, known, axes
        self.back = np.column_stack([back, -back.sum(axis=1)])
        errors = sum((((z[part] - mean) @ axes) ** 2).sum(axis=0) for part in parts)
        self.errors = np.asarray(errors) / len(z)
        self._stretch = 1 / np.clip(self.reliability, LEAST_RELIABILITY, 1)

    @property
    def values(self) -> np.ndarray:
        """(N, K) the stretched means. Only their averages mean anything; some pass 0 or 1."""
        left = self.mean - self.known @ (self.known.T @ self.mean)
        return self.mean + (left @ self.axes * (self._stretch - 1)) @ self.back

    def shared_error(self, sums: np.ndarray) -> np.ndarray:
        """(draw, Q, K) what the draws add to `sums` (Q, N) of `values`.

        It is the draws' own deviation, less the variance that independent errors would give it.
        """
        unshrunk = sums @ self.known @ self.known.T
        centred = [sums_ @ self.z - sums_ @ self.mean for sums_ in (unshrunk, sums - unshrunk)]
        kept = centred[0] @ self.axes + centred[1] @ self.axes * self._stretch
        for j, stretch in enumerate(self._stretch):
            # Where the prior has a coefficient to learn, errors widen its posterior by 1 / r.
            each = unshrunk * stretch**0.5 + (sums - unshrunk) * stretch
            independent = each * (self.errors[:, j] + _RIDGE) @ each.T
            ratios, vectors = eigh(kept[..., j].T @ kept[..., j] / len(kept), independent)
            shared = np.sqrt(1 - 1 / np.maximum(ratios, 1))
            kept[..., j] = (kept[..., j] @ vectors * shared) @ np.linalg.inv(vectors)
        return kept @ self.back


class OutcomesByMode:
    """The `Outcomes` of each chain's own mode. Pooled, modes would pass for error in every curve.

    Attributes:
        values: (chain, N, K).
        reliability: the lowest of any mode and direction.
    """

    def __init__(self, posterior: Posterior) -> None:
        chains, x_z = [list(g.chains) for g in chain_groups(posterior)], posterior.statistics.x_z
        self._modes = [(own, Outcomes(pooled(posterior.z[own]), x_z)) for own in chains]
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
