"""Which calls share a run of a vectorised program, and how many lanes that program has.

All lanes of a batch wait for the one with the most rounds, and for the longest trajectory.
"""

from collections.abc import Sequence

from cafmmm.sampling.runtime.tasks import Call
from cafmmm.sampling.thresholds import STEPS_IN_SWEEPS

_PATIENCE = 8  # rounds a draw, summed over calls, at a poor width; another must be compiled


def leapfrog_steps(call: Call) -> int:
    """Those of each of its rounds; 0 for a kernel that has no trajectory of a set length."""
    return int(call.chain.tuning.get("n_steps", 0))


def batches(calls: Sequence[Call], width: int) -> list[list[int]]:
    """The calls' indices, like with like. Unlike calls share a batch only where that is quicker.

    A call without a trajectory, as in annealing, never shares one with a call that has.
    """
    sizes = [
        (leapfrog_steps(call) > 0, int(call.control.rounds), STEPS_IN_SWEEPS + leapfrog_steps(call))
        for call in calls
    ]
    found: list[list[int]] = []
    kind, most_rounds, most_steps = None, 0, 0
    for index in sorted(range(len(calls)), key=sizes.__getitem__, reverse=True):
        travels, rounds, steps = sizes[index]
        added = most_rounds * max(steps - most_steps, 0)
        if travels != kind or len(found[-1]) == width or added > rounds * steps:
            found.append([])
            kind, most_rounds, most_steps = travels, rounds, 0
        found[-1].append(index)
        most_steps = max(most_steps, steps)
    return found


class Width:
    """The lanes of one program. They follow the number of calls, once that has stayed changed.

    Args:
        most: lanes. Narrower programs have a half, a quarter and so on, so that few are compiled.
        devices: among which the lanes are split evenly.
    """

    def __init__(self, most: int, devices: int) -> None:
        self._most, self._devices, self._lanes, self._waited = most, devices, 0, 0

    def for_calls(self, calls: Sequence[Call]) -> int:
        """The width at which to run these."""
        each = -(-self._most // self._devices)
        while each > 1 and -(-each // 2) * self._devices >= len(calls):
            each = -(-each // 2)
        ideal = each * self._devices
        if not self._lanes or self._waited >= _PATIENCE or ideal == self._lanes:
            self._lanes, self._waited = ideal, 0
        else:
            self._waited += max(int(call.control.rounds) for call in calls)
        return self._lanes
