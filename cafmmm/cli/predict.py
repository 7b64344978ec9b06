"""`cafmmm predict`."""

from cafmmm.api.fit import load
from cafmmm.cli.console import complain, required, say
from cafmmm.cli.report import fit_file
from cafmmm.cli.results import claimed, remove_earlier
from cafmmm.cli.tables import band_table, membership_table
from cafmmm.config.commands import PredictOptions
from cafmmm.data.tables import write_table


def run(options: PredictOptions) -> None:
    """Carry out the command."""
    example = "predict run/fit.nc new.csv"
    saved = fit_file(required(options.fit, "a saved fit", example))
    data = required(options.data, "a file of new curves", example)
    fit = load(saved)
    formulas = [fit.model.formula, fit.model.covariance_formula, fit.model.membership_formula]
    # Times are read as the fit's were, so that --between is in its unit too.
    scale = {
        name: getattr(options, name) or getattr(fit.curves, name) for name in ("t_unit", "t_origin")
    }
    options = options.model_copy(update=scale)
    curves = options.complete(options.read(data), formulas)._like(fit.curves)
    say(curves.summary())
    names = ["memberships.csv", "fitted.csv", "log_density.csv"]
    paths = [options.out / name for name in names + ["weights.csv"] * fit._posterior.weighted]
    with claimed(paths, options.overwrite):
        prediction = fit.predict(curves, seed=options.seed)
        density = prediction.log_density(average=True).to_series().rename_axis("id")
        tables = (
            membership_table(prediction.memberships()).join(prediction.outside(), on="id"),
            band_table(prediction.fitted()),
            density.to_frame("log_density"),
            band_table(prediction.curve_weights()),
        )
        if options.overwrite:
            remove_earlier(options.out, "weights.csv")
        for table, path in zip(tables, paths, strict=False):
            write_table(table, path)
    if (verdict := fit.diagnose().verdict) != "converged":
        complain(f"Warning: the fit's verdict is {verdict!r}; `cafmmm report` says what to do.")
