"""A covariance that all features share: each curve's coefficients gain u_i ~ N(0, (R R')⁻¹).

That is the paper's model with P more eigenfunctions, the same in every feature. Memberships sum to
1, so they drop out, and on a common grid one P × P solve integrates u out for all curves.

The prior is Huang and Wand's (2013): R R' ~ Wishart(P + 1, diag(psi)⁻¹) with a gamma prior on each
psi, which makes every standard deviation half-t and every correlation uniform.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from cafmmm.model.inputs import Array, Data, Hyper, Scalar, namespace
from cafmmm.model.state import State

SCALE_SHAPE = 0.5


def scale_rate(hyper: Hyper) -> Scalar:
    """The rate of psi's gamma prior."""
    return 0.25 / hyper.numbers["shared_sd"] ** 2


def log_root_prior(root: Array, scale: Array) -> Array:
    """Log density of R given psi, up to terms in psi alone. R_pp has the power P - p (Bartlett)."""
    powers = np.arange(len(root), 0.0, -1)
    return powers @ namespace(root).log(root.diagonal()) - (scale[:, None] * root**2).sum() / 2


def root_prior_gradient(root: Array, scale: Array) -> Array:
    """Its gradient in R."""
    powers = np.diag(np.arange(len(root), 0.0, -1))
    return powers / root.diagonal() - scale[:, None] * root


class Deviations(NamedTuple):
    """u_i | rest ~ N(H r_i, sigma² H), where r_i = B'(y_i - fit) and H = (sigma² R R' + G)⁻¹."""

    root: Array  # R
    sigma2: Scalar
    factor: Array  # lower triangular T with T'T = H

    @classmethod
    def given(cls, gram: Array, root: Array, sigma2: Scalar) -> "Deviations":
        """From the Gram matrix G, or one for each grid. In NumPy, all may be stacks."""
        precision = sigma2 * root @ root.mT + gram
        if isinstance(precision, np.ndarray):
            return cls(root, sigma2, np.tril(np.linalg.inv(np.linalg.cholesky(precision))))
        from jax import lax  # Reading a fit needs no JAX.

        from cafmmm.model.batched import inverse_factor

        each = inverse_factor if gram.ndim == 2 else partial(lax.map, inverse_factor)
        return cls(root, sigma2, each(precision))

    def draw(self, residuals: Array, normal: Array) -> Array:
        """u from r and standard normal numbers, all (P, N)."""
        return self.factor.mT @ (self.factor @ residuals + self.sigma2**0.5 * normal)

    def whitened(self, projected: Array) -> Array:
        """(I - G H) times B'y or G, without its cancellation when the noise is small."""
        return self.sigma2 * self.root @ (self.factor @ self.root).mT @ (self.factor @ projected)

    def integrated(self, data: Data) -> tuple[Data, Array]:
        """Data whose likelihood without u is that of `data` with u integrated out.

        The log likelihood of each curve then lacks the second value.
        """
        xp, gram = namespace(self.factor), self.whitened(data.gram)
        if data.shared_grid:
            half, projection = self.factor @ data.projection, self.whitened(data.projection)
        else:
            own = self._replace(factor=self.factor[data.pattern])
            columns = data.projection.T[..., None]
            half, projection = (own.factor @ columns)[..., 0].T, own.whitened(columns)[..., 0].T
        whitened = data._replace(
            gram=(gram + gram.mT) / 2,
            projection=projection,
            sum_squares=data.sum_squares - (half**2).sum(0),
        )
        ratios = xp.diagonal(self.root) * xp.diagonal(self.factor, 0, -2, -1) * self.sigma2**0.5
        log_det = xp.log(ratios).sum(-1)
        return whitened, log_det if data.shared_grid else log_det[data.pattern]


def without_deviations(data: Data, state: State) -> tuple[Data, Scalar]:
    """`Deviations.integrated`, if the model has a shared covariance."""
    if state.shared_root is None:
        return data, 0.0
    return Deviations.given(data.gram, state.shared_root, state.sigma2).integrated(data)
