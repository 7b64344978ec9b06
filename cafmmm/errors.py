"""The errors and warnings that users are meant to see, and the checks of single numbers."""

import inspect
import math
import warnings
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """Something is wrong with the data or the settings; the message names the cause and the fix.

    Example:
        >>> curves.between(20, 30)
        Traceback (most recent call last):
        cafmmm.errors.InputError: No points lie between 20 and 30: the data run from 6.0 to 14.0.
    """


class SamplingError(RuntimeError):
    """A chain reached a state that is not finite, so its draws cannot be used.

    Example:
        >>> try:
        ...     fit = cafmmm.Model("log(age)").fit(curves, draws=100)
        ... except cafmmm.SamplingError as error:
        ...     print(error)
    """


class ConvergenceWarning(UserWarning):
    """A fit finished but should not be trusted as it is; `Fit.diagnose` says why.

    Example:
        >>> import warnings
        >>> warnings.simplefilter("error", cafmmm.ConvergenceWarning)  # Stop at such a fit.
    """


def warn(text: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into the package, however deep the cause lies."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] == "cafmmm":
        frame, level = frame.f_back, level + 1
    warnings.warn(text, category, stacklevel=level)


def whole_number(value: Any, name: str, least: int) -> int:
    """`value` as an int of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def finite_number(value: Any, name: str) -> float:
    """`value` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)
