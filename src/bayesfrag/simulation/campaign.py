"""Running a plan: resuming, surviving failed runs, and stopping early when nothing works."""

import tempfile
from collections import deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import ExitStack

import xarray as xr

from bayesfrag.data.responses import COLLAPSED, FAILED, NONCONVERGED, OK
from bayesfrag.errors import InputError, SimulationError, count, note
from bayesfrag.files import PathLike
from bayesfrag.motions.intensity import BASIC_MEASURES, IntensityMeasure
from bayesfrag.progress import progress_bar
from bayesfrag.simulation.collect import collect
from bayesfrag.simulation.executors import Executor, dask_executor, local_executor
from bayesfrag.simulation.job import Job, ModelFiles, Outcome
from bayesfrag.simulation.plan import Plan, Run
from bayesfrag.simulation.store import RunStore

# With no success yet, this many failures mean that the model is at fault, not the records.
_PATIENCE = 6


def simulate(
    model: PathLike,
    plan: Plan,
    *,
    store: PathLike | None = None,
    files: Sequence[PathLike] = (),
    measures: Sequence[str] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    time_limit: float = 3600.0,
    progressbar: bool = True,
) -> xr.Dataset:
    """Run a plan on an OpenSeesPy model file, and return the responses.

    store: a folder that keeps each run as it finishes, so that calling again runs only what is new.
    files: data files that the model reads, relative to it.
    measures: intensity measures to store beside the plan's, PGA, PGV, Arias and D5_95.
    workers: local processes; by default one for each core. `scheduler` is a Dask address instead.
    time_limit: seconds of wall time for one run.

    A run that raises, crashes or hangs gets the status "failed" and a message; it is never a collapse.
    The result can be fitted as it is. To choose what becomes of non-converged runs, or to take per-run
    capacities or another intensity measure from it, pass it through `read_responses` first.
    """
    if not time_limit > 0:
        raise InputError("`time_limit` must be a positive number of seconds.")
    named = [*map(IntensityMeasure.named, [plan.im, *measures]), *BASIC_MEASURES]
    with ExitStack() as stack:
        model_files = ModelFiles.gather(model, files)
        folder = store or stack.enter_context(tempfile.TemporaryDirectory(prefix="bayesfrag-"))
        campaign = _Campaign(model_files, plan.series(), RunStore(folder), time_limit)
        if campaign.waiting:
            executor = stack.enter_context(dask_executor(scheduler) if scheduler else local_executor(workers))
            campaign.run(executor, progressbar)
    runs = [
        pair
        for group, done in zip(campaign.series, campaign.outcomes, strict=True)
        for pair in zip(group, done, strict=True)
    ]
    return collect(runs, plan, list(dict.fromkeys(named)), model_files)


class _Campaign:
    def __init__(
        self, model: ModelFiles, series: list[list[Run]], store: RunStore, time_limit: float
    ) -> None:
        self.model, self.series, self.store, self.time_limit = model, series, store, time_limit
        self.outcomes: list[list[Outcome]] = [[] for _ in series]
        # Long records go first, so that no worker is left finishing one while the others stand idle.
        order = sorted(range(len(series)), key=lambda index: -series[index][0].record.time[-1])
        self.waiting = deque(filter(self._advance, order))
        if finished := sum(map(len, self.outcomes)):
            note(f"Reusing {count(finished, 'finished run')} from {store.folder}.")

    def _next_job(self, index: int) -> Job:
        run = self.series[index][len(self.outcomes[index])]
        return Job(
            self.model,
            run.parameters,
            run.record.acceleration.tobytes(),
            run.record.dt,
            run.scale,
            self.time_limit,
        )

    def _advance(self, index: int) -> bool:
        """Fill in what is already known of a series. True if it still has a run to make."""
        done = self.outcomes[index]
        while len(done) < len(self.series[index]):
            if done and done[-1].status == COLLAPSED:
                done.append(
                    Outcome(COLLAPSED, "not run: collapsed at a lower level", properties=done[-1].properties)
                )
            elif stored := self.store.get(self._next_job(index).key()):
                done.append(stored)
            else:
                return True
        return False

    def run(self, executor: Executor, progressbar: bool) -> None:
        running: dict[Future[Outcome], tuple[int, str]] = {}
        finished = sum(map(len, self.outcomes))
        with progress_bar("Analyses", sum(map(len, self.series)), finished, show=progressbar) as advance:
            while self.waiting or running:
                # Jobs carry their records, so only a few are made ahead of the workers.
                ahead = 2 * executor.slots()
                while self.waiting and len(running) < ahead:
                    job = self._next_job(index := self.waiting.popleft())
                    running[executor.submit(job)] = index, job.key()
                for future in wait(running, timeout=10, return_when=FIRST_COMPLETED).done:
                    index, key = running.pop(future)
                    outcome = _result(future)
                    self.store.put(key, outcome)
                    before = len(self.outcomes[index])
                    self.outcomes[index].append(outcome)
                    if self._advance(index):
                        self.waiting.appendleft(index)
                    advance(len(self.outcomes[index]) - before)
                    if outcome.status in (FAILED, NONCONVERGED):
                        self._check_hope(outcome, last=not (self.waiting or running))

    def _check_hope(self, latest: Outcome, last: bool) -> None:
        if any(outcome.status in (OK, COLLAPSED) for done in self.outcomes for outcome in done):
            return
        tried = sum(map(len, self.outcomes))
        if last or tried >= _PATIENCE:
            raise InputError(
                f"{self.model.main} failed in all {count(tried, 'run')} tried: {latest.message}."
            )


def _result(future: Future[Outcome]) -> Outcome:
    try:
        return future.result()
    except (CancelledError, OSError) as error:
        raise SimulationError(
            f"The workers were lost ({error!r}). Finished runs are kept: run again to resume."
        ) from None
    except Exception as error:  # Dask gives up on a task whose workers keep dying
        return Outcome(FAILED, f"{type(error).__name__}: {error}")
