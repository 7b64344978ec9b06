"""`cafmmm inspect`."""

import sys
from pathlib import Path

from cafmmm.cli.console import complain, required, say, say_written
from cafmmm.config.commands import InspectOptions
from cafmmm.data.atomic import atomic_path, check_writable
from cafmmm.data.curves import Curves
from cafmmm.data.tables import table_text
from cafmmm.errors import InputError


def run(options: InspectOptions) -> None:
    """Carry out the command."""
    curves = options.read(required(options.data, "a data file", "inspect spectra.csv"))
    if options.drop_missing:
        curves = curves.drop_missing()
    if options.plot:
        _draw(curves, options.plot, options.overwrite)
    if not options.csv:
        say(curves.summary())
        if options.plot:
            say_written([options.plot])
        return
    for note in curves.notes:
        complain(note)
    sys.stdout.buffer.write(table_text(curves.to_frame()).encode())
    sys.stdout.buffer.flush()


def _draw(curves: Curves, path: Path, overwrite: bool) -> None:
    from cafmmm.plots.curves import plot_curves
    from cafmmm.plots.drawing.canvas import Sheet

    kind = path.suffix.lower().lstrip(".")
    if kind not in ("png", "svg", "pdf"):
        raise InputError(f"--plot needs a file that ends in .png, .svg or .pdf, not {path}.")
    check_writable(path, overwrite)
    plot_curves(curves, ax=(figure := Sheet()))
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format=kind, dpi=130)
