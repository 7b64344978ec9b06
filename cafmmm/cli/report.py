"""`cafmmm report`."""

from pathlib import Path

from cafmmm.cli.console import required, say, say_written
from cafmmm.config.base import Options, Place, option


class ReportOptions(Options):
    """The options of `cafmmm report`."""

    fit: Place | None = option(None, "A saved fit, or its folder.", "FIT", argument=True)
    out: Place | None = option(
        None, "The HTML file; report.html beside the fit by default.", "FILE"
    )
    overwrite: bool = option(False, "Replace an earlier report.")


def fit_file(path: Path) -> Path:
    """A saved fit, given by its own name or by the folder that `cafmmm fit` wrote."""
    return path / "fit.nc" if path.is_dir() else path


def run(options: ReportOptions) -> None:
    """Write the HTML report of a saved fit, and print its diagnosis."""
    from cafmmm.data.atomic import check_writable
    from cafmmm.errors import InputError
    from cafmmm.fit import load

    path = fit_file(required(options.fit, "a saved fit", "report run/fit.nc"))
    out = options.out or path.with_name("report.html")
    if out.resolve() == path.resolve():
        raise InputError(f"The report would replace the fit {path}. Choose another --out.")
    fit = load(path)
    check_writable(out, options.overwrite)
    fit.report(out, overwrite=True)
    say(fit.diagnose())
    say_written([out])
