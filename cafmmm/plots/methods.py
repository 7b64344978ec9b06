"""The figures and the report, as methods of a fit. Matplotlib loads at the first call."""

from cafmmm.posterior.core import Posterior


class FitPlots:
    """The `plot_*` methods and `report` of `Fit`."""

    _posterior: Posterior
