"""`cafmmm report`."""

import sys
from pathlib import Path

from cafmmm.api.fit import load
from cafmmm.cli.console import required
from cafmmm.cli.questions import check_stability, say_findings, writers
from cafmmm.cli.results import claimed
from cafmmm.config.commands import ReportOptions
from cafmmm.data.names import listing
from cafmmm.errors import InputError


def fit_file(path: Path) -> Path:
    """A saved fit, given by its own name or by the folder that `cafmmm fit` wrote."""
    return path / "fit.nc" if path.is_dir() else path


def run(options: ReportOptions) -> None:
    """Carry out the command."""
    path = fit_file(required(options.fit, "a saved fit", "report run/fit.nc"))
    out = options.out or path.with_name("report.html")
    if out.resolve() == path.resolve():
        raise InputError(f"The report would replace the fit {path}. Choose another --out.")
    fit = load(path)
    if options.group is None and options.subject is not None:
        raise InputError("--subject is for comparing groups. Name their column with --group.")
    asked = writers(options, fit.curves, fit._posterior.n_features)
    extras = {out.with_name(name): write for name, write in asked.items()}
    if out in extras or path.resolve() in [one.resolve() for one in extras]:
        raise InputError(f"The names {listing(asked)} are for other results. Choose another --out.")
    with claimed([out, *extras], options.overwrite):
        check_stability(options, fit, progress=sys.stderr.isatty())
        say_findings(options, fit)
        fit.report(out, overwrite=True, group=options.group, subject=options.subject)
        for one, write in extras.items():
            write(fit, one)
