"""The basis of plain vectors."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cafmmm.data.basis.base import MOST_BY_DEFAULT, LineBasis, increasing
from cafmmm.data.curves import Curves
from cafmmm.data.limits import check_limit
from cafmmm.data.names import listing
from cafmmm.errors import InputError

_CURVES_PER_COMPONENT = 5  # the usual least for a factor analysis (Gorsuch 1983)
_FOLDS = 10


@dataclass(frozen=True)
class Identity(LineBasis):
    """One function for each distinct t and no smoothing: the model for plain vectors.

    If variables outnumber the curves, the pooled form keeps to their leading principal components.

    Args:
        points: the coordinates' values of t, increasing; by default those in the data.

    Example:
        >>> cafmmm.Identity().resolve(curves).n_basis
        33
    """

    points: Sequence[float] | None = None
    _directions: Sequence[Sequence[float]] | None = field(default=None, repr=False)
    n_basis: int | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        if self.points is not None:
            points = increasing(self.points, "points")
            if not points:
                raise InputError("points is empty. Leave it out to use the points of the data.")
            check_limit("basis", len(points))
            self._set(points=points, n_basis=len(points))
        if rows := self._directions:
            self._set(_directions=tuple(map(tuple, rows)), n_basis=len(rows[0]))

    def condensed(self, curves: Curves, least: int) -> "Identity":
        """On the mean and the leading principal components, of which it takes at `least` some."""
        count = max(least, min(len(curves) // _CURVES_PER_COMPONENT, MOST_BY_DEFAULT))
        # Rounding gives other machines and units the same directions, as a checkpoint needs.
        return Identity(self.points, _principal(self._vectors(curves), count).round(8).tolist())

    def optimism(self, curves: Curves) -> np.ndarray:
        """(N,) what each vector's squared distance from the span gains if it is held out."""
        y, own = self._vectors(curves), self._values(self.grid())
        lost, fold = ((y @ own) ** 2).sum(1), np.arange(len(y)) % _FOLDS
        for held in (fold == one for one in set(fold)):
            lost[held] -= ((y[held] @ _principal(y[~held], own.shape[1] - 1)) ** 2).sum(1)
        return lost

    def _vectors(self, curves: Curves) -> np.ndarray:
        """(N, points), with a variable's mean in its gaps."""
        y = np.ma.masked_all((len(curves), len(self.grid())))
        y[curves._owners, np.searchsorted(self.grid(), curves.t)] = curves.y
        return y.filled(y.mean(0).filled(curves.y.mean()))

    def fitted_to(self, points: np.ndarray, size: int) -> "Identity":
        return self if self.points else Identity(points.tolist())

    def outside(self, t: np.ndarray) -> np.ndarray:
        return ~np.isin(t, self.grid())

    def extent(self) -> str:
        return f"only the points {listing(self.grid())}"

    def _values(self, t: np.ndarray) -> np.ndarray:
        functions = np.array(self._directions) if self._directions else np.eye(len(self.grid()))
        return functions[np.searchsorted(self.grid(), t)]

    def constant(self) -> np.ndarray:
        return self._values(self.grid()).sum(0)

    def penalty(self) -> np.ndarray:
        return np.eye(self._known(self.n_basis))

    def inner_product(self) -> np.ndarray:
        return np.eye(self._known(self.n_basis))

    def grid(self, n: int | None = None) -> np.ndarray:
        """The basis's own points, whatever `n`: it is defined nowhere else."""
        return np.array(self._known(self.points))


def _principal(y: np.ndarray, count: int) -> np.ndarray:
    """Orthonormal directions of so many principal components of the rows, then of their mean."""
    components = np.linalg.svd(y - y.mean(0), full_matrices=False)[2][:count]
    return np.linalg.qr(np.vstack([components, y.mean(0)]).T)[0]
