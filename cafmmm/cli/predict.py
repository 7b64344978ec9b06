"""`cafmmm predict`."""

import sys

from cafmmm.api.fit import load
from cafmmm.cli.console import complain, required, say
from cafmmm.cli.report import fit_file
from cafmmm.cli.results import claimed, remove_earlier
from cafmmm.cli.tables import band_table, membership_table
from cafmmm.config.commands import PredictOptions
from cafmmm.data.tables import write_table
from cafmmm.posterior.diagnostics.diagnosis import usable


def run(options: PredictOptions) -> None:
    """Carry out the command."""
    example = "predict run/fit.nc new.csv"
    saved = fit_file(required(options.fit, "a saved fit", example))
    data = required(options.data, "a file of new curves", example)
    fit = load(saved)
    fitted = fit._posterior.problem.curves  # or what stands for them in a fit without its data
    formulas = [fit.model.formula, fit.model.covariance_formula, fit.model.membership_formula]
    # Times are read as the fit's were, so that --between is in its unit too.
    scale = {key: getattr(options, key) or getattr(fitted, key) for key in ("t_unit", "t_origin")}
    options = options.model_copy(update=scale)
    curves = options.complete(options.read(data), formulas)._like(fitted)
    say(curves.summary())
    names = ["memberships.csv", "fitted.csv", "log_density.csv"]
    paths = [options.out / name for name in names + ["weights.csv"] * fit._posterior.weighted]
    unit = "id" if fit.model.subject is None else "subject"
    with claimed(paths, options.overwrite):
        prediction = fit.predict(curves, seed=options.seed, progress=sys.stderr.isatty())
        density = prediction.log_density(average=True).to_series().rename_axis(unit)
        about = prediction.outside().to_frame().join(prediction.typicality())
        tables = (
            membership_table(prediction.memberships()).join(about, on="id"),
            band_table(prediction.fitted()),
            density.to_frame("log_density"),
            band_table(prediction.curve_weights()),
        )
        if options.overwrite:
            remove_earlier(options.out, "weights.csv")
        for table, path in zip(tables, paths, strict=False):
            write_table(table, path)
    if not usable(fit._posterior):
        complain("Warning: this fit is not usable; `cafmmm report` on the full fit says why.")
