"""Products of one-dimensional bases, for surfaces and higher dimensions."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from cafmmm.data.basis.base import Basis, LineBasis, default_size
from cafmmm.data.basis.bspline import BSpline
from cafmmm.data.curves import Curves
from cafmmm.data.limits import check_limit
from cafmmm.errors import InputError

MOST_BY_DEFAULT = 40
GRID_POINTS = 625


@dataclass(frozen=True, init=False, repr=False)
class TensorProduct(Basis):
    """All products of the functions of `bases`, one for each dimension; the last varies fastest.

    With no arguments, B-splines in each dimension. Sizes left open are chosen to keep the total
    at 40 or less where they can. The penalty is the sum of the penalties along each dimension.

    Example:
        >>> week_by_hour = cafmmm.TensorProduct(cafmmm.Fourier(5, period=7), cafmmm.BSpline(8))
    """

    bases: tuple[LineBasis, ...]
    n_basis: int | None

    def __init__(self, *bases: LineBasis) -> None:
        if len(bases) == 1 or not all(isinstance(basis, LineBasis) for basis in bases):
            raise InputError(
                "TensorProduct takes a BSpline, Fourier or Identity for each of two or more "
                "dimensions, as in TensorProduct(BSpline(), Fourier()), or no arguments."
            )
        sizes = [basis.n_basis for basis in bases]
        self._set(bases=bases, n_basis=math.prod(sizes) if sizes and all(sizes) else None)
        check_limit("basis", self.n_basis or 0)

    def __repr__(self) -> str:
        return f"TensorProduct({', '.join(map(repr, self.bases))})"

    @property
    def n_dimensions(self) -> int:
        return len(self._factors())

    def _factors(self) -> tuple[LineBasis, ...]:
        return self._known(self.bases or None)

    def resolve(self, curves: Curves) -> "TensorProduct":
        axes = [np.unique(axis) for axis in curves._axes]
        bases = self.bases or (BSpline(),) * len(axes)
        if len(axes) < 2 or len(bases) != len(axes):
            raise InputError(
                f"These data have {len(axes)} dimension(s), which does not suit {self!r}. "
                "Give one basis for each dimension, and a plain BSpline for curves."
            )
        # The share of each axis that a typical surface covers; 1 on a full grid.
        cells = math.prod(float(len(axis)) for axis in axes)
        share = (np.median(np.diff(curves.offsets)) / cells) ** (1 / len(axes))
        sizes = [default_size(share * len(axis), len(axis)) for axis in axes]
        while True:
            fitted = [basis.fitted_to(axes[j], sizes[j]) for j, basis in enumerate(bases)]
            free = [j for j, basis in enumerate(bases) if basis.n_basis is None and sizes[j] > 3]
            if not free or math.prod(basis.n_basis for basis in fitted) <= MOST_BY_DEFAULT:
                return TensorProduct(*fitted)
            sizes[max(free, key=sizes.__getitem__)] -= 1

    def outside(self, t: np.ndarray) -> np.ndarray:
        return np.any([basis.outside(t[:, j]) for j, basis in enumerate(self._factors())], axis=0)

    def extent(self) -> str:
        return " by ".join(basis.extent() for basis in self._factors())

    def _values(self, t: np.ndarray) -> np.ndarray:
        values = np.ones((len(t), 1))
        for basis, axis in zip(self.bases, t.T, strict=True):
            values = (values[:, :, None] * basis._values(axis)[:, None, :]).reshape(len(t), -1)
        return values

    def constant(self) -> np.ndarray:
        return reduce(np.kron, [basis.constant() for basis in self._factors()])

    def penalty(self) -> np.ndarray:
        total = np.zeros((1, 1))
        for part in (basis.penalty() for basis in self._factors()):
            total = np.kron(total, np.eye(len(part))) + np.kron(np.eye(len(total)), part)
        return total

    def inner_product(self) -> np.ndarray:
        return reduce(np.kron, [basis.inner_product() for basis in self._factors()])

    def grid(self, n: int | None = None) -> np.ndarray:
        along = round(GRID_POINTS ** (1 / self.n_dimensions)) if n is None else n
        mesh = np.meshgrid(*(basis.grid(along) for basis in self.bases), indexing="ij")
        return np.stack(mesh, axis=-1).reshape(-1, self.n_dimensions)

    def to_dict(self) -> dict[str, Any]:
        return {"kind": "TensorProduct", "bases": [basis.to_dict() for basis in self.bases]}
