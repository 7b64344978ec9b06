"""`cafmmm demo`."""

from pathlib import Path

from cafmmm.api.fit import Fit, load
from cafmmm.cli.console import say
from cafmmm.cli.fit import fit_to_folder
from cafmmm.cli.repeat import command_line
from cafmmm.config.commands import DemoOptions, FitOptions
from cafmmm.data.atomic import atomic_path
from cafmmm.data.tables import write_table
from cafmmm.errors import InputError
from cafmmm.plots.drawing.canvas import Sheet
from cafmmm.plots.overview import marked, plot_overview
from cafmmm.simulate import eeg_study

DATA = "simulated_eeg.csv"


def run(options: DemoOptions) -> None:
    """Carry out the command."""
    say("The data are SIMULATED: EEG spectra of 97 imaginary children, with a known truth.\n")
    study = eeg_study(options.seed)
    settings = options.model_dump() | {"formula": study.formula, "checkpoint": False}
    settings["overwrite"] = options.overwrite or _holds_a_demo(options.out)

    def write_data(fit: Fit, path: Path) -> None:
        write_table(fit.curves.to_frame(), path)
        errors = study.errors(fit)
        say(
            f"\nAgainst the truth: membership RMSE {errors['membership_rmse']:.3f}; "
            f"R-MISE of the means {errors['mean_rmise']:.2f}%."
        )

    fit_to_folder(
        study.curves,
        FitOptions.load(None, settings),
        {DATA: write_data, "figure.png": _figure},
        command_line("demo", options),
    )
    say(f'\nNext: cafmmm fit YOUR_FILE.csv --formula "{study.formula}" --out run')


def _holds_a_demo(folder: Path) -> bool:
    """Whether the fit in `folder` is the demo's. A fit of a user's file is never replaced."""
    try:
        return load(folder / "fit.nc").curves.source.startswith("Simulated EEG study (seed ")
    except (InputError, OSError):
        return False


def _figure(fit: Fit, path: Path) -> None:
    figure = plot_overview(fit._posterior, None, None, Sheet(dpi=150))
    with atomic_path(path) as temporary:
        temporary.write_bytes(marked(fit._posterior, figure).png())
