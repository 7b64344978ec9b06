"""When a run stops, and what changes if it goes on: thinning, tuning, and restarts of chains."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cafmmm.sampling import thresholds
from cafmmm.sampling.hamiltonian.adaptation import revise
from cafmmm.sampling.runtime.record import Record, Stop
from cafmmm.sampling.runtime.tasks import CHUNK, Chain, pack, unpack
from cafmmm.sampling.target import Target


class Judgement(NamedTuple):
    """How well chains have mixed: those of the best mode, if a steered run has several."""

    converged: bool
    min_ess: float
    modes: tuple[tuple[int, ...], ...] = ()  # the chains of each, best first, if there are several


def default_budget(chains: list[Chain], target: Target) -> int:
    """Sweeps per chain, in inverse proportion to the work that a sweep takes."""
    (K, _, P), (M, N) = chains[0].state.W.shape, chains[0].state.chi.shape
    work = N * (K + 1) * (M + 2) * (M + P) * (1 if target.common_grid else 2)
    work += 40_000 + 2 * P**3  # what a sweep costs however few the curves
    if chains[0].tuning.get("n_steps"):
        steps = max(chains[0].tuning["n_steps"], thresholds.LONG_STEPS)
        work *= 1 + steps / thresholds.STEPS_IN_SWEEPS
    sweeps = round(thresholds.BUDGET / float(work), -3)
    return int(np.clip(sweeps, thresholds.FEWEST_SWEEPS, thresholds.MOST_SWEEPS))


def most_draws(n_memberships: int) -> int:
    """How many draws of a chain are stored before they are thinned."""
    room = thresholds.MOST_MEMBERSHIPS // n_memberships
    return int(np.clip(room, thresholds.FEWEST_DRAWS, thresholds.MOST_DRAWS))


def _revised(record: Record, target: Target) -> Record:
    """With each chain's tuning fitted to its own draws. Done ever more rarely, this is valid."""
    chains = []
    for chain in range(len(record.state["sigma2"])):
        sites, stats = ({k: v[chain] for k, v in d.items()} for d in (record.sites, record.stats))
        chains.append(revise(unpack(record, chain), sites, stats, target))
    return replace(record, state=pack(chains))


def _restarted(record: Record, moved: Sequence[int], sources: Sequence[int]) -> Record:
    """With some chains put where others stand. All draws so far then count as warm-up."""
    info, scores = record.info, record.stats["score"][:, record.n_draws // 2 :].mean(1)
    origin = np.arange(len(scores))
    origin[list(moved)] = np.resize(sources, len(moved))
    restart = {"chains": list(map(int, moved)), "behind": float((scores[origin] - scores).max())}
    info = replace(
        info,
        restarts=[*(info.restarts or []), restart],
        next_check=thresholds.FIRST_CHECK,
        patience=info.patience + info.sweeps,
    )
    return Record({}, {}, {name: array[origin] for name, array in record.state.items()}, info)


def _caught_up(record: Record) -> Record | None:
    """Restarted, if any chain is clearly behind the best, or was in the first half of its draws."""
    halves = np.array_split(record.stats["score"], 2, axis=1)
    early, late = (half.mean(1) for half in halves)
    # A draw's score grows noisier with the number of curves. Steps between draws leave drift out.
    error = np.sqrt(np.mean(np.diff(halves[1]) ** 2) / 2 / halves[1].shape[1])
    gap = thresholds.clear_gap(record.state["W"][0].size)
    bar = late.max() - max(gap, thresholds.BEHIND_ERRORS * error)
    if min(early.min(), late.min()) >= bar:
        return None
    order, ahead = np.argsort(-late).tolist(), int(np.sum(late >= bar))
    return _restarted(record, sorted(order[ahead:]), order[:ahead])


def review(
    record: Record, check: Callable[[Record], Judgement], target: Target
) -> tuple[Record, Stop | None]:
    """The record to go on from, and the reason to stop if there is one."""
    n, info = record.n_draws, record.info
    if info.draws is not None:
        done = n >= info.draws
        return (record.with_draws(slice(info.draws)), "draws") if done else (record, None)
    spent = info.sweeps >= info.max_sweeps
    if n < info.next_check and not spent:
        return record, None
    early = 2 * info.sweeps <= info.max_sweeps and len(info.restarts or []) < thresholds.RESTARTS
    if info.steered and early and (restarted := _caught_up(record)):
        return restarted, None
    judged = check(record)
    if early and judged.modes and len(judged.modes[0]) == 1 and sum(map(len, judged.modes)) > 2:
        # One chain cannot show that it has covered the best mode.
        spare = max(reversed(judged.modes[1:]), key=len)[-1]
        return _restarted(record, [spare], judged.modes[0]), None
    if judged.converged:
        return record, "best mode" if judged.modes else "converged"
    if spent:
        return record, "budget"
    most = most_draws(record.state["z"][0].size)
    ess_on_course = thresholds.HOPELESS_ESS * info.sweeps / info.max_sweeps
    if info.sweeps >= info.patience and judged.min_ess < ess_on_course:
        # A chain that joined the others late spoils the early draws alone.
        later = record.with_draws(slice(-max(n // (2 * CHUNK), 1) * CHUNK, None))
        if check(later).min_ess < ess_on_course:
            return record, "stuck"
        return later.with_info(next_check=min(n, most)), None
    if n < most:
        return record.with_info(next_check=min(n + n // 3, most)), None
    # The oldest fifth goes too, so warm-up stays a fixed share of a run however long it gets.
    record = record.with_draws(slice(n - 1 - 2 * (2 * n // 5 - 1), None, 2))
    return _revised(record.with_info(thin=2 * info.thin, next_check=2 * most // 3), target), None
