"""Sines and cosines for periodic curves."""

from dataclasses import dataclass

import numpy as np

from cafmmm.data.basis.base import LineBasis, data_range, even_points
from cafmmm.data.limits import check_limit
from cafmmm.errors import InputError, finite_number, whole_number


@dataclass(frozen=True)
class Fourier(LineBasis):
    """A constant, then a sine and a cosine of each frequency, for periodic curves.

    Each function has mean square 1 / P, as B-splines roughly do, so that the same priors suit both.

    Args:
        n_basis: the number of functions P; an odd number completes the last pair. By default
            as for `BSpline`, made odd.
        period: in the units of t; by default the range of the data plus one grid step.
        start: where the period begins; by default the lowest point of the data.

    Example:
        >>> model = cafmmm.Model("latitude", basis=cafmmm.Fourier(n_basis=11, period=365))
    """

    n_basis: int | None = None
    period: float | None = None
    start: float | None = None

    def __post_init__(self) -> None:
        if self.n_basis is not None:
            self._set(n_basis=whole_number(self.n_basis, "n_basis", 1))
            check_limit("basis", self.n_basis)
        if self.period is not None:
            self._set(period=finite_number(self.period, "period"))
            if self.period <= 0:
                raise InputError(f"period must be positive, not {self.period:g}.")
        if self.start is not None:
            self._set(start=finite_number(self.start, "start"))

    def fitted_to(self, points: np.ndarray, size: int) -> "Fourier":
        period = self.period or float(np.ptp(data_range(points)) + np.median(np.diff(points)))
        start = float(points[0]) if self.start is None else self.start
        return Fourier(self.n_basis or size - 1 + size % 2, period, start)

    def outside(self, t: np.ndarray) -> np.ndarray:
        return ~np.isfinite(t)

    def extent(self) -> str:
        return "every finite number"

    def _frequencies(self) -> np.ndarray:
        """Cycles per period of each function: 0, 1, 1, 2, 2, ..."""
        return (np.arange(self._known(self.n_basis)) + 1) // 2

    def _values(self, t: np.ndarray) -> np.ndarray:
        phase = (t - self._known(self.start)) / self._known(self.period)
        angles = 2 * np.pi * np.outer(phase, self._frequencies())
        values = np.cos(angles)
        values[:, 1::2] = np.sin(angles[:, 1::2])
        values[:, 1:] *= np.sqrt(2)
        return values / np.sqrt(values.shape[1])

    def constant(self) -> np.ndarray:
        return np.sqrt(self._known(self.n_basis)) * (self._frequencies() == 0)

    def penalty(self) -> np.ndarray:
        # At low frequencies these are the eigenvalues of a random walk on a circle of P values.
        return np.diag((2 * np.pi * self._frequencies() / self._known(self.n_basis)) ** 2)

    def inner_product(self) -> np.ndarray:
        return np.eye(size := self._known(self.n_basis)) * self._known(self.period) / size

    def grid(self, n: int | None = None) -> np.ndarray:
        return self._known(self.start) + even_points((0.0, self._known(self.period)), n)
