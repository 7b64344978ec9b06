"""The devices that programs run on, and this process's share of the machine."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache
from typing import Any

import jax
from threadpoolctl import threadpool_limits

from cafmmm.errors import InputError

Device = Any  # jax.Device

_first_process = cache(os.getpid)  # that in which JAX's threads were started


def find_devices(device: str | None) -> list[Device]:
    """All devices of a platform ("cpu", "gpu"), one of them ("gpu:1"), or JAX's default ones."""
    _refuse_fork()
    if device is None:
        return jax.local_devices()
    platform, _, index = str(device).partition(":")
    if platform not in ("cpu", "gpu", "cuda") or not (index == "" or index.isdecimal()):
        raise InputError(f"device must be 'cpu', 'gpu' or one such as 'gpu:1', not {device!r}.")
    try:
        devices = jax.local_devices(backend=platform)
    except RuntimeError:
        raise InputError(
            f"JAX finds no {platform} device here. Use device='cpu', or on a machine with an "
            "NVIDIA GPU install cafmmm with its `cuda` extra."
        ) from None
    if index and int(index) >= len(devices):
        raise InputError(f"There is no {device}: the last is {platform}:{len(devices) - 1}.")
    return [devices[int(index)]] if index else devices


def if_present(device: str | None) -> str | None:
    """The device that a fit was made on, or what this machine has that is most like it."""
    _refuse_fork()
    for candidate in (device, str(device).partition(":")[0]):
        try:
            find_devices(candidate)
        except InputError:
            continue
        return candidate
    return None


def _refuse_fork() -> None:
    """A forked process has none of JAX's threads, and would wait for them for ever."""
    if _first_process() != os.getpid():
        raise InputError(
            "This process was forked from one that had already used JAX, which cannot run after a "
            "fork. Start processes with multiprocessing.get_context('spawn'), or use "
            "Model.fit_many or run_batch(workers=N)."
        )


def free_bytes(device: Device) -> int | None:
    """The memory that JAX can still use on a device; None for a CPU, which does not say."""
    stats = device.memory_stats() or {}
    return stats["bytes_limit"] - stats.get("bytes_in_use", 0) if "bytes_limit" in stats else None


def cores() -> int:
    """How many cores this process may use."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return count or 1


class ProcessSetting:
    """A context that changes the whole process, for threads that may overlap in it.

    The first to begin enters `context()`, and the last to end leaves it.
    """

    def __init__(self, context: Callable[[], AbstractContextManager[Any]]) -> None:
        self._context, self._entered, self._users = context, ExitStack(), 0
        self._turn = threading.Lock()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._turn:
            if not self._users:
                self._entered.enter_context(self._context())
            self._users += 1
        try:
            yield
        finally:
            with self._turn:
                self._users -= 1
                if not self._users:
                    self._entered.close()


# BLAS's own threads would only fight the chains' for the cores.
one_blas_thread = ProcessSetting(lambda: threadpool_limits(1, "blas"))
