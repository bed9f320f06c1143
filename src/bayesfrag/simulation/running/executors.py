"""Where jobs run: in local processes, or on a Dask cluster."""

import os
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from bayesfrag.errors import InputError, SimulationError, note
from bayesfrag.simulation.job import Job, Outcome
from bayesfrag.simulation.running.isolation import WorkerPool, run_remotely, stop_remotely
from bayesfrag.simulation.storing.versions import opensees_version

RESUME = "Finished runs are kept: run again to resume."
_GRACE = 30  # seconds for lost workers to be restarted


@dataclass(frozen=True)
class Executor:
    """`slots()` is how many jobs can run at once just now. `check()` raises if none ever will again.

    `versions()` gives those of OpenSeesPy on the workers that are there now.
    """

    submit: Callable[[Job], Future[Outcome]]
    slots: Callable[[], int]
    check: Callable[[], None] = lambda: None
    versions: Callable[[], set[str]] = lambda: {opensees_version()}


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_executor(workers: int | None) -> Iterator[Executor]:
    if workers is not None and workers < 1:
        raise InputError("`workers` must be at least 1.")
    slots = workers or cores()
    pool, threads = WorkerPool(), ThreadPoolExecutor(slots)
    try:
        yield Executor(lambda job: threads.submit(pool.run, job), lambda: slots)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        pool.close()
        threads.shutdown()


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. Install the package 'distributed', here and on the workers."
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SimulationError(
            f"No Dask scheduler answers at {address} ({error}). Check the address."
        ) from None
    campaign, last_seen, missed = uuid.uuid4().hex, None, False

    def slots() -> int:
        nonlocal last_seen, missed
        try:
            threads = sum(client.nthreads().values())
        except (OSError, AttributeError, RuntimeError):  # the last two come from a client that has closed
            raise SimulationError(f"The scheduler at {address} was lost. {RESUME}") from None
        if threads:
            last_seen, missed = time.monotonic(), False
        return threads

    def check() -> None:
        nonlocal missed
        if slots() or last_seen is None:
            return
        if time.monotonic() - last_seen > _GRACE:
            raise SimulationError(f"Every worker of the scheduler at {address} was lost. {RESUME}")
        if not missed:
            note(f"Every worker of the scheduler at {address} was lost. Waiting {_GRACE} s for others.")
        missed = True

    def versions() -> set[str]:
        return set(client.run(opensees_version, on_error="ignore").values())

    with client:
        if not slots():
            note(f"The scheduler at {address} has no workers yet. Waiting for some.")
        remote = client.get_executor(pure=False)
        try:
            yield Executor(
                lambda job: remote.submit(run_remotely, campaign, job),
                lambda: max(1, slots()),
                check,
                versions,
            )
        finally:
            # Cancelling only forgets the jobs. Those under way go on until their processes are stopped.
            with suppress(Exception):
                remote.shutdown(wait=False)
            with suppress(Exception):
                client.run(stop_remotely, campaign, on_error="ignore", callback_timeout=10)
