"""One progress bar for a whole fit, in a terminal or in Jupyter."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from cafmmm.sampling.runtime.compilation import while_compiling

_QUIET = 5.0  # seconds


class _Bar(tqdm):
    # A plain text bar needs no widgets in Jupyter, and without the monitor no thread outlives it.
    monitor_interval = 0
    _lock = threading.RLock()  # tqdm's own is a semaphore, which a sudden exit reports as leaked.


def share_bar(title: str, shown: bool) -> tqdm:
    """A bar that counts up to 1, and stays away if that takes only a moment."""
    form = "{desc} |{bar}| {percentage:.0f}% [{elapsed}]"
    return _Bar(desc=title, total=1 + 1e-6, disable=not shown, delay=_QUIET, bar_format=form)


class Progress:
    """Counts sweeps during the search, then shows how much of the draws or budget is spent."""

    def __init__(self, shown: bool) -> None:
        self._bar = _Bar(
            desc="Compiling",
            disable=not shown,
            mininterval=0.2 if sys.stderr.isatty() else 2.0,
            bar_format="{desc}: {n:,} sweeps [{elapsed}]",
        )
        self._token = while_compiling.set(self._compiling) if shown else None

    @contextmanager
    def _compiling(self) -> Iterator[None]:
        before = self._bar.desc
        self._bar.set_description_str("Compiling")
        yield
        self._bar.set_description_str(before)

    def searched(self, sweeps: int) -> None:
        """Count warm-up sweeps, until sampling begins."""
        if self._bar.total is None:
            self._bar.set_description_str("Searching", refresh=False)
            self._bar.update(sweeps)

    def sampled(self, done: int, total: int, unit: str) -> None:
        """Show `done` of `total`."""
        if self._bar.total is None:
            self._bar.bar_format = "{desc} |{bar}| {n:,} of {total:,} {unit} [{elapsed}{postfix}]"
            self._bar.set_description_str("Sampling", refresh=False)
            self._bar.n = self._bar.last_print_n = 0
        self._bar.total, self._bar.unit = total, unit
        self._bar.update(min(done, total) - self._bar.n)

    def checked(self, max_rhat: float, min_ess: float) -> None:
        """Show the latest convergence check."""
        self._bar.set_postfix_str(f"R-hat {max_rhat:.3f}, ESS {min_ess:.0f}", refresh=False)

    def close(self) -> None:
        """Leave the last state on the screen."""
        self._bar.close()
        if self._token:
            while_compiling.reset(self._token)
