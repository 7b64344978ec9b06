"""`cafmmm fit`, and the folder of results that it shares with `cafmmm demo`."""

from dataclasses import replace

from cafmmm.api.fit import Fit
from cafmmm.cli.console import required, say, say_written
from cafmmm.cli.questions import Writers, check_stability, say_findings, writers
from cafmmm.cli.repeat import command_line
from cafmmm.cli.tables import band_table, covariate_rows, membership_table
from cafmmm.config.commands import FitOptions
from cafmmm.data.atomic import check_writable
from cafmmm.data.curves import Curves
from cafmmm.data.tables import write_table

RESULTS = ("fit.nc", "memberships.csv", "means.csv", "report.html")
CHECKPOINT = "fit.checkpoint"
PARTIAL = "partial.nc"
# Present while results are being written, so that a run killed then may replace its own files.
WRITING = ".writing"


def run(options: FitOptions) -> None:
    """Carry out the command."""
    path = required(options.data, "a data file", 'fit spectra.csv --formula "log(age)"')
    curves = options.complete(options.read(path), options.formulas(options.formula))
    fit_to_folder(curves, options, {}, command_line("fit", options))


def _option_tables(curves: Curves, options: FitOptions) -> Writers:
    """The files that curve weights and a membership formula add."""
    found: Writers = {}
    if options.family == "t" or options.noise == "curve":
        found["weights.csv"] = lambda fit, path: write_table(band_table(fit.curve_weights()), path)
    at = covariate_rows(curves, options.membership_formula or "1", {})
    if at is not None and options.features > 1:
        found["expected_memberships.csv"] = lambda fit, path: write_table(
            band_table(fit.expected_memberships(at)), path
        )
    return found


def fit_to_folder(curves: Curves, options: FitOptions, extras: Writers, command: str) -> None:
    """Sample, then write the usual results and those of `extras`. `command` repeats all that."""
    say(curves.summary() + "\n")
    out, checkpoint = options.out, options.out / CHECKPOINT
    extras = extras | writers(options, curves, options.features)
    extras |= _option_tables(curves, options)
    paths = [out / name for name in (*RESULTS, *extras)]
    # Only the run that made a checkpoint can resume from it, so these files are that run's own.
    resuming = options.checkpoint and checkpoint.is_file()
    for path in paths:
        check_writable(path, options.overwrite or (resuming and (out / WRITING).exists()))
    model = options.build_model(curves, options.formula, options.features)
    at = covariate_rows(curves, options.formula, options.at)
    if resuming:
        say(f"Resuming from {checkpoint}")

    try:
        fit = model.fit(
            curves,
            seed=options.seed,
            progress=options.progress,
            checkpoint=checkpoint if options.checkpoint else None,
            **options.sampling(),
        )
        fit = Fit(fit._posterior.made_by(replace(fit._posterior.provenance, shell=command)))
        if fit._posterior.record.info.stopped == "interrupted":
            fit.save(out / PARTIAL, overwrite=True)
            raise KeyboardInterrupt(f"The draws so far are in {out / PARTIAL}.")
        out.mkdir(parents=True, exist_ok=True)
        (out / WRITING).touch()
        fit.save(out / "fit.nc", overwrite=True)
        say(fit.diagnose())
        say_findings(options, fit)
        write_table(membership_table(fit.memberships()), out / "memberships.csv")
        write_table(band_table(fit.means(at=at)), out / "means.csv")
        check_stability(options, fit, options.progress)
        fit.report(
            out / "report.html", overwrite=True, group=options.group, subject=options.subject
        )
        for name, write in extras.items():
            write(fit, out / name)
    except KeyboardInterrupt as interruption:
        resumable = options.checkpoint and checkpoint.is_file()
        advice = f"Run the same command again to resume from {checkpoint}." if resumable else ""
        raise KeyboardInterrupt(f"{interruption} {advice}".strip()) from None
    for name in (WRITING, PARTIAL, *[CHECKPOINT] * options.checkpoint):
        (out / name).unlink(missing_ok=True)
    say_written(paths)
