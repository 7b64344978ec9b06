"""The errors and warnings that users are meant to see."""


class InputError(ValueError):
    """Something is wrong with the data or the settings; the message names the cause and the fix."""


class SamplingError(RuntimeError):
    """A chain reached a state that is not finite, so its draws cannot be used."""


class ConvergenceWarning(UserWarning):
    """A fit finished but should not be trusted as it is; `Fit.diagnose` says why."""
