"""The one place where programs are compiled and placed, with the options of their device."""

import threading
from collections.abc import Callable
from contextlib import nullcontext
from contextvars import ContextVar
from functools import cache, lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Compiled, Lowered

from cafmmm.model.batched import stored
from cafmmm.sampling.runtime.cache import disk_cache
from cafmmm.sampling.runtime.devices import Device, cores, find_devices, if_present

# A context in which each program is built, so that a progress bar can say why it stands still.
while_compiling: ContextVar[Callable[[], Any]] = ContextVar("while_compiling", default=nullcontext)

# A sweep is hundreds of microsecond-sized operations, which run fastest in order on one thread.
# The older emitters also compile them in half the time. Options that XLA lacks are left out.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_parallel_codegen_split_count": cores(),  # each further part repeats LLVM's set-up
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": "cse_barrier_expander",  # it would undo `stored` before fusion
}
_GPU_OPTIONS: dict[str, Any] = {"xla_gpu_enable_triton_gemm": False}  # it fails on small products


@cache
def cpu_options() -> dict[str, Any]:
    """Those of the preferred compiler options that this XLA knows."""
    with jax.default_device(jax.local_devices(backend="cpu")[0]):
        probe = jax.jit(lambda value: stored(value + 1) * value).lower(1.0)

    def known(options: dict[str, Any]) -> bool:
        try:
            probe.compile(options)
        except jax.errors.JaxRuntimeError:
            return False
        return True

    if known(_CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if known({name: value})}


class Signature(NamedTuple):
    """All that decides a program.

    Attributes:
        function: hashable and traceable, from arrays to arrays.
        structure, leaves: the tree of its arguments, and the shape and type of each.
        devices: where it runs; just one, unless there are lanes.
        lanes: if given, it runs on a stack of so many sets of arguments, split among the devices.
    """

    function: Callable[..., Any]
    structure: Any
    leaves: tuple[tuple[tuple[int, ...], np.dtype], ...]
    devices: tuple[Device, ...]
    lanes: int | None = None

    @classmethod
    def of(
        cls,
        function: Callable[..., Any],
        arguments: tuple[Any, ...],
        devices: tuple[Device, ...],
        lanes: int | None = None,
    ) -> "Signature":
        """That of `function(*arguments)`."""
        arrays, structure = jax.tree.flatten(arguments)
        leaves = tuple((np.shape(a), np.result_type(getattr(a, "dtype", a))) for a in arrays)
        return cls(function, structure, leaves, devices, lanes)


def _sharding(devices: tuple[Device, ...]) -> Any:
    if len(devices) == 1:
        return jax.sharding.make_single_device_sharding(devices[0])
    return NamedSharding(Mesh(devices, ("lanes",)), PartitionSpec("lanes"))


def lower(signature: Signature) -> Lowered:
    """The program as XLA is given it, in float64."""
    function, structure, leaves, devices, lanes = signature
    sharding, lead = _sharding(devices), () if lanes is None else (lanes,)
    shapes = [jax.ShapeDtypeStruct(lead + shape, kind, sharding=sharding) for shape, kind in leaves]
    if lanes is not None:
        function = jax.vmap(function)
    if len(devices) > 1:  # Each device runs its own lanes, with no communication.
        spec = sharding.spec
        function = jax.shard_map(
            function, mesh=sharding.mesh, in_specs=spec, out_specs=spec, check_vma=False
        )
    with jax.enable_x64(True):
        return jax.jit(function).lower(*jax.tree.unflatten(structure, shapes))


def build(signature: Signature) -> Compiled:
    """The program, compiled with the options of its device or loaded from the cache."""
    options = cpu_options() if signature.devices[0].platform == "cpu" else _GPU_OPTIONS
    lowered = lower(signature)
    with jax.enable_x64(True), disk_cache():
        return lowered.compile(options)


@lru_cache(maxsize=32)
def _slot(signature: Signature) -> tuple[threading.Lock, list[Compiled]]:
    return threading.Lock(), []


def executable(signature: Signature) -> Compiled:
    """The compiled program. It is built once, however many threads ask for it at a time."""
    lock, built = _slot(signature)
    with lock:
        if not built:
            with while_compiling.get()():
                built.append(build(signature))
    return built[0]


def execute(program: Compiled, arguments: tuple[Any, ...]) -> Any:
    """What a program returns, as NumPy arrays."""
    with jax.enable_x64(True):  # the setting is per thread
        return jax.device_get(program(*arguments))


class Placement:
    """One device, for work on a finished fit.

    Args:
        device: as for `find_devices`. One that this machine lacks gives way to one that it has,
            so that a fit made on a GPU can be used anywhere.
    """

    def __init__(self, device: str | None) -> None:
        self._device = find_devices(if_present(device))[0]

    def put(self, arrays: Any) -> Any:
        """A tree of arrays copied to the device, for those that many calls share."""
        with jax.enable_x64(True):
            return jax.device_put(arrays, self._device)

    def run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """`function(*arguments)` as NumPy arrays. Caches keep it, so data must be arguments."""
        return execute(executable(Signature.of(function, arguments, (self._device,))), arguments)
