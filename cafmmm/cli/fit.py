"""`cafmmm fit`, and the folder of results that it shares with `cafmmm demo`."""

from dataclasses import replace

from cafmmm.api.fit import Fit
from cafmmm.api.model import Model
from cafmmm.cli.console import required, say
from cafmmm.cli.questions import Writers, check_stability, say_findings, tabled, writers
from cafmmm.cli.repeat import command_line
from cafmmm.cli.results import claimed, remove_earlier
from cafmmm.cli.tables import band_table, covariate_rows, membership_table
from cafmmm.config.commands import FitOptions
from cafmmm.data.curves import Curves
from cafmmm.data.tables import write_table
from cafmmm.sampling.runtime.checkpoint import stored_run

RESULTS = ("fit.nc", "memberships.csv", "means.csv", "report.html")
_OPTIONAL = (
    *("arviz.nc", "stability.csv", "weights.csv", "expected_memberships.csv"),
    *("reference.nc", "subject_memberships.csv"),
    *("group_contrast.csv", "group_memberships.csv", "group_peaks.csv"),
)
CHECKPOINT = "fit.checkpoint"
PARTIAL = "partial.nc"
# Present while results are being written, so that a run killed then may replace its own files.
WRITING = ".writing"


def run(options: FitOptions) -> None:
    """Carry out the command."""
    path = required(options.data, "a data file", 'fit spectra.csv --formula "log(age)"')
    curves = options.complete(options.read(path), options.formulas(options.formula))
    fit_to_folder(curves, options, {}, command_line("fit", options))


def _model(curves: Curves, options: FitOptions) -> Model:
    """The model. With --group, --subject serves that alone where subjects cannot be modelled."""
    stored = stored_run(options.out / CHECKPOINT) if options.checkpoint else {}
    able = options.sampler != "paper" and not (options.tempering or options.shared_covariance)
    if options.group and options.subject and (not able or (stored and "subjects" not in stored)):
        say("Note: this fit takes the curves as independent, so --subject serves --group alone.\n")
        options = options.model_copy(update={"subject": None})
    return options.build_model(curves, options.formula, options.features)


def _option_tables(curves: Curves, options: FitOptions, model: Model) -> Writers:
    """The files that subjects, curve weights and a membership formula add."""
    found: Writers = {}
    if model.subject is not None:
        found["subject_memberships.csv"] = tabled(
            lambda fit: membership_table(fit.memberships(level="subject"))
        )
    if options.family == "t" or options.noise == "curve":
        found["weights.csv"] = tabled(lambda fit: band_table(fit.curve_weights()))
    at = covariate_rows(curves, options.membership_formula or "1", {})
    if at is not None and options.features > 1:
        found["expected_memberships.csv"] = tabled(
            lambda fit: band_table(fit.expected_memberships(at))
        )
    return found


def fit_to_folder(curves: Curves, options: FitOptions, extras: Writers, command: str) -> None:
    """Sample, then write the usual results and those of `extras`. `command` repeats all that."""
    say(curves.summary() + "\n")
    out, checkpoint = options.out, options.out / CHECKPOINT
    model = _model(curves, options)
    extras = extras | writers(options, curves, model.n_features)
    extras |= _option_tables(curves, options, model)
    at = covariate_rows(curves, options.formula, options.at)
    arguments = options.sampling()
    arguments.update(seed=options.seed, checkpoint=checkpoint if options.checkpoint else None)
    # Only the run that made a checkpoint can resume from it, so these files are that run's own.
    resuming = options.checkpoint and checkpoint.is_file()
    overwrite = options.overwrite or (resuming and (out / WRITING).exists())
    with claimed([out / name for name in (*RESULTS, *extras)], overwrite):
        if resuming:
            say(f"Resuming from {checkpoint}")
        try:
            fit = model.fit(curves, progress=options.progress, **arguments)
            fit = Fit(fit._posterior.made_by(replace(fit._posterior.provenance, shell=command)))
            if fit._posterior.record.info.stopped == "interrupted":
                fit.save(out / PARTIAL, overwrite=True)
                raise KeyboardInterrupt(f"The draws so far are in {out / PARTIAL}.")
            (out / WRITING).touch()
            fit.save(out / "fit.nc", overwrite=True)
            if overwrite:
                remove_earlier(out, *_OPTIONAL)
            if check_stability(options, fit, options.progress):
                fit.save(out / "fit.nc", overwrite=True)  # again, so that it holds the result
            say_findings(options, fit)
            write_table(membership_table(fit.memberships()), out / "memberships.csv")
            write_table(band_table(fit.means(at=at)), out / "means.csv")
            subject = options.group and options.subject
            fit.report(out / "report.html", overwrite=True, group=options.group, subject=subject)
            for name, write in extras.items():
                write(fit, out / name)
        except KeyboardInterrupt as interruption:
            resumable = options.checkpoint and checkpoint.is_file()
            advice = f"Run the same command again to resume from {checkpoint}." if resumable else ""
            raise KeyboardInterrupt(f"{interruption} {advice}".strip()) from None
        for name in (WRITING, PARTIAL, *[CHECKPOINT] * options.checkpoint):
            (out / name).unlink(missing_ok=True)
