"""Curves as one source gave them, before the steps that all sources share."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cafmmm.data.curves import Curves, dropped_note
from cafmmm.data.names import listing
from cafmmm.data.reading.options import option
from cafmmm.errors import InputError


@dataclass
class Draft:
    """Unsorted values that may still have gaps, and curves that may have no value at all.

    Attributes:
        owner: (n,) the position in `ids` of each value's curve.
        keys: the columns that make up the ids, one row for each curve; None if the source has
            no ids, so that the curves were only numbered.
    """

    ids: np.ndarray
    owner: np.ndarray
    t: np.ndarray
    y: np.ndarray
    covariates: dict[str, np.ndarray]
    keys: pd.DataFrame | None
    t_names: list[str] | None = None
    y_name: str = "y"
    notes: list[str] = field(default_factory=list)

    def finish(self, source: str, drop_empty: bool) -> Curves:
        """The curves, without their gaps."""
        seen = np.flatnonzero(~np.isnan(self.y))
        counts = np.bincount(self.owner[seen], minlength=len(self.ids))
        kept, notes = counts > 0, self.notes
        if not kept.any():
            raise InputError(f"{source} has no values: every one is missing.")
        if not kept.all():
            if not drop_empty:
                raise InputError(
                    f"These curves of {source} have no values: {listing(self.ids[~kept])}. Remove "
                    f"them, or drop them with {option('drop_empty', True)}."
                )
            notes = [*notes, dropped_note(self.ids[~kept], "no values")]
        order = seen[np.argsort(self.owner[seen], kind="stable")]
        flat = (self.ids[kept], self.t[order], self.y[order], np.cumsum([0, *counts[kept]]))
        covariates = pd.DataFrame(
            {
                f"{name}_covariate" if name == "id" else name: values[kept]
                for name, values in self.covariates.items()
            }
        )
        return Curves(*flat, covariates, self.t_names, self.y_name, source, notes)
