"""Curves that come from the same subject: which they are, and noticing that there are any."""

import re

import numpy as np
import pandas as pd

from cafmmm.data.names import find_name, fold, label, listing
from cafmmm.errors import InputError

_SUBJECT = re.compile(
    r"id|id_covariate|pid|(subject|subj|participant|patient|person|child|animal|mouse|rat)"
    r"[\W_]?(id|no|nr|number)?"
)


def subjects_in(covariates: pd.DataFrame, subject: str) -> tuple[np.ndarray, np.ndarray]:
    """The number (N,) of each curve's subject, from 0 as they appear, and the subjects as text."""
    column = covariates[find_name(subject, covariates.columns, "covariate")]
    if (missing := column.isna().to_numpy()).any():
        raise InputError(
            f"The subject {column.name!r} is missing for the curves "
            f"{listing(covariates.index[missing])}. Give every curve a subject."
        )
    codes, values = pd.factorize(column)
    return codes, np.array([label(value) for value in values], dtype=object)


def constant_part(x: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Orthonormal directions (Z, n) among the columns of x in which no subject varies."""
    within = x - x[np.unique(codes, return_index=True)[1]][codes]
    sizes, axes = np.linalg.eigh(within.T @ within)
    return axes[:, sizes < 1e-12 * (x**2).sum()]


def subject_covariate(covariates: pd.DataFrame) -> str | None:
    """The covariate, in a table indexed by curve id, that is a subject with several curves.

    A subject is a covariate with a subject's name, or the finest of several that make up the ids.
    """
    named = [name for name in covariates if _SUBJECT.fullmatch(fold(name))]
    head = covariates.head(100)
    parts = [
        name
        for name, column in head.items()
        if all(f"_{label(value)}_" in f"_{one}_" for one, value in column.items())
        and not re.fullmatch(r"header\d+", name)  # Rows of a header, such as strain and dose.
    ]
    found = named or (parts if len(parts) > 1 else [])
    name = max(found, key=lambda one: covariates[one].nunique(), default=None)
    return name if found and covariates[name].nunique() < covariates[name].count() else None


def shared_subject_note(covariates: pd.DataFrame) -> str | None:
    """A note if there is such a covariate."""
    if (name := subject_covariate(covariates)) is None:
        return None
    curves, subjects = covariates[name].count(), covariates[name].nunique()
    return (
        f"Curves share a subject: {curves} curves come from {subjects} values of {name!r}. The "
        "model treats curves as independent, so its intervals may be too narrow, unless you fit "
        f"Model(subject={name!r}) (--subject)."
    )
