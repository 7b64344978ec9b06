"""Sample until converged, or until the draws asked for or the budget are reached.

What happens next depends on the record alone, so a run resumed from any record it has passed
through ends with the same draws. `stopping` has the rules.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from cafmmm.errors import SamplingError
from cafmmm.model.state import BY_CURVE, PARAMETERS, Variant
from cafmmm.sampling import thresholds
from cafmmm.sampling.kernels.gibbs import Gibbs
from cafmmm.sampling.kernels.nuts import Nuts, warm_up_nuts
from cafmmm.sampling.kernels.paper.kernel import Paper, warm_up_paper
from cafmmm.sampling.runtime.record import Record, RunInfo
from cafmmm.sampling.runtime.stopping import Judgement, default_budget, most_draws, review
from cafmmm.sampling.runtime.tasks import (
    CHUNK,
    Kernel,
    Result,
    Task,
    advance,
    pack,
    stack,
    together,
    unpack,
)
from cafmmm.sampling.search.warmup import chain_rng, warm_up
from cafmmm.sampling.settings import Settings
from cafmmm.sampling.target import Target

_WARM_UPS = {"gibbs": warm_up, "paper": warm_up_paper, "nuts": warm_up_nuts}


def kernel_for(settings: Settings) -> Kernel:
    """The kernel that draws the samples."""
    if settings.sampler == "nuts":
        return Nuts()
    return Paper(settings.tempering) if settings.sampler == "paper" else Gibbs(settings.tempering)


def estimated_bytes(target: Target, settings: Settings) -> int:
    """Peak memory: three copies of the draws, and each chain's largest working arrays."""
    (P, N), K, data = target.data.projection.shape, settings.n_features, target.data
    most = min(P + thresholds.SPARE_EIGENFUNCTIONS, thresholds.MOST_EIGENFUNCTIONS)
    M = most if settings.n_eigen is None else settings.n_eigen
    rows = K * ((Q := len(data.x)) + M * (C := len(data.x_cov)))
    own = {"K": K, "N": N, "P": P, "M": M, "E": M, "Q": Q, "C": C, "J": rows // K}
    variant, per_curve = Variant(*settings.options), 6 * M**2
    per_draw = K * C * P**2 * variant.shared_covariance  # which a posterior adds to its loadings
    for one in PARAMETERS.values():
        if set(one.axes) <= own.keys() and (one.option is None or getattr(variant, one.option)):
            size = math.prod(own[axis] for axis in one.axes)
            per_draw += size * one.stored
            per_curve += 2 * CHUNK * size // N
    stored = (settings.draws or most_draws(per_draw)) * per_draw
    working = N * (per_curve + (0 if data.shared_grid else 3 * rows**2 + P**2))
    dense = 3 * (rows * P) ** 2 if target.spectrum is None else 0
    return 8 * settings.chains * (3 * stored + working + dense)


def _append(record: Record, results: list[Result], sweeps: int) -> Record:
    for chain, result in enumerate(results):
        values = result.chain.state.arrays() | result.sites
        broken = [name for name, value in values.items() if not np.isfinite(value).all()]
        if broken:
            raise SamplingError(
                f"Chain {chain} reached values of {', '.join(broken)} that are not finite, after "
                f"{record.info.sweeps} sweeps. This happens when curves have no noise at all, "
                "or when priors given in the data's units do not suit them. Try fewer basis "
                "functions or eigenfunctions, or the default priors."
            )

    def grown(old: dict[str, np.ndarray], new: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {k: np.concatenate([old[k], v], axis=1) for k, v in new.items()} if old else new

    sites = stack([result.sites for result in results])
    if sites["z"][0, 0].size > thresholds.MOST_STORED // thresholds.FEWEST_DRAWS:
        sites |= {name: sites[name].astype(np.float32) for name in sites.keys() & set(BY_CURVE)}
    return Record(
        sites=grown(record.sites, sites),
        stats=grown(record.stats, stack([result.stats for result in results])),
        state=pack([result.chain for result in results]),
        info=replace(record.info, jobs=record.info.jobs + 1, sweeps=record.info.sweeps + sweeps),
    )


@dataclass
class Run:
    """One fit in progress.

    Attributes:
        check: judges a record, each time its draws have grown by a third.
        record: the latest, or None until warm-up ends. Give one to go on from it.
        earlier: the settings that an earlier release's warm-up had chosen, if this resumes one.
        on_progress: told of each new record.
    """

    target: Target
    settings: Settings
    check: Callable[[Record], Judgement]
    record: Record | None = None
    earlier: dict[str, Any] = field(default_factory=dict)
    on_progress: Callable[[Record], None] = lambda record: None

    def task(self) -> Task[Record]:
        """Warm up unless there is a record, then sample until a reason to stop."""
        kernel, settings = kernel_for(self.settings), replace(self.settings, **self.earlier)
        if self.record is None:
            chains, facts = yield from _WARM_UPS[settings.sampler](self.target, settings)
            budget = max(default_budget(chains, self.target) // kernel.cost, 500)
            known: dict[str, Any] = asdict(settings) | facts
            known["max_sweeps"] = settings.max_sweeps or budget
            info = RunInfo(
                **known,
                thin=kernel.sweeps_per_round,
                next_check=thresholds.FIRST_CHECK,
                warmed_again=bool(self.earlier),
                best_mode_ends=settings.sampler == "gibbs" and settings.tempering is None,
                # A budget that the user chose is spent in full.
                patience=settings.max_sweeps or budget // thresholds.PATIENCE,
            )
            self._keep(Record({}, {}, pack(chains), info))
        assert self.record is not None
        target = self.target.shrunk(vars(self.record.info))
        while True:
            record, reason = review(self.record, self.check, target)
            if reason:
                return record.with_info(stopped=reason)
            rounds, calls = -(-record.info.thin // kernel.sweeps_per_round), []
            for chain in range(len(record.state["sigma2"])):
                rng = chain_rng(settings.seed, chain, record.info.jobs + 1)
                calls.append(advance(kernel, rng, unpack(record, chain), target, rounds))
            sweeps = CHUNK * rounds * kernel.sweeps_per_round
            self._keep(_append(record, (yield from together(calls)), sweeps))

    def _keep(self, record: Record) -> None:
        self.record = record
        self.on_progress(record)
