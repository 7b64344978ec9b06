"""The basis of plain vectors."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cafmmm.data.basis.base import LineBasis, increasing
from cafmmm.data.limits import check_limit
from cafmmm.data.names import listing
from cafmmm.errors import InputError


@dataclass(frozen=True)
class Identity(LineBasis):
    """One function for each distinct t and no smoothing: the model for plain vectors.

    Args:
        points: the coordinates' values of t, increasing; by default those in the data.

    Example:
        >>> cafmmm.Identity().resolve(curves).n_basis
        33
    """

    points: Sequence[float] | None = None
    n_basis: int | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        if self.points is not None:
            points = increasing(self.points, "points")
            if not points:
                raise InputError("points is empty. Leave it out to use the points of the data.")
            check_limit("basis", len(points))
            self._set(points=points, n_basis=len(points))

    def fitted_to(self, points: np.ndarray, size: int) -> "Identity":
        return self if self.points else Identity(points.tolist())

    def outside(self, t: np.ndarray) -> np.ndarray:
        return ~np.isin(t, self.grid())

    def extent(self) -> str:
        return f"only the points {listing(self.grid())}"

    def _values(self, t: np.ndarray) -> np.ndarray:
        return (t[:, None] == self.grid()).astype(float)

    def penalty(self) -> np.ndarray:
        return np.eye(self._known(self.n_basis))

    def inner_product(self) -> np.ndarray:
        return np.eye(self._known(self.n_basis))

    def grid(self, n: int | None = None) -> np.ndarray:
        """The basis's own points, whatever `n`: it is defined nowhere else."""
        return np.array(self._known(self.points))
