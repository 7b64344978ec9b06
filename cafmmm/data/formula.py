"""Design matrices from formulas, remembered so that new covariate values are coded alike."""

import re
from typing import Any

import numpy as np
import pandas as pd
from formulaic import model_matrix
from formulaic.errors import FormulaicError

from cafmmm.data.arrays import levels_in
from cafmmm.data.limits import check_limit
from cafmmm.data.names import find_name, label, listing
from cafmmm.data.syntax import ALIAS, ELEMENTWISE, PLACEHOLDER, parse
from cafmmm.errors import InputError

# A column is collinear when less than this share of its length is new.
_RANK_TOLERANCE = 1e-9
_FUNCTIONS = {name: getattr(np, name) for name in ELEMENTWISE}


class Design:
    """A formula bound to the covariates that it was built on, which have one row for each curve.

    With `standardize`, each column is made orthogonal to those before it and given mean square 1,
    so that the matrix does not depend on the covariates' units.

    Attributes:
        formula: as it was written.
        variables: the names of the covariates that it uses.
        levels: for each factor among them, its levels, the reference first.
        columns: the Q column names, "Intercept" first.
        transform: (Q, Q) upper triangular; the standardised matrix is the raw one times this.
    """

    def __init__(self, formula: str, covariates: pd.DataFrame, standardize: bool = True) -> None:
        self._learned: dict[str, Any] = {}
        self.formula, self._standardize, self._syntax = formula, standardize, parse(formula)
        self._names = {
            key: find_name(name, covariates.columns, "covariate")
            for key, name in self._syntax.names.items()
        }
        self.variables: tuple[str, ...] = tuple(dict.fromkeys(self._names.values()))
        self._covariates = covariates[list(self.variables)].copy()
        _refuse_missing(self._covariates)
        for name, column in self._covariates.items():
            if column.nunique() == 1:
                raise InputError(
                    f"Covariate {name!r} is constant: every curve has {listing(column[:1])}. "
                    "Remove it from the formula."
                )
        self.levels: dict[str, tuple[Any, ...]] = {
            name: self._find_levels(key, covariates[name])
            for key, name in self._names.items()
            if key in self._syntax.factors or not pd.api.types.is_numeric_dtype(covariates[name])
        }
        raw = self._evaluate(self._syntax.text, self._covariates)
        self._spec = raw.model_spec
        self.columns: tuple[str, ...] = tuple(map(self._readable, self._spec.column_names))
        if self.columns[:1] != ("Intercept",):
            raise InputError(f"The formula {formula!r} removes the intercept, which is needed.")
        whitening = self._whitening(self._finite(raw, covariates))
        self.transform: np.ndarray = whitening if standardize else np.eye(len(self.columns))

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """(n, Q) standardised design for n rows of raw covariates."""
        if not self.variables:
            return np.ones((len(frame), 1))
        found = [find_name(name, frame.columns, "covariate") for name in self.variables]
        used = frame[found].set_axis(self.variables, axis=1)
        _refuse_missing(used)
        return self._finite(self._evaluate(self._spec, used), frame) @ self.transform

    def typical(self) -> dict[str, Any]:
        """A typical raw value of each variable: its mean, or its commonest level."""
        return dict(self._learned.get("typical", {})) or {
            name: self.levels[name][np.bincount(self._codes(column)).argmax()]
            if name in self.levels
            else float(column.mean())
            for name, column in ((name, self._covariates[name]) for name in self.variables)
        }

    def usual(self, name: str) -> list[Any]:
        """A variable's levels, or its 10th, 50th and 90th percentiles."""
        if name in self.levels:
            return list(self.levels[name])
        return sorted(set(self._covariates[name].quantile([0.1, 0.5, 0.9], "nearest")))

    def learned(self) -> dict[str, Any]:
        """All that it took from the covariates, such as means and knots, but none of their rows."""
        state = self._spec.transform_state
        return {"state": state, "typical": self.typical(), "transform": self.transform}

    def __setstate__(self, learned: dict[str, Any]) -> None:
        """Code covariates as the design did that `learned` this, which may have been JSON."""

        def restored(value: Any) -> Any:
            if not isinstance(value, dict):
                return value
            return {int(k) if str(k).isdecimal() else k: restored(v) for k, v in value.items()}

        self._learned, self.transform = learned, np.array(learned["transform"])
        self._spec.transform_state.update(restored(learned["state"]))

    def __repr__(self) -> str:
        return f"<Design {self.formula!r}: {listing(self.columns)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Design, (self.formula, self._covariates, self._standardize), self._learned or None

    def _find_levels(self, key: str, column: pd.Series) -> tuple[Any, ...]:
        numeric = pd.api.types.is_numeric_dtype(column)
        own = numeric or isinstance(column.dtype, pd.CategoricalDtype)
        levels = levels_in(column if own else column.map(label))
        if key in self._syntax.numeric:
            words = [level for level in levels if np.isnan(pd.to_numeric(level, errors="coerce"))]
            raise InputError(
                f"The formula {self.formula!r} computes with {column.name!r}, which is a factor "
                f"with levels such as {listing(words or levels, 3)}. Transforms need numbers."
            )
        if len(levels) == len(column):
            raise InputError(
                f"Covariate {column.name!r} is a factor with a different level for every curve "
                f"({listing(levels, 3)}). Correct it if it should hold numbers, or remove it."
            )
        check_limit("memory_bytes", 32 * len(column) * len(levels))
        if (reference := self._syntax.factors.get(key)) is not None:
            try:
                first = find_name(reference, map(label, levels), f"level of {column.name!r} called")
            except InputError as error:
                name = column.name if str(column.name).isidentifier() else f"`{column.name}`"
                raise InputError(
                    f"{error} Choose one of them as the reference, as in "
                    f"C({name}, reference={label(levels[0])!r})."
                ) from None
            levels.sort(key=lambda level: label(level) != first)
        return tuple(levels)

    def _codes(self, column: pd.Series) -> np.ndarray:
        levels = self.levels[str(column.name)]
        codes = pd.Index(map(label, levels)).get_indexer(pd.Index(map(label, column)))
        if (codes < 0).any():
            raise InputError(
                f"Covariate {column.name!r} is {label(column[codes < 0].iloc[0])!r} for "
                f"{_rows(column, codes < 0)}, a level that the fit has not seen. "
                f"Its levels are {listing(levels)}."
            )
        return codes

    def _readable(self, column: str) -> str:
        """A name or message from formulaic, with the user's words put back."""
        words, levels, column = [], (), ALIAS.sub("", column)
        for position, part in enumerate(re.split(f"({PLACEHOLDER.pattern})", column)):
            if position % 2 and part in self._names:
                part = self._names[part]
                levels = self.levels.get(part, ())
            elif position % 2 and levels:
                part = label(levels[int(part[2:-1])])
            words.append(part)
        return "".join(words)

    def _evaluate(self, spec: Any, frame: pd.DataFrame) -> Any:
        """formulaic's matrix of raw covariates, for the checked text or what it made of that."""
        # The variables go under their placeholders, so that no user's text reaches formulaic.
        data, context = pd.DataFrame(index=range(len(frame))), _FUNCTIONS | self._syntax.aliases
        for key, name in self._names.items():
            if name in self.levels:
                tokens = [f"_l{j}_" for j in range(len(self.levels[name]))]
                data[key] = pd.Categorical.from_codes(self._codes(frame[name]), tokens)
                continue
            data[key] = values = pd.to_numeric(frame[name], errors="coerce").to_numpy(dtype=float)
            if (bad := ~np.isfinite(values)).any():
                raise InputError(
                    f"Covariate {name!r} must be a finite number, but is "
                    f"{label(frame[name][bad].iloc[0])!r} for {_rows(frame, bad)}."
                )
        try:
            # What NumPy would warn of is reported by `_finite`, with the curve's id.
            with np.errstate(all="ignore"):
                return model_matrix(spec, data, context=context, na_action="ignore", output="numpy")
        except (FormulaicError, ValueError, ArithmeticError) as error:
            reason = self._readable(str(error)).splitlines()[0]
            if "`extrapolation`" in reason:  # an argument that our formulas do not take
                numbers = self._covariates.drop(columns=list(self.levels)).items()
                ranges = ", ".join(f"{k} from {x.min():g} to {x.max():g}" for k, x in numbers)
                reason = (
                    f"bs() is defined only where it was fitted, for {ranges}. Keep to that, or "
                    "fit with poly(x, 3) in place of bs(x, df=n)."
                )
            raise InputError(f"Cannot evaluate the formula {self.formula!r}: {reason}") from error

    def _finite(self, raw: Any, frame: pd.DataFrame) -> np.ndarray:
        matrix = np.array(raw, dtype=float)
        for name, bad in zip(self.columns, ~np.isfinite(matrix).T, strict=True):
            if bad.any():
                raise InputError(
                    f"{name} is not finite for {_rows(frame, bad)}. Correct the covariate or "
                    "change the transform; for example, log needs positive values."
                )
        return matrix

    def _whitening(self, raw: np.ndarray) -> np.ndarray:
        """Gram-Schmidt in column order, refusing a column that adds nothing."""
        n, q = raw.shape
        if q > n:
            raise InputError(
                f"The formula {self.formula!r} has {q} columns, but there are only {n} curves. "
                "Use fewer terms."
            )
        sizes = np.abs(raw).max(axis=0)
        scaled = raw / np.where(sizes > 0, sizes, 1)
        r = np.asarray(np.linalg.qr(scaled, mode="r"))
        redundant = np.abs(np.diag(r)) <= _RANK_TOLERANCE * np.linalg.norm(scaled, axis=0)
        if redundant.any():
            j = int(redundant.argmax())
            slopes = np.abs(np.linalg.solve(r[:j, :j], r[:j, j]))
            others = [self.columns[i] for i in range(1, j) if slopes[i] > 1e-6]
            cause = f"collinear with {listing(others)}" if others else "constant"
            raise InputError(
                f"Column {self.columns[j]!r} of the formula {self.formula!r} is {cause}, so its "
                "effect cannot be estimated. Remove that term."
            )
        transform = np.triu(np.linalg.inv(r)) * np.sign(np.diag(r)) * np.sqrt(n) / sizes[:, None]
        transform[0, 0] = 1.0
        return transform


def _rows(table: pd.DataFrame | pd.Series, mask: np.ndarray) -> str:
    """Name rows by curve id where they have one, and by position otherwise."""
    plural = "s" * (int(mask.sum()) > 1)
    if table.index.name == "id":
        return f"curve{plural} {listing(table.index[mask])}"
    return f"row{plural} " + listing(np.flatnonzero(mask) + 1).replace("'", "")


def _refuse_missing(frame: pd.DataFrame) -> None:
    for name, column in frame.items():
        if (missing := column.isna().to_numpy()).any():
            raise InputError(
                f"Covariate {name!r} is missing for {_rows(frame, missing)}. Fill it in, or drop "
                f"such curves with curves.drop_missing({name!r}) (--drop-missing on the command "
                "line)."
            )
