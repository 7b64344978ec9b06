"""The observed curves and their covariates."""

import hashlib
import html
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data import arrays
from cafmmm.data.limits import check_limit
from cafmmm.data.names import find_name, fold, listing
from cafmmm.data.transforms import TRANSFORMS, WHOLE_CURVE, extents, on_scale_of, transformed_values
from cafmmm.errors import InputError, warn

# A new curve may lack a point at an end, but not so much that its area means something else.
_LEAST_COVER = 0.9


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Curves:
    """N curves, each on its own points, with one row of covariates each. Immutable.

    Make them with `read_curves` or `Curves.from_arrays`. All values are in the user's units.

    Attributes:
        ids: (N,) distinct str.
        t: (n,) points of all curves in turn, sorted within a curve; (n, d) for surfaces.
        y: (n,) finite values. A gap is a point that is not there.
        offsets: (N + 1,) curve i is `offsets[i]:offsets[i + 1]`.
        t_names, y_name: labels for plots.
        source: where the data came from.
        notes: what reading understood, and every curve that was dropped.
        transforms: the names given to `transform`, in the order in which they were applied.
        t_unit, t_origin: if `t` was read from dates or clock times, what it counts and from when.
        t_labels: if the values are named variables and lie on no grid, the names at t = 1, 2, ...

    Example:
        >>> len(curves), list(curves.covariates)
        (97, ['age', 'group'])
    """

    ids: np.ndarray
    t: np.ndarray
    y: np.ndarray
    offsets: np.ndarray
    _covariates: pd.DataFrame
    t_names: tuple[str, ...]
    y_name: str
    source: str
    notes: tuple[str, ...]
    transforms: tuple[str, ...]
    _area_extent: float  # The least length of t over which "relative" took an area.
    t_unit: str | None
    t_origin: str | None
    t_labels: tuple[str, ...]

    def __init__(
        self,
        ids: Any,
        t: Any,
        y: Any,
        offsets: Any,
        covariates: Any = None,
        t_names: Sequence[str] | None = None,
        y_name: str = "y",
        source: str = "arrays",
        notes: Sequence[str] = (),
        transforms: Sequence[str] = (),
        _area_extent: float = 0.0,
        t_unit: str | None = None,
        t_origin: str | None = None,
        t_labels: Sequence[str] = (),
        _levels: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        check_limit("curves", len(ids))
        check_limit("points", len(y))
        ids, offsets = arrays.as_ids(ids), np.array(offsets, dtype=np.int64)
        t, y = _checked(ids, arrays.as_floats(t, "t"), arrays.as_floats(y, "y"), offsets)
        default_names = _axis_names(t)
        names = default_names if t_names is None else tuple(map(str, t_names))
        if len(names) != len(default_names):
            raise InputError(f"t has {len(default_names)} dimensions but {len(names)} names.")
        for array in (ids, t, y, offsets):
            array.flags.writeable = False
        table = arrays.as_covariates(covariates, ids)
        for name, levels in (_levels or {}).items():  # JSON, as in a saved fit, has no categories.
            if name in table and not pd.api.types.is_numeric_dtype(table[name]):
                table[name] = arrays.in_order(table[name].to_numpy(), levels)
        values = (ids, t, y, offsets, table, names, str(y_name), str(source), tuple(notes))
        history = (tuple(transforms), _area_extent, t_unit, t_origin, tuple(t_labels))
        vars(self).update(zip((one.name for one in fields(self)), values + history, strict=True))

    @classmethod
    def from_arrays(
        cls,
        y: Any,
        t: Any = None,
        covariates: Any = None,
        *,
        ids: Any = None,
        t_name: str | Sequence[str] | None = None,
        y_name: str = "y",
        source: str = "arrays",
    ) -> "Curves":
        """Curves from an (N, n) array with NaN for gaps, or from a list of N arrays.

        Args:
            y: the values. Surfaces may also come as (N, n1, n2, ...), with `t` a list of the axes.
            t: points shared by all curves, (n,) or (n, d), or a list with those of each curve.
                None numbers the points from 1, and keeps the column names of a DataFrame.
            covariates: a DataFrame or dict of lists with one row for each curve, in the order of
                `y` unless its index or its column `id` holds `ids`.
            ids: N distinct labels; by default those of the covariates, or 1 to N.
            t_name, y_name: axis labels, as in `read_curves`.

        Example:
            >>> cafmmm.Curves.from_arrays([[1, 2, 4], [2, 3, 3]], [6, 7, 8], {"age": [5, 9]})
            <Curves: 2 curves, 6 points, covariates: 'age'>
        """
        rows = arrays.as_rows(y)
        ids = arrays.as_ids(arrays.default_ids(y, covariates, len(rows)) if ids is None else ids)
        names = (t_name,) if isinstance(t_name, str) else t_name
        header = tuple(y.columns) if t is None and isinstance(y, pd.DataFrame) else ()
        words = {name for name in header if isinstance(name, str) and name[:1].isalpha()}
        flat, labels = arrays.flatten(rows, t, ids), header if len(words) == len(header) else ()
        return cls(ids, *flat, covariates, names, y_name, source, t_labels=labels)

    @property
    def covariates(self) -> pd.DataFrame:
        """A copy of the covariates, indexed by id. Each column holds numbers or text.

        A factor whose levels came in an order other than the sorted one is a pandas categorical.
        """
        return self._covariates.copy()

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def _axes(self) -> np.ndarray:
        """(d, n) `t` with a row for each dimension."""
        return self.t.reshape(len(self.y), -1).T

    @property
    def _owners(self) -> np.ndarray:
        """(n,) the position of the curve that each value belongs to."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, np.ndarray]:
        return distinct_points(self.t)

    def _in_words(self, point: Any) -> str:
        """A point as "day = 3, hour = 8.5"."""
        pairs = zip(self.t_names, np.atleast_1d(point), strict=True)
        return ", ".join(f"{name} = {value:.4g}" for name, value in pairs)

    def grid(self) -> np.ndarray:
        """The distinct points of all curves, sorted: (G,), or (G, d) for surfaces.

        Example:
            >>> curves.grid()[:3].tolist()
            [6.0, 6.25, 6.5]
        """
        return self._distinct[0].copy()

    def between(self, lo: Any, hi: Any, *, drop_empty: bool = False) -> "Curves":
        """The points with lo <= t <= hi. For surfaces, give a bound for each dimension.

        A curve left with no points is an error unless `drop_empty`, which lists it in `notes`.

        Example:
            >>> curves.between(8, 12).grid().shape
            (17,)
        """
        points = self._axes.T
        low, high = (arrays.as_floats(end, "A bound").ravel() for end in (lo, hi))
        if not len(low) == len(high) == points.shape[1] or not (low <= high).all():
            raise InputError(
                f"between needs a lower and then an upper bound for {listing(self.t_names)}, "
                f"one number for each dimension, not {lo} and {hi}."
            )
        slack = np.array([_rounding(axis) for axis in points.T])
        inside = ((points >= low - slack) & (points <= high + slack)).all(axis=1)
        if not inside.any():
            raise InputError(
                f"No points lie between {lo} and {hi}: the data run from "
                f"{self.t.min(axis=0)} to {self.t.max(axis=0)}."
            )
        counts = np.add.reduceat(inside.astype(np.int64), self.offsets[:-1])
        empty, notes = self.ids[counts == 0], self.notes
        if len(empty) and not drop_empty:
            raise InputError(
                f"These curves have no points between {lo} and {hi}: {listing(empty)}. Widen the "
                "range, or drop them with drop_empty=True (--drop-empty on the command line)."
            )
        if len(empty):
            notes += (dropped_note(empty, f"no points between {lo} and {hi}"),)
        t, y, offsets = self.t[inside], self.y[inside], np.cumsum([0, *counts[counts > 0]])
        return self._replace(ids=self.ids[counts > 0], t=t, y=y, offsets=offsets, notes=notes)

    def select(self, which: Any) -> "Curves":
        """Some of the curves, by ids (text), positions (integers), a slice or a boolean mask.

        Example:
            >>> len(curves.select(curves.covariates["group"] == "TD"))
            39
        """
        chosen = which if isinstance(which, slice) else np.atleast_1d(np.asarray(which))
        if not isinstance(chosen, slice) and (chosen.dtype.kind not in "biu"):
            wanted = arrays.as_ids(chosen)
            chosen = self._covariates.index.get_indexer(pd.Index(wanted))
            if (chosen < 0).any():
                raise InputError(f"There are no curves with ids {listing(wanted[chosen < 0])}.")
        try:
            return self._take(np.arange(len(self))[chosen], self.notes)
        except IndexError as error:
            raise InputError(
                f"Cannot select from {len(self)} curves: {error}. Give ids as text."
            ) from error

    def drop_missing(self, *names: str) -> "Curves":
        """Drop the curves that lack any of these covariates (default: all), noting their ids.

        Example:
            >>> len(curves.drop_missing("age"))
            97
        """
        table = self._covariates
        columns = [find_name(name, table.columns, "covariate") for name in names]
        missing = (table[columns] if names else table).isna()
        lacking = missing.any(axis=1).to_numpy()
        if not lacking.any():
            return self
        reason = f"a missing {' or '.join(missing.columns[missing.any()])}"
        if lacking.all():
            raise InputError(f"Every curve has {reason}, so none would be left.")
        note = dropped_note(self.ids[lacking], reason)
        return self._take(np.flatnonzero(~lacking), (*self.notes, note))

    def transform(self, name: str) -> "Curves":
        """The same curves with transformed values, as in `read_curves(path).transform("log10")`.

        A fit remembers its curves' `transforms`, and `Fit.predict` applies them to new curves.

        Args:
            name: "log" (natural), "log10", "sqrt", or "relative", which divides each curve by the
                area under its own points, by the trapezoid rule. Or, for values of either sign:
                "center", each curve less its mean; "snv", that over its SD; "detrend", less its
                line in t; "flatten", less its line in log t, the 1/f trend of a log spectrum.

        Example:
            >>> curves.between(7, 13).transform("log10").transforms
            ('log10',)
        """
        name = find_name(name, TRANSFORMS, "transform")
        y, notes, least = transformed_values(self, name), self.notes, self._area_extent
        if name in WHOLE_CURVE:
            covered = extents(self)
            least = float(covered.min())
            if len(short := self.ids[covered < 0.999 * covered.max()]):
                notes += (
                    f"The transform {name!r} uses each curve's own points. These cover less of t "
                    f"than others, which shifts their values: {listing(short)}.",
                )
        return self._replace(
            y=y,
            y_name=f"relative {self.y_name}" if name == "relative" else f"{name}({self.y_name})",
            notes=notes,
            transforms=(*self.transforms, name),
            _area_extent=least,
        )

    def _like(self, fitted: "Curves") -> "Curves":
        """These new curves in the units of `fitted`. What is done already is not done again."""
        done = len(self.transforms)
        if self.transforms != fitted.transforms[:done]:
            raise InputError(
                f"The new curves have the transforms {listing(self.transforms)}, but the fitted "
                f"ones have {listing(fitted.transforms)}. Give the new curves without a "
                "transform: those of the fit are applied to them."
            )
        curves = self._by_name(fitted.t_labels)
        scale = {"t_unit": fitted.t_unit, "t_origin": fitted.t_origin}
        if self.t_unit and fitted.t_unit and [self.t_unit, self.t_origin] != [*scale.values()]:
            # An area is in the unit of t too.
            if "relative" in self.transforms and self.t_unit != fitted.t_unit:
                raise InputError(
                    f"Read the new curves with t_unit={fitted.t_unit!r}, as the fit's."
                )
            curves = self._replace(t=on_scale_of(self, fitted), t_names=fitted.t_names, **scale)
        for name in fitted.transforms[done:]:
            short = curves.ids[extents(curves) < _LEAST_COVER * fitted._area_extent]
            if name in WHOLE_CURVE and len(short):
                raise InputError(
                    f"The fitted curves had {name!r} applied over a longer range of t than these "
                    f"cover: {listing(short)}. Give whole curves. If they are to be cut, call "
                    "transform before between, as for the fit."
                )
            curves = curves.transform(name)
        return curves

    def _by_name(self, fitted: tuple[str, ...]) -> "Curves":
        """With each named variable at the t that it has among the `fitted` ones."""
        if not (self.t_labels and fitted) or self.t_labels == fitted:
            return self
        places = {fold(name): t for t, name in enumerate(fitted, 1)}
        moved = np.array(
            [fitted.index(n) + 1 if n in fitted else places.get(fold(n), 0) for n in self.t_labels]
        )
        if not moved.any():
            warn(
                f"The new variables ({listing(self.t_labels)}) have none of the fitted names "
                f"({listing(fitted)}), so they were matched by position. Name them alike."
            )
            return self
        own = self.t.astype(int) - 1
        if unknown := [self.t_labels[j] for j in np.unique(own) if not moved[j]]:
            raise InputError(
                f"The fit has no variables {listing(unknown)}; it has {listing(fitted)}. Rename "
                "them, or leave them out of y."
            )
        return self._replace(t=moved[own], t_labels=fitted)

    def to_frame(self) -> pd.DataFrame:
        """The long table: `id`, `t` (`t1`, `t2`, ... for surfaces), `y`, then the covariates.

        A covariate with one of those names gets the suffix `_covariate`.

        Example:
            >>> list(curves.to_frame())
            ['id', 't', 'y', 'age', 'group']
        """
        rows, axes = self._owners, dict(zip(_axis_names(self.t), self._axes, strict=True))
        frame = pd.DataFrame({"id": self.ids[rows], **axes, "y": self.y})
        table = self._covariates.rename(columns={name: f"{name}_covariate" for name in frame})
        return pd.concat([frame, table.iloc[rows].reset_index(drop=True)], axis=1)

    def _header(self) -> dict[str, Any]:
        """All arguments of `Curves` but the arrays `t`, `y` and `offsets`, as JSON values."""
        # Left out when unused, so that earlier releases still open such a fit.
        names = ("transforms", "_area_extent", "t_unit", "t_origin", "t_labels")
        history = {name: getattr(self, name) for name in names}
        history["_levels"] = {
            name: arrays.levels_in(column)
            for name, column in self._covariates.select_dtypes("category").items()
        }
        return {name: value for name, value in history.items() if value} | {
            "ids": self.ids.tolist(),
            "covariates": {
                name: column.astype(object).where(column.notna(), None).tolist()
                for name, column in self._covariates.items()
            },
            "t_names": self.t_names,
            "y_name": self.y_name,
            "source": self.source,
            "notes": self.notes,
        }

    def fingerprint(self) -> str:
        """A hash of the ids, points and values (not the covariates), equal on every machine.

        Example:
            >>> fit.curves.fingerprint() == curves.fingerprint()
            True
        """
        digest = hashlib.sha256(json.dumps(self.ids.tolist()).encode())
        for array in (self.offsets, self.t, self.y):
            digest.update((array + 0.0).astype("<f8").tobytes())  # Adding 0 turns -0 into 0.
        return digest.hexdigest()

    def summary(self) -> str:
        """What was understood, as plain text: curves, grid, gaps, covariates and notes.

        Example:
            >>> "97" in curves.summary()
            True
        """
        axes = zip(self.t_names, self._axes, strict=True)
        sections = {
            "Source": [self.source],
            "Curves": [f"{len(self)}, with ids {listing(self.ids, 4)}"],
            "Grid": [_axis_text(name, pd.unique(points)) for name, points in axes],
            "Variables": [listing(self.t_labels)] if self.t_labels else [],
            "Gaps": [_gaps_text(np.diff(self.offsets), len(self.grid()))],
            "Values": [f"{self.y_name}: {len(self.y)} {_span(self.y)}"],
            "Covariates": [_covariate_text(one) for _, one in self.covariates.items()] or ["none"],
            "Notes": list(self.notes),
        }
        lines = [
            f"{'' if position else title:<12}{text}"
            for title, texts in sections.items()
            for position, text in enumerate(texts)
        ]
        # Control characters in a name could otherwise drive the terminal.
        return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)

    def __repr__(self) -> str:
        return (
            f"<Curves: {len(self)} curves, {len(self.y)} points, "
            f"covariates: {listing(self._covariates.columns)}>"
        )

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Curves, tuple(getattr(self, field.name) for field in fields(self))

    def _replace(self, **changes: Any) -> "Curves":
        own = {field.name: getattr(self, field.name) for field in fields(self)}
        return Curves(*(own | changes).values())

    def _take(self, kept: np.ndarray, notes: tuple[str, ...]) -> "Curves":
        counts = np.diff(self.offsets)[kept]
        offsets = np.cumsum([0, *counts])
        points = np.arange(offsets[-1]) + np.repeat(self.offsets[kept] - offsets[:-1], counts)
        flat = {"t": self.t[points], "y": self.y[points], "offsets": offsets, "notes": notes}
        return self._replace(ids=self.ids[kept], _covariates=self._covariates.iloc[kept], **flat)


def require_curves(given: object) -> None:
    """Refuse anything but `Curves`."""
    if not isinstance(given, Curves):
        raise InputError(
            f"Expected Curves, not {type(given).__name__}. "
            "Make them with read_curves or Curves.from_arrays, or use fit.curves."
        )


def distinct_points(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sorted distinct points of (n,) or (n, d) `t`, and where each point is among them."""
    codes = np.zeros(len(t), dtype=np.int64)
    for axis in t.reshape(len(t), -1).T:
        along, values = pd.factorize(axis, sort=True)
        codes = pd.factorize(codes * len(values) + along, sort=True)[0] if t.ndim > 1 else along
    points = np.empty((codes.max() + 1, *t.shape[1:]))
    points[codes] = t
    return points, codes


def dropped_note(ids: np.ndarray, reason: str) -> str:
    """The note that lists every dropped curve."""
    return f"Dropped {len(ids)} with {reason}: {listing(ids, None)}."


def _rounding(points: np.ndarray) -> float:
    """How far points may lie from their round values, as those kept in 32 bits do."""
    steps = np.diff(np.unique(points))
    return min(1e-6 * np.abs(points).max(), 0.01 * steps.min(initial=np.inf)) + 1e-12 * steps.sum()


def _axis_names(t: np.ndarray) -> tuple[str, ...]:
    return ("t",) if t.ndim == 1 else tuple(f"t{j + 1}" for j in range(t.shape[1]))


def _checked(
    ids: np.ndarray, t: np.ndarray, y: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Validate the flat arrays, and return t and y sorted within each curve."""
    if len(ids) == 0:
        raise InputError("There are no curves.")
    consistent = offsets.shape == (len(ids) + 1,) and t.ndim in (1, 2) and y.shape == t.shape[:1]
    if not consistent or offsets[0] != 0 or offsets[-1] != len(y) or (np.diff(offsets) < 0).any():
        raise InputError("ids, t, y and offsets do not fit together; use Curves.from_arrays.")
    counts = np.diff(offsets)
    if not counts.all():
        raise InputError(f"These curves have no values: {listing(ids[counts == 0])}. Remove them.")
    owner, points = np.repeat(np.arange(len(ids)), counts), t.reshape(len(y), -1)
    bad = ~(np.isfinite(y) & np.isfinite(points).all(axis=1))
    if bad.any():
        first = bad.argmax()
        raise InputError(
            f"Curve {ids[owner[first]]!r} has y = {y[first]} at t = {t[first]}. Points and values "
            "must be finite: correct it, or leave the value out as a gap."
        )
    t = points[:, 0] if points.shape[1] == 1 else t
    if t.ndim == 1 and ((np.diff(t) >= 0) | (np.diff(owner) > 0)).all():
        return t, y
    order = np.lexsort((*points.T[::-1], owner))
    return t[order], y[order]


def _span(values: np.ndarray | pd.Series) -> str:
    return f"from {values.min():g} to {values.max():g}"


def _axis_text(name: str, points: np.ndarray) -> str:
    steps = np.diff(np.sort(points))
    even = len(steps) > 0 and np.allclose(steps, steps.mean(), rtol=1e-3, atol=0)
    spacing = f", in steps of {steps.mean():g}" if even else ""
    return f"{name}: {len(points)} points {_span(points)}{spacing}"


def _gaps_text(counts: np.ndarray, grid_size: int) -> str:
    lacking = np.maximum(grid_size - counts, 0)
    if not lacking.any():
        return "none"
    return (
        f"{lacking.sum()} in {np.count_nonzero(lacking)} of the curves; "
        f"a curve has {counts.min()} to {counts.max()} points (median {np.median(counts):g})"
    )


def _covariate_text(column: pd.Series) -> str:
    known = column.dropna()
    if known.empty:
        return f"{column.name}: always missing"
    if pd.api.types.is_numeric_dtype(column):
        kind = f"number {_span(known)}"
    else:
        kind = f"factor with levels {listing(arrays.levels_in(column), 6)}"
    missing = f" ({len(column) - len(known)} missing)" if len(known) < len(column) else ""
    return f"{column.name}: {kind}{missing}"
