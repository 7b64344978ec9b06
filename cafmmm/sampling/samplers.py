"""Each named sampler: its kernel, and how its chains get ready."""

from typing import Any

from cafmmm.sampling.gibbs import Gibbs
from cafmmm.sampling.jobs import Chain, Kernel, Task
from cafmmm.sampling.settings import Settings
from cafmmm.sampling.state import Target
from cafmmm.sampling.warmup import warm_up


def kernel_for(settings: Settings) -> Kernel:
    """The kernel that draws the samples."""
    return Gibbs(settings.tempering)


def prepare(target: Target, settings: Settings) -> Task[tuple[list[Chain], dict[str, Any]]]:
    """Warmed-up chains for `kernel_for(settings)`, and JSON facts about their warm-up."""
    return warm_up(target, settings)
