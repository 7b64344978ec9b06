"""Figures that are not about one fit. Those of a fit are its `plot_*` methods."""

import lazy_loader

# The modules load on first use, and so Matplotlib with the first figure.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name.startswith("plot_")]
