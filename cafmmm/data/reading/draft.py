"""Curves as one source gave them, before the steps that all sources share."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cafmmm.data.curves import Curves, dropped_note
from cafmmm.data.names import fold, listing
from cafmmm.data.reading.not_data import odd_curves
from cafmmm.data.reading.options import Alarm, Hints, option
from cafmmm.data.reading.points.dates import Times
from cafmmm.data.reading.points.times import count_times
from cafmmm.errors import InputError


@dataclass
class Draft:
    """Unsorted values that may still have gaps, and curves that may have no value at all.

    Attributes:
        owner: (n,) the position in `ids` of each value's curve.
        keys: the columns that make up the ids, one row for each curve; None if the source has
            no ids, so that the curves were only numbered.
        header: the names of the source's columns, which `ignore` prefers to ids.
        about: further arguments of `Curves`, such as `t_names`.
        times: for each dimension of `t` that was written as times, those of the (n,) values.
    """

    ids: np.ndarray
    owner: np.ndarray
    t: np.ndarray
    y: np.ndarray
    covariates: dict[str, np.ndarray]
    keys: pd.DataFrame | None
    notes: list[str]
    header: list[str]
    about: dict[str, Any]
    times: dict[int, Times]

    def keep(self, kept: np.ndarray) -> "Draft":
        """Only the curves of the mask `kept`."""
        rows = np.flatnonzero(kept[self.owner])
        return replace(
            self,
            ids=self.ids[kept],
            owner=(kept.cumsum() - 1)[self.owner[rows]],
            t=self.t[rows],
            y=self.y[rows],
            covariates={name: values[kept] for name, values in self.covariates.items()},
            keys=None if self.keys is None else self.keys[kept].reset_index(drop=True),
            times={axis: times.take(rows) for axis, times in self.times.items()},
        )

    def finish(self, source: str, options: Hints) -> Curves:
        """The curves, without their gaps. The notes end with what is to be warned of."""
        seen = np.flatnonzero(~np.isnan(self.y))
        counts = np.bincount(self.owner[seen], minlength=len(self.ids))
        if not (kept := counts > 0).any():
            raise InputError(f"{source} has no values: every one is missing.")
        order, t = seen[np.argsort(self.owner[seen], kind="stable")], self._points(source, options)
        odd = odd_curves(self.ids, self.owner[order], t[order], self.y[order])
        self._judge(self.ids[~kept], odd, source, options)
        flat = (self.ids[kept], t[order], self.y[order], np.cumsum([0, *counts[kept]]))
        covariates = pd.DataFrame({name: values[kept] for name, values in self.covariates.items()})
        covariates = covariates.rename(columns={"id": "id_covariate"})
        return Curves(
            *flat, covariates, source=source, notes=list(map(str, self.notes)), **self.about
        )

    def _judge(self, empty: np.ndarray, odd: dict[str, str], source: str, options: Hints) -> None:
        """Refuse curves without values unless they are to be dropped, and warn of odd ones."""
        names = list(odd)
        said = "; ".join(f"{k!r} {why}" for k, why in list(odd.items())[:8])
        said += f"; and {len(odd) - 8} more" * (len(odd) > 8)

        def remedy(names: list[str]) -> str:
            if len(names) > 24 or set(map(fold, names)) & set(map(fold, self.header)):
                return "remove them from the file"
            return f"leave them out with {option('ignore', [*options.ignore, *names])}"

        if len(empty) and not options.drop_empty:
            cause = f"These curves of {source} have no values: {listing(empty)}."
            if odd and "ignore=" in (fix := remedy([*empty, *names])):
                raise InputError(f"{cause} Also, {said}. If none of those is a curve, {fix}.")
            raise InputError(
                f"{cause} Remove them, or drop them with {option('drop_empty', True)}."
            )
        if len(empty):
            self.notes.append(dropped_note(empty, "no values"))
        if odd:
            self.notes.append(
                Alarm(f"In {source}, {said}. If such are no curves, {remedy(names)}.")
            )

    def _points(self, source: str, options: Hints) -> np.ndarray:
        """`t` with its times counted. Their names, unit and origin go to `about`."""
        if not self.times and (options.t_unit or options.t_origin):
            self.notes.append("t holds plain numbers, so t_unit and t_origin were not used.")
        t = self.t.reshape(len(self.t), -1).copy()
        for axis, times in self.times.items():
            # Surfaces keep no scale, so it must not depend on the data.
            if is_surface := t.shape[1] > 1:
                if times.kind == "date" and options.t_origin in (None, "first"):
                    raise InputError(
                        f"The surfaces in {source} have dates. Give the date from which to count, "
                        f"as in {option('t_origin', '2024-01-01')}, or count from each one's start "
                        f"with {option('t_origin', 'start')}."
                    )
                unit = options.t_unit or ("days" if times.kind == "date" else "hours")
                options = replace(options, t_unit=unit)
            t[:, axis], words, scale = count_times(times, self.owner, source, options, self.notes)
            names = list(self.about.get("t_names") or ["t"] * t.shape[1])
            stem = re.sub(r"\s*[(\[].*", "", names[axis])
            names[axis] = words if fold(stem) == words else f"{stem} ({words})"
            self.about |= {"t_names": names} | ({} if is_surface else scale)
        return t
