"""Facts about the design and the grids that updates need, worked out once in NumPy."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from cafmmm.data.problem import Problem
from cafmmm.data.subjects import constant_part
from cafmmm.model.inputs import Array, Data, Scalar, namespace

_LEAST_COVERAGE = 0.5  # of any direction; filled-in values would else hold W still along it


class Shifts(NamedTuple):
    """The S functions of the covariates that can be added to chi and absorbed by the mean."""

    values: Array  # (S, N)
    absorb: Array  # (S, C, Q): values[s] * x_cov[c] = absorb[s, c] @ x

    @classmethod
    def build(cls, data: Data) -> "Shifts":
        """All of the design when C = 1; otherwise those whose products stay in its span."""
        (Q, N), C = data.x.shape, len(data.x_cov)
        if C == 1:
            return cls(data.x, np.eye(Q)[:, None])
        products = (data.x[:, None] * data.x_cov).reshape(Q * C, N)
        weights = np.linalg.lstsq(data.x.T, products.T, rcond=None)[0].T
        outside = (products - weights @ data.x).reshape(Q, C * N)
        axes, size, _ = np.linalg.svd(outside, full_matrices=False)
        keep = axes[:, size < 1e-8 * np.linalg.norm(products)].T
        return cls(keep @ data.x, np.einsum("sq,qcr->scr", keep, weights.reshape(Q, C, Q)))

    def of_subjects(self, codes: Any) -> "Shifts":
        """Those that are constant within subjects, with a value for each subject."""
        keep = constant_part(np.transpose(self.values), codes).T
        first = np.unique(codes, return_index=True)[1]
        return Shifts(keep @ self.values[:, first], np.tensordot(keep, self.absorb, 1))


class Spectrum(NamedTuple):
    """The Gram matrix of a common grid, which gives W Kronecker structure."""

    values: Array  # (P,) its eigenvalues
    axes: Array  # (P, P) its eigenvectors


class Gaps(NamedTuple):
    """The n points that curves lack of a common grid, when they are few."""

    gram: Array  # (P, P) of the whole grid
    basis: Array  # (P, n)
    curve: Array  # (n,)

    @classmethod
    def build(cls, problem: Problem) -> "Gaps | None":
        """None if there are no gaps, or so many that filled-in values would hold a curve still."""
        curves = problem.curves
        (grid, codes), sizes = curves._distinct, np.diff(curves.offsets)
        if sizes.min() < 0.7 * len(grid) or sizes.mean() < 0.9 * len(grid):
            return None
        counts = np.zeros((len(curves), len(grid)), int)
        np.add.at(counts, (curves._owners, codes), 1)
        curve, point = np.nonzero(counts == 0)
        if not len(curve) or counts.max() > 1:
            return None
        values = problem.basis.evaluate(grid)
        whole, data = values.T @ values, problem.statistics()
        mean = np.tensordot(np.bincount(data.pattern) / len(curves), data.gram, axes=1)
        least = np.linalg.eigvalsh(mean - _LEAST_COVERAGE * whole)[0]
        if least < -1e-10 * np.linalg.norm(whole, 2):
            return None
        return cls(whole, values[point].T.copy(), curve)

    def padded(self, size: int, n_curves: int) -> "Gaps":
        """With `size` gaps. The new ones have a basis of zeros, so they hold noise alone."""
        xp, spare = namespace(self.basis), np.arange(size - len(self.curve)) % n_curves
        basis = xp.concatenate([self.basis, np.zeros((len(self.basis), len(spare)))], 1)
        return self._replace(basis=basis, curve=xp.concatenate([self.curve, spare]))

    def filled(self, data: Data, y: Array) -> Data:
        """The data on the whole grid, with the values `y` (n,) in the gaps."""

        def plus(total: Array, values: Scalar) -> Array:
            return jnp.asarray(total).at[..., self.curve].add(values)

        return data._replace(
            gram=self.gram,
            projection=plus(data.projection, self.basis * y),
            sum_squares=plus(data.sum_squares, y**2),
            n_points=plus(data.n_points, 1.0),
        )
