"""Which calls share a run of a vectorised program, and how many lanes that program has.

All lanes of a batch wait for the one with the most rounds, and for the longest trajectory.
"""

from collections.abc import Iterator, Sequence

from cafmmm.sampling.runtime.tasks import Call

_PATIENCE = 8  # rounds a draw, summed over calls, at a poor width; another must be compiled


def leapfrog_steps(call: Call) -> int:
    """Those of each of its rounds; 0 for a kernel that has no trajectory of a set length."""
    return int(call.chain.tuning.get("n_steps", 0))


def batches(calls: Sequence[Call], width: int) -> Iterator[list[int]]:
    """The calls' indices, like with like. Annealing has no trajectory, and so runs apart."""
    sizes = [(int(call.control.rounds), leapfrog_steps(call)) for call in calls]
    order = sorted(range(len(calls)), key=sizes.__getitem__, reverse=True)
    for travels in (True, False):
        alike = [index for index in order if bool(sizes[index][1]) == travels]
        yield from (alike[first : first + width] for first in range(0, len(alike), width))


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
