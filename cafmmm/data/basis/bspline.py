"""B-splines with a random-walk penalty."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import interpolate

from cafmmm.data.basis.base import LineBasis, data_range, even_points, increasing
from cafmmm.data.limits import check_limit
from cafmmm.errors import InputError, whole_number


@dataclass(frozen=True)
class BSpline(LineBasis):
    """B-splines, smoothed by a first-order random walk on their coefficients.

    Args:
        n_basis: the number of functions. By default 2.7 times the root of the median number of
            points in a curve, at most 24 and at most two thirds of the distinct points.
        degree: 3 is cubic. With the default size it is lowered if there are too few points.
        knots: interior knots in the units of t; equidistant by default.
        domain: (lowest, highest) t; the range of the data by default.
        spaced_penalty: make each step of the random walk as variable as the distance between its
            two functions, which suits uneven knots. By default all steps are alike.

    Example:
        >>> cafmmm.BSpline(knots=[8, 9, 10, 12]).resolve(curves).n_basis
        8
    """

    n_basis: int | None = None
    degree: int = 3
    knots: Sequence[float] | None = None
    domain: Sequence[float] | None = None
    spaced_penalty: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.spaced_penalty, bool):
            raise InputError(f"spaced_penalty must be True or False, not {self.spaced_penalty!r}.")
        self._set(degree=whole_number(self.degree, "degree", 0))
        if self.n_basis is not None:
            name = f"With degree={self.degree}, n_basis"
            self._set(n_basis=whole_number(self.n_basis, name, self.degree + 1))
        if self.knots is not None:
            size = len(knots := increasing(self.knots, "knots")) + self.degree + 1
            if self.n_basis not in (None, size):
                raise InputError(
                    f"{len(knots)} interior knots of degree {self.degree} give {size} functions, "
                    f"not n_basis={self.n_basis}. Give only one of knots and n_basis."
                )
            self._set(knots=knots, n_basis=size)
        check_limit("basis", self.n_basis or self.degree + 1)
        if self.domain is not None:
            self._set(domain=increasing(self.domain, "domain"))
            if len(self.domain) != 2:
                raise InputError(f"domain must be (lowest, highest), not {self.domain}.")
            if self.knots and not self.domain[0] < self.knots[0] <= self.knots[-1] < self.domain[1]:
                raise InputError(
                    f"knots are interior knots, so they must lie strictly inside {self.extent()}; "
                    f"these run from {self.knots[0]:g} to {self.knots[-1]:g}."
                )

    def fitted_to(self, points: np.ndarray, size: int) -> "BSpline":
        domain = self.domain or data_range(points)
        if self.n_basis is not None:
            return replace(self, domain=domain)
        if self.degree > 3:  # The suggested size is enough for cubics, where the data allow.
            size = max(size, min(self.degree + 1, len(points)))
        return replace(self, n_basis=size, degree=min(self.degree, size - 1), domain=domain)

    def to_dict(self) -> dict[str, Any]:
        settings = super().to_dict()
        if not self.spaced_penalty:  # Checkpoints from before this setting must still match.
            del settings["spaced_penalty"]
        return settings

    def outside(self, t: np.ndarray) -> np.ndarray:
        low, high = self._known(self.domain)
        slack = 1e-9 * (high - low)
        return ~((t >= low - slack) & (t <= high + slack))

    def extent(self) -> str:
        return "{:g} to {:g}".format(*self._known(self.domain))

    def _breaks(self) -> np.ndarray:
        low, high = self._known(self.domain)
        if self.knots is not None:
            return np.array([low, *self.knots, high])
        return np.linspace(low, high, self._known(self.n_basis) - self.degree + 1)

    def _values(self, t: np.ndarray) -> np.ndarray:
        knots = np.pad(self._breaks(), self.degree, mode="edge")
        spline = interpolate.BSpline(knots, np.eye(self._known(self.n_basis)), self.degree)
        return spline(np.clip(t, knots[0], knots[-1]))

    def penalty(self) -> np.ndarray:
        differences = np.diff(np.eye(self._known(self.n_basis)), axis=0)
        if self.spaced_penalty and len(differences):
            # A function's place is the mean of its knots, ends included.
            knots, width = np.pad(self._breaks(), self.degree, mode="edge"), self.degree + 2
            steps = np.diff(np.convolve(knots, np.ones(width), mode="valid"))
            differences /= np.sqrt(steps / steps.mean())[:, None]
        return differences.T @ differences

    def inner_product(self) -> np.ndarray:
        # Gauss-Legendre on each interval is exact for products of the polynomial pieces.
        nodes, widths = np.polynomial.legendre.leggauss(self.degree + 1)
        breaks = self._breaks()[:, None]
        half = np.diff(breaks, axis=0) / 2
        values = self._values((breaks[:-1] + half * (nodes + 1)).ravel())
        return values.T @ (values * (half * widths).reshape(-1, 1))

    def grid(self, n: int | None = None) -> np.ndarray:
        return even_points(self._known(self.domain), n)
