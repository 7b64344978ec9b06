"""The options of each command. A class's docstring is its command's help."""

from pathlib import Path

from cafmmm.config.base import Commas, Count, Many, Named, Options, Place, Whole, option
from cafmmm.config.batch import Factorial, RunOptions
from cafmmm.config.model import Choice, ModelOptions, SamplerOptions
from cafmmm.config.reading import ReadingOptions


class DemoOptions(Options):
    """Fit a simulated EEG study; needs no data."""

    out: Place = option(Path("cafmmm-demo"), "Folder of results.", "DIR")
    overwrite: bool = option(False, "Replace results that are not those of an earlier demo.")
    seed: Whole = option(0, "Seed of the simulation and of the fit.", "N")
    draws: Count | None = option(None, "Draws per chain; by default, until converged.", "N")
    progress: bool = option(True, "Show a progress bar.")


class InspectOptions(ReadingOptions):
    """Show what is understood of a data file."""

    data: Place | None = option(None, "The file of curves.", "FILE", argument=True)
    csv: bool = option(False, "Print the long table, as CSV in UTF-8.")
    plot: Place | None = option(None, "Draw the curves as read, to a png, svg or pdf file.", "FILE")
    overwrite: bool = option(False, "Replace an earlier plot.")


class Questions(Options):
    """What `fit` and `report` write besides their usual results."""

    group: str | None = option(None, "Compare the levels of this covariate.", "COLUMN")
    subject: str | None = option(None, "With --group: what repeated curves share.", "COLUMN")
    stability: bool = option(False, "Refit on resampled curves: do the features recur?")
    reference: bool = option(False, "Also write reference.nc: the fit without its data.")
    arviz: bool = option(False, "Also write arviz.nc, for arviz.from_netcdf.")


class _FitFiles(Options):
    data: Place | None = option(None, "The file of curves.", "FILE", argument=True)
    out: Place = option(Path("run"), "Folder of results.", "DIR")
    overwrite: bool = option(False, "Replace earlier results.")
    checkpoint: bool = option(True, "Keep a checkpoint, from which the same command resumes.")
    progress: bool = option(True, "Show a progress bar.")
    at: Named[Commas[str | float]] = option(
        {}, "Covariate values of means.csv; repeatable.", "NAME=V,...", repeat=True
    )


class FitOptions(SamplerOptions, ModelOptions, ReadingOptions, Questions, _FitFiles, Choice):
    """Fit a data file; write the fit, its tables and a report."""


class _PredictFiles(Options):
    fit: Place | None = option(None, "A saved fit, or its folder.", "FIT", argument=True)
    data: Place | None = option(None, "The file of new curves.", "FILE", argument=True)
    out: Place = option(Path("prediction"), "Folder of results.", "DIR")
    overwrite: bool = option(False, "Replace earlier results.")
    seed: Whole = option(0, "Seed of the random numbers.", "N")


class PredictOptions(ReadingOptions, _PredictFiles):
    """Apply a saved fit to new curves, without refitting."""


class CompareFiles(Options):
    files: Many[Place] | None = option(
        None,
        "Saved fits or their folders; or one data file.",
        "FILE...",
        argument=True,
        repeat=True,
    )
    out: Place | None = option(None, "Folder of results; with --features, 'comparison'.", "DIR")
    overwrite: bool = option(False, "Replace earlier results.")


class CompareOptions(SamplerOptions, ModelOptions, ReadingOptions, CompareFiles, Choice):
    """Compare saved fits, or fit several numbers of features."""

    features: Commas[Count] | None = option(  # type: ignore[assignment]
        None, "Fit the data file with each of these numbers of features.", "K,K,..."
    )
    progress: bool = option(True, "Show a progress bar.")


class _ReportFiles(Options):
    fit: Place | None = option(None, "A saved fit, or its folder.", "FIT", argument=True)
    out: Place | None = option(
        None, "The HTML file; report.html beside the fit by default.", "FILE"
    )
    overwrite: bool = option(False, "Replace an earlier report.")


class ReportOptions(Questions, _ReportFiles):
    """Write the HTML report of a saved fit, and print its diagnosis."""


# Keys of a grid that are worth changing from run to run; as flags they override every grid.
_GRID_FLAGS = (
    *("replicates", "criteria", "chains", "draws", "max_sweeps"),
    *("device", "vectorize", "together"),
)

BATCH_FIELDS = {
    "config": option(None, "The TOML file of jobs.", "CONFIG", argument=True),
    **RunOptions.model_fields,
    **{name: Factorial.model_fields[name] for name in _GRID_FLAGS},
}
DOCTOR_FIELDS = {"device": FitOptions.model_fields["device"]}
