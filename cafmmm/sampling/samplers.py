"""Each named sampler: its kernel, and how its chains get ready."""

from typing import Any

from cafmmm.sampling.gibbs import Gibbs
from cafmmm.sampling.jobs import Chain, Kernel, Task
from cafmmm.sampling.nuts import Nuts, warm_up_nuts
from cafmmm.sampling.paper.kernel import Paper
from cafmmm.sampling.paper.start import warm_up_paper
from cafmmm.sampling.settings import Settings
from cafmmm.sampling.state import Target
from cafmmm.sampling.warmup import warm_up


def kernel_for(settings: Settings) -> Kernel:
    """The kernel that draws the samples."""
    if settings.sampler == "nuts":
        return Nuts()
    return Paper(settings.tempering) if settings.sampler == "paper" else Gibbs(settings.tempering)


def prepare(target: Target, settings: Settings) -> Task[tuple[list[Chain], dict[str, Any]]]:
    """Warmed-up chains for `kernel_for(settings)`, and JSON facts about their warm-up."""
    tasks = {"gibbs": warm_up, "paper": warm_up_paper, "nuts": warm_up_nuts}
    return tasks[settings.sampler](target, settings)
