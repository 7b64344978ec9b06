"""Figures that are not about one fit. Those of a fit are its `plot_*` methods."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cafmmm.plots.comparison import plot_cpo, plot_criteria
    from cafmmm.plots.curves import plot_curves
    from cafmmm.plots.trajectories import plot_against_regression

__all__ = ["plot_against_regression", "plot_cpo", "plot_criteria", "plot_curves"]

# Names load on first use, so that making a `Fit` does not import Matplotlib.
_HOMES = {
    "plot_against_regression": "trajectories",
    "plot_cpo": "comparison",
    "plot_criteria": "comparison",
    "plot_curves": "curves",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cafmmm.plots' has no attribute {name!r}")
    return getattr(import_module(f"cafmmm.plots.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
