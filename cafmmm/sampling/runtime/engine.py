"""Runs calls: on threads or vectorised, on one device or several."""

from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, TypeVar

import jax
import numpy as np

from cafmmm.errors import InputError
from cafmmm.sampling.padding import cropped, padded
from cafmmm.sampling.runtime.compilation import Signature, executable, execute
from cafmmm.sampling.runtime.devices import cores, find_devices, one_blas_thread
from cafmmm.sampling.runtime.tasks import Call, Kernel, Result, Task

T = TypeVar("T")

_NARROWER, _FEWEST_LANES = 4, 4  # a device; each width is another program to compile


@dataclass(frozen=True)
class Keyed:
    """A kernel as a function of a call's arrays, the first of which is a key's data."""

    kernel: Kernel

    def __call__(self, key: Any, *arguments: Any) -> Result:
        """Run one call."""
        return self.kernel(jax.random.wrap_key_data(key, impl="threefry2x32"), *arguments)


class Engine:
    """Runs tasks to their end.

    Args:
        device: see `find_devices`.
        vectorize: stack calls into one program, spread over the devices. By default on all but a
            CPU, where each call gets a thread instead.
        lanes: the most calls in a vectorised program. Fewer are padded, to save compiling another.
    """

    def __init__(self, device: str | None, vectorize: bool | None, lanes: int) -> None:
        if vectorize not in (None, True, False):
            raise InputError(f"vectorize must be None, True or False, not {vectorize!r}.")
        self._devices = tuple(find_devices(device)[:lanes])
        if vectorize is None:
            vectorize = self._devices[0].platform != "cpu"
        self._vectorize, self._lanes = vectorize, -(-lanes // len(self._devices))

    def run(self, task: Task[T], count: Callable[[int], None] = lambda sweeps: None) -> T:
        """What `task` returns once all its calls have run; `count` hears of each batch."""
        pool = ThreadPoolExecutor(max(cores(), len(self._devices)))
        try:
            with jax.enable_x64(True), one_blas_thread():
                calls = next(task)
                while True:
                    results = self._run_calls(calls, pool)
                    count(sum(call.sweeps for call in calls))
                    calls = task.send(results)
        except StopIteration as finished:
            return finished.value
        finally:
            pool.shutdown(cancel_futures=True)

    def _signature(self, call: Call, index: int = 0) -> Signature:
        """That of the program which runs a call, the `index`th of its batch, but for its lanes."""
        devices = self._devices if self._vectorize else (self._devices[index % len(self._devices)],)
        return Signature.of(Keyed(call.kernel), call[1:], devices)

    def _run_calls(self, calls: list[Call], pool: ThreadPoolExecutor) -> list[Result]:
        filled = list(map(padded, calls))
        results = self._in_lanes(filled) if self._vectorize else self._on_threads(filled, pool)
        return list(map(cropped, results, calls))

    def _on_threads(self, calls: list[Call], pool: ThreadPoolExecutor) -> list[Result]:
        programs = [executable(self._signature(call, index)) for index, call in enumerate(calls)]
        return list(pool.map(execute, programs, (call[1:] for call in calls)))

    def _in_lanes(self, calls: list[Call]) -> list[Result]:
        groups = defaultdict(list)
        results: dict[int, Result] = {}
        for index, call in enumerate(calls):
            groups[self._signature(call)].append(index)
        for signature, members in groups.items():
            lanes = width(len(members), self._lanes, len(self._devices))
            members.sort(key=lambda index: calls[index].sweeps)  # All lanes wait for the slowest.
            for batch in (members[i : i + lanes] for i in range(0, len(members), lanes)):
                done = run_batch(signature._replace(lanes=lanes), [calls[i] for i in batch])
                results.update(zip(batch, done, strict=True))
        return [results[index] for index in range(len(calls))]


def width(n_calls: int, most: int, devices: int) -> int:
    """The lanes for so many calls, with at `most` so many on each device."""
    while (fewer := -(-most // _NARROWER)) >= max(n_calls / devices, _FEWEST_LANES):
        most = fewer
    return most * devices


def run_batch(signature: Signature, batch: list[Call]) -> list[Result]:
    """The results of calls that are stacked into one run of a vectorised program."""
    lanes = [batch[lane % len(batch)][1:] for lane in range(signature.lanes or 0)]
    stacked = jax.tree.map(lambda *arrays: np.stack(arrays), *lanes)
    output = execute(executable(signature), stacked)
    return [jax.tree.map(itemgetter(lane), output) for lane in range(len(batch))]
