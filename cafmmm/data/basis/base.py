"""What every basis offers, and the rules they share."""

import math
from abc import ABC, abstractmethod
from inspect import signature
from typing import Any

import numpy as np

from cafmmm.data.arrays import as_floats
from cafmmm.data.curves import Curves
from cafmmm.data.limits import check_limit
from cafmmm.errors import InputError, whole_number

MOST_BY_DEFAULT = 24
GRID_POINTS = 101


class Basis(ABC):
    """P functions on a domain. Settings left as None are filled in by `resolve`."""

    n_basis: Any  # An int once resolved.
    _directions: Any = None  # (points, P) orthonormal, if `Identity.condensed` made it

    @abstractmethod
    def resolve(self, curves: Curves) -> "Basis":
        """This basis with its size and domain filled in from `curves`."""

    @abstractmethod
    def outside(self, t: np.ndarray) -> np.ndarray:
        """(n,) whether each point lies where the basis is not defined."""

    @abstractmethod
    def extent(self) -> str:
        """Where the basis is defined, in words."""

    @abstractmethod
    def _values(self, t: np.ndarray) -> np.ndarray:
        """`evaluate` for points that are known to be valid."""

    @abstractmethod
    def penalty(self) -> np.ndarray:
        """(P, P) roughness penalty on the coefficients, free of units."""

    @abstractmethod
    def inner_product(self) -> np.ndarray:
        """(P, P) integrals of the products of basis functions over the domain."""

    @abstractmethod
    def grid(self, n: int | None = None) -> np.ndarray:
        """Even points over the domain: (n,), or (n ** d, d) with n along each of d dimensions."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The settings as JSON values, for `basis_from_dict`."""

    @property
    def n_dimensions(self) -> int:
        """The number of coordinates of a point."""
        return 1

    def constant(self) -> np.ndarray:
        """(P,) coefficients of the function 1."""
        return np.ones(self._known(self.n_basis))

    def evaluate(self, t: Any) -> np.ndarray:
        """(n, P) values of the basis functions at the points `t`, (n,) or (n, d)."""
        points, d = as_floats(t, "t"), self.n_dimensions
        if d == 1 and points.shape[1:] in ((), (1,)):
            points = points.reshape(-1)
        elif points.ndim in (1, 2) and points.shape[-1] == d:
            points = points.reshape(-1, d)
        else:
            raise InputError(f"Each point needs {d} coordinate(s), but t has shape {points.shape}.")
        check_limit("memory_bytes", 8 * len(points) * self._known(self.n_basis))
        if len(points) == 0:
            return np.empty((0, self.n_basis))
        outside = self.outside(points)
        if outside.any():
            raise InputError(
                f"t = {points[outside][0]} is outside the basis, which covers {self.extent()}."
            )
        return self._values(points)

    def _known(self, setting: Any) -> Any:
        if setting is None:
            raise InputError(f"{self!r} has settings to fill in: call .resolve(curves) first.")
        return setting

    def _set(self, **settings: Any) -> None:
        """Store validated settings while a frozen basis is being built."""
        for name, value in settings.items():
            object.__setattr__(self, name, value)


class LineBasis(Basis):
    """A basis in one dimension, which can also be a factor of a tensor product."""

    @abstractmethod
    def fitted_to(self, points: np.ndarray, size: int) -> "LineBasis":
        """Fill in the settings from the sorted distinct `points` and a suggested `size`."""

    def resolve(self, curves: Curves) -> "LineBasis":
        if curves.t.ndim > 1:
            raise InputError(
                f"{type(self).__name__} is for one dimension, but these data have "
                f"{curves.t.shape[1]}. Use TensorProduct, with one basis for each dimension."
            )
        points = curves.grid()
        return self.fitted_to(points, default_size(np.median(np.diff(curves.offsets)), len(points)))

    def to_dict(self) -> dict[str, Any]:
        names = [k for k in signature(type(self)).parameters if k[0] != "_" or getattr(self, k)]
        given = {name: getattr(self, name) for name in names}
        settings = {k: list(v) if isinstance(v, tuple) else v for k, v in given.items()}
        return {"kind": type(self).__name__, **settings}


def default_size(per_curve: float, distinct: int) -> int:
    """A size that grows with the points of a typical curve and leaves some to estimate noise."""
    size = min(round(2.7 * math.sqrt(per_curve)), MOST_BY_DEFAULT, 2 * distinct // 3)
    return max(size, min(4, distinct))


def increasing(values: Any, name: str) -> tuple[float, ...]:
    """`values` as a tuple of finite floats in strictly increasing order."""
    array = as_floats(values, name)
    if array.ndim != 1 or not np.isfinite(array).all() or (np.diff(array) <= 0).any():
        raise InputError(f"{name} must list finite numbers in increasing order, not {values!r}.")
    return tuple(array.tolist())


def data_range(points: np.ndarray) -> tuple[float, float]:
    """The ends of sorted distinct `points`, which must span an interval."""
    if len(points) < 2:
        raise InputError(
            f"Every value is at t = {points[0]:g}, so there is no curve to smooth. "
            "Check the column of points, or use the Identity basis."
        )
    return float(points[0]), float(points[-1])


def even_points(ends: tuple[float, float], n: int | None) -> np.ndarray:
    """`n` even points from end to end."""
    return np.linspace(*ends, GRID_POINTS if n is None else whole_number(n, "n", 1))
