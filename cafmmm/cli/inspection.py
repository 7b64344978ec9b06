"""`cafmmm inspect`."""

import sys

from cafmmm.cli.console import complain, required, say
from cafmmm.config.base import Place, option
from cafmmm.config.reading import ReadingOptions


class InspectOptions(ReadingOptions):
    """The options of `cafmmm inspect`."""

    data: Place | None = option(None, "The file of curves.", "FILE", argument=True)
    csv: bool = option(False, "Print the long table, as CSV in UTF-8.")


def run(options: InspectOptions) -> None:
    """Show what is understood of a data file."""
    from cafmmm.data.tables import table_text

    curves = options.read(required(options.data, "a data file", "inspect spectra.csv"))
    if options.drop_missing:
        curves = curves.drop_missing()
    if not options.csv:
        say(curves.summary())
        return
    for note in curves.notes:
        complain(note)
    sys.stdout.buffer.write(table_text(curves.to_frame()).encode())
    sys.stdout.buffer.flush()
