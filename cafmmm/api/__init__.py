"""What users call: `Model`, `Fit` and the choice between fits."""

import lazy_loader

# The modules that need JAX load on first use, so that reading a fit does without it.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
