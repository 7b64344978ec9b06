"""Limits that turn a mistake into a quick message and not into an exhausted machine."""

import os

from cafmmm.errors import InputError

# name: (what is counted, default limit)
LIMITS = {
    "file_bytes": ("bytes in the file", 1_000_000_000),
    "curves": ("curves", 1_000_000),
    "points": ("points", 50_000_000),
    "basis": ("basis functions", 1_000),
    "memory_bytes": ("bytes of memory (estimated)", 16_000_000_000),
}


def check_limit(name: str, value: float) -> None:
    """Refuse a `value` past the limit `name`, which the variable CAFMMM_MAX_<NAME> overrides."""
    (counted, default), variable = LIMITS[name], f"CAFMMM_MAX_{name.upper()}"
    text = os.environ.get(variable, "").strip()
    try:
        most = float(text or default)
    except ValueError:
        most = 0
    if not most > 0:
        raise InputError(f"{variable} must be a positive number such as 2e9, not {text!r}.")
    if value > most:
        raise InputError(
            f"{value:,.0f} {counted} are more than the limit of {most:,.0f}. If that is intended, "
            f"raise the limit with the environment variable {variable}, "
            f"for example {variable}={2 * value:.0f}."
        )
