"""The conditional of the scores chi in NumPy, for the host, with curves on the leading axes.

`likelihood.collapse` is the same for compiled code, and a test holds the two together.
"""

from typing import NamedTuple

import numpy as np

from cafmmm.model.inputs import Array, Scalar


def score_precision(gram: Array, loadings: np.ndarray, sigma2: Scalar) -> np.ndarray:
    """sigma² I + Phi' G Phi (..., M, M): sigma² times the precision of chi, for Phi (..., P, M)."""
    return sigma2 * np.eye(loadings.shape[-1]) + loadings.mT @ (gram @ loadings)


class Scores(NamedTuple):
    """chi_i | z_i, W, sigma² ~ N(precision⁻¹ pull, sigma² precision⁻¹): supplement, section 2.1."""

    precision: np.ndarray  # (..., M, M)
    pull: np.ndarray  # (..., M, 1)
    sigma2: Scalar  # broadcasts against both

    @classmethod
    def given(
        cls, gram: Array, loadings: np.ndarray, residuals: np.ndarray, sigma2: Scalar
    ) -> "Scores":
        """From each curve's own loadings (..., P, M) and B'(y - mean), (..., P, 1)."""
        return cls(score_precision(gram, loadings, sigma2), loadings.mT @ residuals, sigma2)

    def mean(self) -> np.ndarray:
        """(..., M, 1)."""
        return np.linalg.solve(self.precision, self.pull)

    def deviation(self, rng: np.random.Generator) -> np.ndarray:
        """A draw less the mean, (..., M, 1)."""
        root = np.linalg.cholesky(self.precision / self.sigma2)
        return np.linalg.solve(root.mT, rng.standard_normal(self.pull.shape))
