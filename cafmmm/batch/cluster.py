"""Running groups of jobs on Dask, which does the scheduling and reruns what a lost worker held."""

import logging
import uuid
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import cafmmm
from cafmmm.batch.cards import worker_environments
from cafmmm.batch.jobs import Job, halves
from cafmmm.batch.worker import Outcome, failure, run_group
from cafmmm.errors import InputError

LOOPBACK = "127.0.0.1"
_LOST = (
    "Workers kept dying while they ran this job. They may have run out of memory or of wall time: "
    "give them more, or use fewer workers, and run the batch again."
)


def local_cluster(workers: int, devices: Collection[str | None]) -> Any:
    """Worker processes with one task at a time and their own cards, with every port on loopback."""
    import distributed

    class Nanny(distributed.Nanny):
        async def kill(self, *arguments: Any, **options: Any) -> None:
            # Dask gives a killed process a second to go. A busy machine must not fail the batch.
            with suppress(TimeoutError):
                await super().kill(*arguments, **options)

    private = {"host": LOOPBACK, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    # Dask cannot spill JAX's memory, so a limit would only pause a worker for ever.
    options = private | {"nthreads": 1, "memory_limit": 0, "silence_logs": logging.WARNING}
    return distributed.SpecCluster(
        scheduler={"cls": distributed.Scheduler, "options": private | {"port": 0}},
        workers={
            index: {"cls": Nanny, "options": options | {"env": environment}}
            for index, environment in enumerate(worker_environments(workers, devices))
        },
        silence_logs=logging.WARNING,
    )


@contextmanager
def connect(
    workers: int | None, scheduler: str | None, devices: Collection[str | None] = (None,)
) -> Iterator[Any]:
    """A client of a new local cluster for jobs on `devices`, or of the scheduler at an address."""
    try:
        import dask
        import distributed
    except ImportError as error:
        raise InputError(
            "Workers and schedulers need Dask. Install it with: pip install 'cafmmm[dask]'"
        ) from error
    with ExitStack() as stack:
        if workers:  # Dask would give up a lost worker whose successor takes 15 s to start.
            stack.enter_context(dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}))
        target = stack.enter_context(local_cluster(workers, devices)) if workers else scheduler
        try:
            client = distributed.Client(target, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {target}: {error}. Give the address that "
                "`dask scheduler` prints, such as tcp://HOST:8786."
            ) from error
        yield stack.enter_context(client)


def submit(client: Any, function: Callable[..., Any], *arguments: Any, priority: int = 0) -> Any:
    """The future of a call on a worker that has this release."""
    # Dask learns how long tasks take by the start of their key, and scales a cluster by that.
    key = f"{function.__name__}-{uuid.uuid4()}"
    return client.submit(
        _on_worker, cafmmm.__version__, function, *arguments, key=key, priority=priority
    )


def run_on(
    client: Any, groups: list[list[Job]], keep_fits: bool, alone: bool = False
) -> Generator[Outcome, None, None]:
    """The outcome of each job, as it finishes. `alone` marks a later try of one group."""
    import distributed

    given_up = []
    waiting = {
        submit(client, run_group, jobs, keep_fits, priority=-position): jobs
        for position, jobs in enumerate(groups)
    }
    try:
        for future in distributed.as_completed(list(waiting), loop=client.loop):
            jobs, outcomes = waiting.pop(future), []
            try:
                outcomes = future.result()
            except distributed.KilledWorker:
                given_up.append(jobs)
            except Exception as error:
                outcomes = [Outcome(job.key, failure(error)) for job in jobs]
            future.release()  # Or the workers would hold every fit until the end.
            yield from outcomes
    finally:
        if waiting:
            client.cancel(list(waiting))
    # Dask blames the death of a worker on all that it held, so each of those is tried again alone.
    for jobs in given_up:
        if alone and len(jobs) == 1:
            yield Outcome(jobs[0].key, failure(InputError(_LOST)))
        else:  # The system ends a process that asks for more memory than there is, so halve.
            for part in halves(jobs) if alone else [jobs]:
                yield from run_on(client, [part], keep_fits, alone=True)


def _on_worker(version: str, function: Callable[..., Any], *arguments: Any) -> Any:
    if version != cafmmm.__version__:
        raise InputError(
            f"A worker has cafmmm {cafmmm.__version__}, not {version}. Install one release on all."
        )
    return function(*arguments)
