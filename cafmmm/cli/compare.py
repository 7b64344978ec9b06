"""`cafmmm compare`."""

from pathlib import Path

from cafmmm.api.fit import load
from cafmmm.api.selection import choose_n_features, compare
from cafmmm.cli.console import required, say
from cafmmm.cli.report import fit_file
from cafmmm.cli.results import claimed
from cafmmm.config.base import flag
from cafmmm.config.commands import CompareFiles, CompareOptions
from cafmmm.data.tables import write_table
from cafmmm.errors import InputError
from cafmmm.posterior.comparison.table import unconverged

TABLE = "comparison.csv"
_KEY = "The best elpd_loo is first. Smaller is better for aic and dic; larger for the others."


def run(options: CompareOptions) -> None:
    """Carry out the command."""
    files = required(options.files, "the fits to compare", "compare run1 run2")
    if options.features:
        _choose_features(options, files, options.features)
    else:
        _compare_saved(options, files)


def _compare_saved(options: CompareOptions, files: list[Path]) -> None:
    fitting = sorted(options.model_fields_set - set(CompareFiles.model_fields))
    if fitting or len(set(files)) < 2:
        cause = f"{flag(fitting[0])} does not apply to saved fits. " if fitting else ""
        raise InputError(
            f"{cause}Name two or more saved fits, or one data file and the numbers of features "
            "to fit, as in --features 1,2,3."
        )
    with claimed([options.out / TABLE] if options.out else [], options.overwrite):
        table = compare({str(path): load(fit_file(path)) for path in files})
        say(table.round(1).to_string() + f"\n\n{_KEY}")
        for text in unconverged(table):
            say(f"Warning: {text}")
        if options.out:
            write_table(table, options.out / TABLE)


def _choose_features(options: CompareOptions, files: list[Path], features: list[int]) -> None:
    if len(files) > 1 or len(set(features)) < 2:
        raise InputError(
            "With --features, name one data file, and separate two or more numbers of features "
            "by commas, as in --features 1,2,3."
        )
    curves = options.complete(options.read(files[0]), options.formulas(options.formula))
    say(curves.summary() + "\n")
    out = options.out or Path("comparison")
    saved = {k: out / f"fit-{k}.nc" for k in sorted(features)}
    model = options.build_model(curves, options.formula, min(saved))
    arguments = options.sampling() | {"seed": options.seed, "progress": options.progress}
    arguments["checkpoint"] = out / "fit.checkpoint"
    with claimed([out / TABLE, *saved.values()], options.overwrite):
        try:
            selection = choose_n_features(model, curves, saved, **arguments)
        except KeyboardInterrupt:
            raise KeyboardInterrupt("Run the same command again to resume.") from None
        say(f"\n{selection}")
        for k, path in saved.items():
            selection.fits[k].save(path, overwrite=True)
        write_table(selection.table, out / TABLE)
        for path in saved.values():
            path.with_suffix(".checkpoint").unlink(missing_ok=True)
