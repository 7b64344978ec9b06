"""Covariate-adjusted functional mixed membership models (Marco et al. 2024, arXiv:2410.00370)."""

import lazy_loader

__version__ = "0.3.0"

# The public names are in __init__.pyi. They load on first use, so help never waits for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
