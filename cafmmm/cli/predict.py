"""`cafmmm predict`."""

from pathlib import Path

from cafmmm.cli.console import complain, required, say, say_written
from cafmmm.cli.report import fit_file
from cafmmm.config.base import Options, Place, Whole, option
from cafmmm.config.reading import ReadingOptions


class _Run(Options):
    fit: Place | None = option(None, "A saved fit, or its folder.", "FIT", argument=True)
    data: Place | None = option(None, "The file of new curves.", "FILE", argument=True)
    out: Place = option(Path("prediction"), "Folder of results.", "DIR")
    overwrite: bool = option(False, "Replace earlier results.")
    seed: Whole = option(0, "Seed of the random numbers.", "N")


class PredictOptions(ReadingOptions, _Run):
    """The options of `cafmmm predict`."""


def run(options: PredictOptions) -> None:
    """Apply a saved fit to new curves, without refitting."""
    from cafmmm.cli.tables import band_table, membership_table
    from cafmmm.data.atomic import check_writable
    from cafmmm.data.tables import write_table
    from cafmmm.fit import load

    example = "predict run/fit.nc new.csv"
    saved = fit_file(required(options.fit, "a saved fit", example))
    data = required(options.data, "a file of new curves", example)
    fit = load(saved)
    formulas = [fit.model.formula, fit.model.covariance_formula]
    curves = options.complete(options.read(data), formulas)
    say(curves.summary())
    paths = [options.out / name for name in ("memberships.csv", "fitted.csv", "log_density.csv")]
    for path in paths:
        check_writable(path, options.overwrite)

    prediction = fit.predict(curves, seed=options.seed)
    density = prediction.log_density(average=True).to_series().rename_axis("id")
    tables = (
        membership_table(prediction.memberships()).join(prediction.outside(), on="id"),
        band_table(prediction.fitted()),
        density.to_frame("log_density"),
    )
    for table, path in zip(tables, paths, strict=True):
        write_table(table, path)
    say_written(paths)
    if (verdict := fit.diagnose().verdict) != "converged":
        complain(f"Warning: the fit's verdict is {verdict!r}; `cafmmm report` says what to do.")
