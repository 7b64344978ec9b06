"""The `cafmmm` command. Little is imported here, so that Ctrl-C is answered from the start."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line and exit: 0 when done, 1 on failure, 2 on bad input, 130 on Ctrl-C."""
    if arguments is None:  # After each product, OpenBLAS's idle threads would spin for 2^28 cycles.
        os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")
    try:
        import_module("cafmmm.cli.app").run(arguments)
    except BaseException as ending:
        # Typer turns Ctrl-C into an exit, and a library that is loading into an error of its own.
        cause: BaseException | None = ending
        while cause and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__context__
        if cause is None:
            raise
        import_module("cafmmm.cli.console").complain(f"Interrupted. {cause}".strip())
        # XLA may still be compiling. Python's own exit would wait for that, and then crash.
        (os._exit if arguments is None else sys.exit)(130)
