"""What commands say to the user."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

from cafmmm.errors import InputError

T = TypeVar("T")


def _printable(text: object) -> str:
    """Control characters in a user's names could otherwise drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in str(text))


def say(text: object = "") -> None:
    """Print a result."""
    print(_printable(text), flush=True)


def complain(text: object) -> None:
    """Print a warning or an error."""
    print(_printable(text), file=sys.stderr, flush=True)


def say_written(paths: Iterable[Path]) -> None:
    """List the files that a command wrote."""
    say("\nWrote:\n" + "\n".join(f"  {path}" for path in paths))


def required(value: T | None, what: str, example: str) -> T:
    """An argument that neither the command line nor the config may leave out."""
    if value is None:
        raise InputError(f"Name {what}, as in: cafmmm {example}")
    return value
