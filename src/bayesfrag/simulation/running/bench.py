"""A model with the workers that run it and the store that remembers what they found."""

import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import ExitStack, contextmanager
from functools import cached_property

from bayesfrag.data.flags import FAILED, OK
from bayesfrag.errors import InputError, SimulationError, count
from bayesfrag.files.paths import PathLike
from bayesfrag.simulation.job import Inspection, Job, Outcome, Parameters, Push, Shaking, Vibration
from bayesfrag.simulation.model_files import ModelFiles
from bayesfrag.simulation.running.executors import RESUME, Executor, dask_executor, local_executor
from bayesfrag.simulation.storing.store import RunStore
from bayesfrag.simulation.storing.versions import ANALYSIS_VERSION, opensees_version

# With no success yet, this many failures mean that the model is at fault, not the records.
PATIENCE = 6


class Bench:
    """Workers start only when there is work that the store does not hold."""

    def __init__(
        self, model: ModelFiles, store: PathLike, time_limit: float, where: str | int | None, stack: ExitStack
    ) -> None:
        self.model, self.store, self.time_limit = model, RunStore(store, self._opensees), time_limit
        self._where, self._stack = where, stack
        self._inspections: dict[str, Outcome] = {}

    @cached_property
    def executor(self) -> Executor:
        where = self._where
        return self._stack.enter_context(
            dask_executor(where) if isinstance(where, str) else local_executor(where)
        )

    def job(self, parameters: Parameters, task: Shaking | Inspection | Vibration | Push) -> Job:
        refinement = task.refinement if isinstance(task, Shaking) else 1
        return Job(self.model, parameters, task, refinement * self.time_limit)

    def finished(self, running: dict[Future[Outcome], Job]) -> Iterator[tuple[Future[Outcome], Outcome]]:
        """Waits a little, and stores and yields what has finished, taking it out of `running`."""
        done = wait(running, timeout=2, return_when=FIRST_COMPLETED).done
        if not done:
            self.executor.check()
        for future in done:
            outcome = _result(future)
            if outcome.status != FAILED and outcome.analysis_version != ANALYSIS_VERSION:
                raise SimulationError(
                    f"A worker has another version of bayesfrag. Install this one. {RESUME}"
                )
            self.store.put(running.pop(future), outcome)
            yield future, outcome

    def do(self, jobs: Sequence[Job]) -> list[Outcome]:
        outcomes = [self.store.get(job) for job in jobs]
        places = {self.executor.submit(job): i for i, job in enumerate(jobs) if outcomes[i] is None}
        running = {future: jobs[place] for future, place in places.items()}
        while running:
            for future, outcome in self.finished(running):
                outcomes[places[future]] = outcome
        return list(filter(None, outcomes))

    def inspect(self, variants: Sequence[Parameters]) -> list[Outcome]:
        """The model as built with each of these sets of parameters."""
        keys = [repr(sorted(parameters.items())) for parameters in variants]
        new = {key: given for key, given in zip(keys, variants, strict=True) if key not in self._inspections}
        found = self.do([self.job(parameters, Inspection()) for parameters in new.values()])
        self._inspections |= zip(new, found, strict=True)
        return [self._inspections[key] for key in keys]

    def standing(self, rounds: Sequence[Sequence[Parameters]]) -> list[tuple[Parameters, Outcome]]:
        """The variants that can be built, from the first of these rounds that has any."""
        failures: list[Outcome] = []
        for variants in rounds:
            found = list(zip(variants, self.inspect(variants), strict=True))
            if sound := [pair for pair in found if pair[1].status == OK]:
                return sound
            failures += [outcome for _, outcome in found]
            if len(failures) >= PATIENCE:
                break
        tried = f" in all {count(len(failures), 'variant')} tried" * (len(failures) > 1)
        raise InputError(f"{self.model.main} failed{tried}: {failures[-1].message}.")

    def stored(self, job: Job) -> Outcome | None:
        """A finished run, of this version or of an earlier one that would have found the same."""
        return self.store.get(job) or self.store.take_over(job, lambda: self.inspect([job.parameters])[0])

    def _opensees(self) -> set[str]:
        if not isinstance(self._where, str):
            return {opensees_version()}
        try:
            return self.executor.versions()
        except SimulationError:  # which is raised again if anything has to be run
            return set()


@contextmanager
def open_bench(
    model: PathLike,
    files: Sequence[PathLike],
    store: PathLike | None,
    time_limit: float,
    workers: int | None,
    scheduler: str | None,
) -> Iterator[Bench]:
    if not time_limit > 0:
        raise InputError("`time_limit` must be a positive number of seconds.")
    with ExitStack() as stack:
        model_files = ModelFiles.gather(model, files)
        folder = store or stack.enter_context(tempfile.TemporaryDirectory(prefix="bayesfrag-"))
        yield Bench(model_files, folder, time_limit, scheduler or workers, stack)


def _result(future: Future[Outcome]) -> Outcome:
    try:
        return future.result()
    except (CancelledError, OSError) as error:
        raise SimulationError(f"The workers were lost ({error!r}). {RESUME}") from None
    except Exception as error:  # Dask gives up on a task whose workers keep dying
        return Outcome(FAILED, f"{type(error).__name__}: {error}")
