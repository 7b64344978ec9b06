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
from cafmmm.data.reading.points.times import Times, count_times
from cafmmm.data.subjects import shared_subject_note
from cafmmm.errors import InputError, warn


@dataclass
class Draft:
    """Unsorted values that may still have gaps, and curves that may have no value at all.

    Attributes:
        keys: by id, the columns that make it up; none if the curves were only numbered.
        owner: (n,) the position in `keys` of each value's curve.
        columns: the names of the source's columns.
        about: further arguments of `Curves`, such as `t_names`.
        times: for each dimension of `t` that was written as times, those of the (n,) values.
    """

    keys: pd.DataFrame
    owner: np.ndarray
    t: np.ndarray
    y: np.ndarray
    covariates: dict[str, np.ndarray]
    notes: list[str]
    columns: list[str]
    about: dict[str, Any]
    times: dict[int, Times]

    def finish(self, wanted: np.ndarray, source: str, options: Hints) -> Curves:
        """The curves of the mask `wanted`, without their gaps."""
        ids, rows = self.keys.index.to_numpy(object), np.flatnonzero(wanted[self.owner])
        seen = rows[~np.isnan(self.y[rows])]
        counts = np.bincount(self.owner[seen], minlength=len(ids))
        if not (kept := counts > 0).any():
            raise InputError(f"{source} has no values: every one is missing.")
        order = seen[np.argsort(self.owner[seen], kind="stable")]
        t = self._points(rows, source, options)
        odd = odd_curves(ids, self.owner[order], t[order], self.y[order])
        self._judge(ids[wanted & ~kept].tolist(), odd, source, options)
        for note in self.notes:
            if isinstance(note, Alarm):
                warn(str(note))
        covariates = pd.DataFrame(self.covariates, ids)[kept].rename(columns={"id": "id_covariate"})
        notes = list(map(str, filter(None, [*self.notes, shared_subject_note(covariates)])))
        flat = (ids[kept], t[order], self.y[order], np.cumsum([0, *counts[kept]]))
        about = self.about | {"t_names": options.t_name} if options.t_name else self.about
        return Curves(*flat, covariates.reset_index(drop=True), source=source, notes=notes, **about)

    def _judge(self, empty: list[str], odd: dict[str, str], source: str, options: Hints) -> None:
        """Refuse curves without values unless they are to be dropped, and warn of odd ones."""
        said = "; ".join(f"{name!r} {why}" for name, why in list(odd.items())[:8])
        said += f"; and {len(odd) - 8} more" * (len(odd) > 8)
        names = [*options.ignore, *odd, *([] if options.drop_empty else empty)]
        # `ignore` would take a column for an id of the same name.
        clash = len(names) > 24 or set(map(fold, odd)) & set(map(fold, self.columns))
        fix = "remove them" if clash else f"leave them out with {option('ignore', names)}"
        if empty and not options.drop_empty:
            advice = f"Also, {said}. If none of those is a curve, {fix}."
            if clash or not odd:
                advice = f"Remove them, or drop them with {option('drop_empty', True)}."
            raise InputError(f"These curves of {source} have no values: {listing(empty)}. {advice}")
        if empty:
            self.notes.append(dropped_note(np.array(empty), "no values"))
        if odd:
            self.notes.append(Alarm(f"In {source}, {said}. If such are no curves, {fix}."))

    def _points(self, rows: np.ndarray, source: str, options: Hints) -> np.ndarray:
        """`t` with the times of `rows` counted. Their names, unit and origin go to `about`."""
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
            counted = count_times(times.take(rows), self.owner[rows], source, options, self.notes)
            t[rows, axis], words, scale = counted
            names = list(self.about.get("t_names") or ["t"] * t.shape[1])
            stem = re.sub(r"\s*[(\[].*", "", names[axis])
            names[axis] = words if fold(stem) == words else f"{stem} ({words})"
            self.about |= {"t_names": names} | ({} if is_surface else scale)
        return t
