"""When a run stops, and what changes if it goes on: thinning and tuning."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cafmmm.sampling import thresholds
from cafmmm.sampling.hamiltonian.adaptation import revise
from cafmmm.sampling.runtime.record import Record, Stop
from cafmmm.sampling.runtime.tasks import Chain, pack, unpack
from cafmmm.sampling.target import Target


class Judgement(NamedTuple):
    """How well chains have mixed: those of the best mode alone, where it may end the run."""

    converged: bool
    min_ess: float
    several_modes: bool = False


def default_budget(chains: list[Chain], target: Target) -> int:
    """Sweeps per chain, in inverse proportion to the work that a sweep takes."""
    (K, _, P), (M, N) = chains[0].state.W.shape, chains[0].state.chi.shape
    work = N * (K + 1) * (M + 2) * (M + P) * (1 if target.common_grid else 2)
    work += 40_000 + 2 * P**3  # what a sweep costs however few the curves
    if chains[0].state.pooled:
        work = 500_000 + 50 * N * K * P + chains[0].state.W.size ** 3 // 4
    if chains[0].tuning.get("n_steps"):
        steps = max(chains[0].tuning["n_steps"], thresholds.LONG_STEPS)
        work *= 1 + steps / thresholds.STEPS_IN_SWEEPS
    sweeps = round(thresholds.BUDGET / float(work), -3)
    return int(np.clip(sweeps, thresholds.FEWEST_SWEEPS, thresholds.MOST_SWEEPS))


def most_draws(size: int) -> int:
    """How many of a chain's draws, of so many numbers each, are stored before they are thinned."""
    room = thresholds.MOST_STORED // size
    return int(np.clip(room, thresholds.FEWEST_DRAWS, thresholds.MOST_DRAWS))


def _revised(record: Record, target: Target) -> Record:
    """With each chain's tuning fitted to its own draws. Done ever more rarely, this is valid."""
    chains = []
    for chain in range(len(record.state["sigma2"])):
        sites, stats = ({k: v[chain] for k, v in d.items()} for d in (record.sites, record.stats))
        chains.append(revise(unpack(record, chain), sites, stats, target))
    return replace(record, state=pack(chains))


def review(
    record: Record, check: Callable[[Record], Judgement], target: Target
) -> tuple[Record, Stop | None]:
    """The record to go on from, and the reason to stop if there is one."""
    n, info = record.n_draws, record.info
    if info.draws is not None:
        done = n >= info.draws
        return (record.with_draws(np.s_[:, : info.draws]), "draws") if done else (record, None)
    spent = info.sweeps >= info.max_sweeps
    if n < info.next_check and not spent:
        return record, None
    judged = check(record)
    if judged.converged:
        return record, "best mode" if judged.several_modes else "converged"
    if spent:
        return record, "budget"
    most = most_draws(sum(draws[0, 0].size for draws in record.sites.values()))
    ess_on_course = thresholds.HOPELESS_ESS * info.sweeps / info.max_sweeps
    if info.sweeps >= info.patience and judged.min_ess < ess_on_course:
        return record, "stuck"
    if n < most:
        return record.with_info(next_check=min(n + n // 3, most)), None
    # The oldest fifth goes too, so warm-up stays a fixed share of a run however long it gets.
    record = record.with_draws(np.s_[:, n - 1 - 2 * (2 * n // 5 - 1) :: 2])
    return _revised(record.with_info(thin=2 * info.thin, next_check=2 * most // 3), target), None
