"""Where jobs run: in local processes, or on a Dask cluster."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from bayesfrag.errors import InputError, SimulationError, note
from bayesfrag.simulation.isolation import WorkerPool, run_remotely
from bayesfrag.simulation.job import Job, Outcome


@dataclass(frozen=True)
class Executor:
    """`slots()` is how many jobs can run at once just now."""

    submit: Callable[[Job], Future[Outcome]]
    slots: Callable[[], int]


@contextmanager
def local_executor(workers: int | None) -> Iterator[Executor]:
    if workers is not None and workers < 1:
        raise InputError("`workers` must be at least 1.")
    slots = workers or (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    pool, threads = WorkerPool(), ThreadPoolExecutor(slots)
    try:
        yield Executor(lambda job: threads.submit(pool.run, job), lambda: slots)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        pool.close()
        threads.shutdown()
        pool.close()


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
    with client:
        if not client.nthreads():
            note(f"The scheduler at {address} has no workers yet. Waiting for some.")
        submit = partial(client.get_executor(pure=False).submit, run_remotely)
        yield Executor(submit, lambda: max(1, sum(client.nthreads().values())))
