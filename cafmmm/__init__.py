"""Covariate-adjusted functional mixed membership models (Marco et al. 2024, arXiv:2410.00370)."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cafmmm import plots, simulate
    from cafmmm.batch import run_batch
    from cafmmm.data.basis import BSpline, Fourier, Identity, TensorProduct
    from cafmmm.data.curves import Curves
    from cafmmm.data.reading import read_curves
    from cafmmm.errors import ConvergenceWarning, InputError, SamplingError
    from cafmmm.fit import Fit, load
    from cafmmm.model.priors import Priors
    from cafmmm.posterior.bands import band
    from cafmmm.sampling.settings import Tempering
    from cafmmm.selection import choose_n_features, compare
    from cafmmm.specification import Model

__version__ = "0.1.0"

__all__ = [
    "BSpline",
    "ConvergenceWarning",
    "Curves",
    "Fit",
    "Fourier",
    "Identity",
    "InputError",
    "Model",
    "Priors",
    "SamplingError",
    "Tempering",
    "TensorProduct",
    "band",
    "choose_n_features",
    "compare",
    "load",
    "plots",
    "read_curves",
    "run_batch",
    "simulate",
]

# Names load on first use, so that `cafmmm --help` and `cafmmm inspect` never import JAX.
_HOMES = {
    "batch": ("run_batch",),
    "data.basis": ("BSpline", "Fourier", "Identity", "TensorProduct"),
    "data.curves": ("Curves",),
    "data.reading": ("read_curves",),
    "errors": ("ConvergenceWarning", "InputError", "SamplingError"),
    "fit": ("Fit", "load"),
    "model.priors": ("Priors",),
    "posterior.bands": ("band",),
    "sampling.settings": ("Tempering",),
    "selection": ("choose_n_features", "compare"),
    "specification": ("Model",),
}


def __getattr__(name: str) -> Any:
    if name in ("plots", "simulate"):
        return import_module(f"cafmmm.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"cafmmm.{module}"), name)
    raise AttributeError(f"module 'cafmmm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
