"""The unit of compiled work, and the way that host code asks for it.

Searching and sampling are written as tasks: generators that yield a list of calls and are sent the
results. An `Engine` runs the calls of many tasks together, on threads or as one vectorised program,
so the logic of a chain is written once and does not depend on how it is run.
"""

from collections.abc import Generator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from cafmmm.model.inputs import Array, Scalar
from cafmmm.model.state import INDIVIDUAL, PARAMETERS, State
from cafmmm.sampling.runtime.record import Record
from cafmmm.sampling.target import Stats, Target, Tuning

T = TypeVar("T")

CHUNK = 25  # draws per call
_TUNING = "tuning_"


class Control(NamedTuple):
    """Settings of one call. They are arrays, so one compiled program serves search and sampling."""

    rounds: Array | int  # rounds of the kernel per draw
    floor: Scalar = np.float64(0.0)  # sigma² is held above this, which anneals; 0 when sampling
    cooling: Scalar = np.float64(1.0)  # factor on the floor per sweep


class Chain(NamedTuple):
    """Where a chain stands."""

    state: State
    tuning: Tuning


class Result(NamedTuple):
    """What a call returns; `sites` and `stats` lead with CHUNK draws."""

    chain: Chain
    sites: dict[str, Array]
    stats: Stats


class Kernel(Protocol):
    """A hashable, traceable function that advances one chain by CHUNK draws.

    One with `allows_padding` is given its calls `padded`.
    """

    @property
    def sweeps_per_round(self) -> int:
        """How many sweeps a round counts for."""

    @property
    def cost(self) -> int:
        """The work of a sweep next to the default sampler's, which scales the default budget."""

    def __call__(self, key: Array, chain: Chain, target: Target, control: Control) -> Result:
        """Run one call."""


class Call(NamedTuple):
    """One call of a kernel."""

    kernel: Kernel
    key: np.ndarray  # (2,) uint32
    chain: Chain
    target: Target
    control: Control

    @property
    def sweeps(self) -> int:
        """How many sweeps it runs."""
        return CHUNK * int(self.control.rounds) * self.kernel.sweeps_per_round


Task = Generator[list[Call], list[Result], T]


def new_key(rng: np.random.Generator) -> np.ndarray:
    """A JAX key's data, drawn on the host so that it compiles nothing."""
    return rng.integers(2**32, size=2, dtype=np.uint32)


def advance(
    kernel: Kernel, rng: np.random.Generator, chain: Chain, target: Target, rounds: int, *floor: Any
) -> Task[Result]:
    """One call of `kernel`. `floor` is the rest of its `Control`."""
    call = Call(kernel, new_key(rng), chain, target, Control(np.asarray(rounds), *floor))
    return (yield [call])[0]


def stack(rows: Sequence[Mapping[str, Array]]) -> dict[str, np.ndarray]:
    """Arrays that lead with (chain,), from those of each chain."""
    return {name: np.stack([row[name] for row in rows]) for name in rows[0]}


def pack(chains: list[Chain]) -> dict[str, np.ndarray]:
    """The `state` of a record."""
    return stack([c.state.arrays() | {_TUNING + k: v for k, v in c.tuning.items()} for c in chains])


def unpack(record: Record, chain: int) -> Chain:
    """Where one chain of a record stands."""
    own = {name: array[chain] for name, array in record.state.items()}
    tuning = {k.removeprefix(_TUNING): v for k, v in own.items() if k.startswith(_TUNING)}
    return Chain(State(**{k: v for k, v in own.items() if not k.startswith(_TUNING)}), tuning)


def stored_sites(states: State) -> dict[str, Any]:
    """What a record keeps of stacked states, with the curves or subjects after the draws."""
    kept = {name: a for name, a in states.arrays().items() if PARAMETERS[name].stored}
    return {name: a.swapaxes(1, -1) if name in INDIVIDUAL else a for name, a in kept.items()}


def result_of(states: State, tuning: Tuning, stats: Stats) -> Result:
    """From CHUNK stacked states: the last one whole, and the `stored_sites` of each."""
    last = State(**{name: value[-1] for name, value in states.arrays().items()})
    return Result(Chain(last, tuning), stored_sites(states), stats)


def together(tasks: Sequence[Task[T]]) -> Task[list[T]]:
    """Run tasks side by side, yielding the calls of all that are unfinished at once."""
    values: list[Any] = [None] * len(tasks)
    replies: dict[int, Any] = dict.fromkeys(range(len(tasks)))
    while True:
        asked = {}
        for index, reply in replies.items():
            try:
                asked[index] = tasks[index].send(reply)
            except StopIteration as finished:
                values[index] = finished.value
        if not asked:
            return values
        results = iter((yield [call for calls in asked.values() for call in calls]))
        replies = {index: [next(results) for _ in calls] for index, calls in asked.items()}
