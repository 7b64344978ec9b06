"""Curves, basis and designs together, reduced to the statistics that the model needs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cafmmm.data.basis import Basis, Identity, default_basis
from cafmmm.data.curves import Curves, require_curves
from cafmmm.data.formula import Design
from cafmmm.data.known import Columns, Known
from cafmmm.data.limits import check_limit
from cafmmm.data.names import find_name
from cafmmm.data.subjects import constant_part, subjects_in
from cafmmm.errors import InputError

# Standardised data are rounded to this step. It is far below any noise, and far above the rounding
# error of a change of units, which therefore leaves the statistics, and so the draws, identical.
_STEP = 2.0**-28
_BLOCK_CELLS = 2**20
_LARGEST = 1e150  # value; squares overflow from 1e154


class Statistics(NamedTuple):
    """All that the likelihood needs of N curves, in standardised units. B is a basis matrix."""

    gram: np.ndarray  # (U, P, P) B'B of each distinct grid
    pattern: np.ndarray  # (N,) which grid each curve is on
    projection: np.ndarray  # (N, P) B'y
    sum_squares: np.ndarray  # (N,) y'y
    n_points: np.ndarray  # (N,)
    x: np.ndarray  # (N, Q) design of the means
    x_cov: np.ndarray  # (N, C) design of the covariances
    x_z: np.ndarray | None = None  # (N, Z) design of the memberships' prior, without an intercept
    known: np.ndarray | None = None  # (N, K) observed memberships, and zeros for other curves
    subject: np.ndarray | None = None  # (N,) the number of each curve's subject
    x_subject: np.ndarray | None = None  # (N, Z) the part of that design that describes subjects

    def of(self, rows: np.ndarray | slice) -> "Statistics":
        """Those of the curves at some positions."""
        own: list[Any] = [part if part is None else part[rows] for part in self[1:]]
        return Statistics(self.gram, *own)

    def of_subjects(self) -> "Statistics":
        """Those of each subject's first curve."""
        return self.of(np.unique(np.asarray(self.subject), return_index=True)[1])


@dataclass(frozen=True, eq=False)
class Problem:
    """Data ready to be fitted.

    A curve in the user's units has the coefficients `offset + scale * standardised coefficients`.
    """

    curves: Curves
    basis: Basis
    design: Design
    covariance_design: Design
    offset: np.ndarray  # (P,)
    scale: float
    standardize: bool = True
    membership_design: Design | None = None
    known: Known | None = None
    subject: str | None = None
    of_subjects: np.ndarray | None = None  # (Z, Z) projects `membership_design` on `x_subject`

    @classmethod
    def build(
        cls,
        curves: Curves,
        formula: str = "1",
        covariance_formula: str | None = None,
        basis: Basis | None = None,
        standardize: bool = True,
        membership_formula: str | None = None,
        known: Columns | None = None,
        subject: str | None = None,
    ) -> "Problem":
        """Resolve the basis, bind the formulas and choose the units, refusing unusable input."""
        require_curves(curves)
        if (size := np.abs(curves.y).max()) and not 1 / _LARGEST <= size <= _LARGEST:
            raise InputError(
                f"Values of about {size:.0e} have variances that a computer cannot hold. Change "
                "their unit, so that they are nearer to 1."
            )
        basis = default_basis(curves) if basis is None else basis.resolve(curves)
        _check_points(basis, curves)
        design = Design(formula, curves.covariates, standardize)
        covariance_design = Design(covariance_formula or "1", curves.covariates, standardize)
        offset, scale = _units(basis, curves) if standardize else (np.zeros(basis.n_basis), 1.0)
        # Always standardised: the effects are not reported, and their prior has no other units.
        of_z = Design(membership_formula or "1", curves.covariates)
        used = of_z if len(of_z.columns) > 1 else None
        given = None if known is None else Known.read(curves, known)
        problem = cls(
            curves, basis, design, covariance_design, offset, scale, standardize, used, given
        )
        if subject is None:
            return problem
        subject = find_name(subject, curves.covariates.columns, "covariate")
        codes, names = subjects_in(curves.covariates, subject)
        if len(names) == 1:
            raise InputError(
                f"All curves have the same {subject!r}, so nothing shows how subjects differ. Name "
                "the covariate that tells subjects apart, or leave out subject (--subject)."
            )
        axes = constant_part(of_z.matrix(curves.covariates)[:, 1:], codes)
        return replace(problem, subject=subject, of_subjects=axes @ axes.T if used else None)

    def without_subjects(self) -> "Problem":
        """With the curves taken as independent."""
        return self if self.subject is None else replace(self, subject=None, of_subjects=None)

    def membership_rows(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """`x_z` and `x_subject` from rows of the membership design."""
        between = None if self.of_subjects is None else x[:, 1:] @ self.of_subjects
        return x[:, 1:] - (0.0 if between is None else between), between

    def statistics(self, curves: Curves | None = None) -> Statistics:
        """The statistics of the problem's own curves, or of new ones in the same units."""
        if curves is None or curves is self.curves:
            return self._own_statistics
        _check_points(self.basis, curves)
        return self._reduce(curves)

    @property
    def designs(self) -> list[Design]:
        """Those of the means, the covariances and any of the memberships."""
        return [d for d in (self.design, self.covariance_design, self.membership_design) if d]

    def numeric_covariates(self) -> list[str]:
        """The covariates that a formula uses as numbers."""
        return sorted({name for d in self.designs for name in d.variables if name not in d.levels})

    def at_points(self, coefficients: np.ndarray) -> np.ndarray:
        """(n,) the curves with `coefficients` (N, P), each at its own points."""
        return np.concatenate(
            [
                np.einsum("np,np->n", values, coefficients[members].repeat(np.diff(edges), axis=0))
                for members, edges, values, _ in _blocks(self.basis, self.curves)
            ]
        )

    def projections(self, y: np.ndarray) -> np.ndarray:
        """(N, P) `Statistics.projection`, had the curves the values `y` (n,) at their points."""
        blocks, data = _blocks(self.basis, self.curves), self.statistics()
        raw = np.vstack([_sums(values, y[points], edges) for _, edges, values, points in blocks])
        return (raw - (data.gram @ self.offset)[data.pattern]) / self.scale

    @cached_property
    def _own_statistics(self) -> Statistics:
        return self._reduce(self.curves)._replace(known=self.known.shares if self.known else None)

    def _rounded(self, values: np.ndarray) -> np.ndarray:
        return np.rint(values / _STEP) * _STEP + 0.0 if self.standardize else values

    def _reduce(self, curves: Curves) -> Statistics:
        covariates, size = curves.covariates, self.basis.n_basis
        x, x_cov, *of_z = (self._rounded(design.matrix(covariates)) for design in self.designs)
        seen: dict[bytes, int] = {}
        grids = np.split(curves.t, curves.offsets[1:-1])
        pattern = np.array([seen.setdefault(grid.tobytes(), len(seen)) for grid in grids])
        check_limit("memory_bytes", 8 * size * (len(seen) * size + len(curves)))
        gram, filled = np.empty((len(seen), size, size)), 0
        projection, sum_squares = np.empty((len(curves), size)), np.empty(len(curves))
        for members, edges, values, points in _blocks(self.basis, curves):
            y = self._rounded((curves.y[points] - values @ self.offset) / self.scale)
            projection[members] = _sums(values, y, edges)
            sum_squares[members] = np.add.reduceat(y * y, edges[:-1])
            for i, grid in enumerate(pattern[members].tolist()):
                if grid == filled:  # Grids are numbered in order of first appearance.
                    own = values[edges[i] : edges[i + 1]]
                    gram[grid], filled = own.T @ own, filled + 1
        data = Statistics(gram, pattern, projection, sum_squares, np.diff(curves.offsets), x, x_cov)
        x_z, x_subject = self.membership_rows(*of_z) if of_z else (None, None)
        subject = None if self.subject is None else subjects_in(covariates, self.subject)[0]
        return data._replace(x_z=x_z, x_subject=x_subject, subject=subject)


def _blocks(basis: Basis, curves: Curves) -> Iterator[tuple[slice, np.ndarray, np.ndarray, slice]]:
    """Runs of whole curves of bounded size: which curves, their offsets, basis matrix, points."""
    offsets, first, size = curves.offsets, 0, _BLOCK_CELLS // basis.n_basis
    grid, codes = curves._distinct
    shared = basis.evaluate(grid) if len(grid) <= size else None
    while first < len(curves):
        last = max(int(np.searchsorted(offsets, offsets[first] + size, "right")) - 1, first + 1)
        own = slice(offsets[first], offsets[last])
        values = basis.evaluate(curves.t[own]) if shared is None else shared.take(codes[own], 0)
        yield slice(first, last), offsets[first : last + 1] - offsets[first], values, own
        first = last


def _sums(values: np.ndarray, y: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """B'y of each curve in a block."""
    return np.add.reduceat(values * y[:, None], edges[:-1])


def _check_points(basis: Basis, curves: Curves) -> None:
    if len(curves.t_names) != basis.n_dimensions:
        raise InputError(
            f"The basis has {basis.n_dimensions} dimension(s), but these curves have "
            f"{len(curves.t_names)}."
        )
    outside = basis.outside(curves.t)
    if outside.any():
        first = outside.argmax()
        curve = curves.ids[curves._owners[first]]
        raise InputError(
            f"Curve {curve!r} has a point at t = {curves.t[first]}, outside the basis, which "
            f"covers {basis.extent()}. Cut the curves with .between(lo, hi) (--between on the "
            "command line), or fit on a basis with a wider domain."
        )


def _units(basis: Basis, curves: Curves) -> tuple[np.ndarray, float]:
    """The pooled level as coefficients, and the spread about the least-squares mean curve."""
    grid, codes = curves._distinct
    counts = np.bincount(codes)
    pointwise = np.bincount(codes, curves.y) / counts
    level = curves.y.mean()
    offset = level * basis.constant()
    if isinstance(basis, Identity):
        means = np.full(len(basis.grid()), level)
        means[np.searchsorted(basis.grid(), grid)] = pointwise
        offset = means @ basis.evaluate(basis.grid())

    # Working relative to the largest value keeps squares from overflowing or vanishing.
    unit = np.abs(curves.y).max() or 1.0
    y = (curves.y - level) / unit
    gram, projection = np.zeros((basis.n_basis,) * 2), np.zeros(basis.n_basis)
    for *_, values, points in _blocks(basis, curves):
        gram += values.T @ values
        projection += values.T @ y[points]
    mean = np.linalg.lstsq(gram, projection, rcond=1e-10)[0]
    left = (y[points] - values @ mean for *_, values, points in _blocks(basis, curves))
    spread = np.sqrt(sum(np.sum(part**2) for part in left) / len(y))

    # Copies of one curve still leave the basis's own error as a residual.
    copies = counts.min() > 1 and np.abs(curves.y - pointwise[codes]).max() <= 1e-12 * unit
    if copies or spread <= 1e-12:
        raise InputError(
            "The curves do not vary about their mean curve, so there is nothing to fit. "
            "Check that the right columns were read as values."
        )
    return offset, float(spread * unit)
