"""Running a plan: resuming, surviving failed runs, and speaking early of what is wrong with the model."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import replace

import xarray as xr

from bayesfrag.data.flags import COLLAPSED, FAILED, NONCONVERGED, OK
from bayesfrag.errors import InputError, caution, count, note
from bayesfrag.files import PathLike
from bayesfrag.motions.intensity import BASIC_MEASURES, IntensityMeasure
from bayesfrag.progress import progress_bar
from bayesfrag.simulation import doubts
from bayesfrag.simulation.bench import PATIENCE, Bench, open_bench
from bayesfrag.simulation.collect import collect
from bayesfrag.simulation.job import Job, Outcome, Parameters, Vibration
from bayesfrag.simulation.plan import Plan, Run

_HALVED_RUNS = 2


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

    The plan's records are paired, as by `pair_records`, if the model, the measures or the angle need that.
    A run that raises, crashes or hangs gets the status "failed" and a message; it is never a collapse.
    The result can be fitted as it is. To choose what becomes of non-converged runs, or to take per-run
    capacities or another intensity measure from it, pass it through `read_responses` first.
    """
    with open_bench(model, files, store, time_limit, workers, scheduler) as bench:
        return run_plan(bench, plan, measures, progressbar)


def run_plan(bench: Bench, plan: Plan, measures: Sequence[str], progressbar: bool) -> xr.Dataset:
    named = list(dict.fromkeys([*map(IntensityMeasure.named, [plan.im, *measures]), *BASIC_MEASURES]))
    standing = bench.standing(plan.variants())
    plan = plan.with_components(components_taken(standing), named)
    campaign = _Campaign(bench, plan, standing)
    campaign.run(progressbar)
    runs = [
        pair
        for group, done in zip(campaign.series, campaign.outcomes, strict=True)
        for pair in zip(group, done, strict=True)
    ]
    return collect(runs, plan, named, bench.model, campaign.notes())


def components_taken(standing: Sequence[tuple[Parameters, Outcome]]) -> int:
    """1; 2 if any of these variants takes both horizontal components; 3 if any takes the vertical."""
    return max(len(inspection.findings["axes"]) for _, inspection in standing)


class _Campaign:
    """Beside the runs go a few trials of the model: its free vibration, and two runs at half the step."""

    def __init__(self, bench: Bench, plan: Plan, standing: Sequence[tuple[Parameters, Outcome]]) -> None:
        self.bench, self.series, self.standing = bench, plan.series(), standing
        self.outcomes: list[list[Outcome]] = [[] for _ in self.series]
        self.trials: dict[int | None, Outcome] = {}  # by series; None for the free vibration
        self.said: dict[str, str] = {}
        self.halved = self._typical_series()
        # The strongest runs go early, to show a demand that never moves. Then long records go first, so
        # that no worker is left finishing one while the others stand idle.
        strongest = sorted(range(len(self.series)), key=lambda index: -self.series[index][0].level)[:2]
        longest = sorted(range(len(self.series)), key=lambda index: -self.series[index][0].record.time[-1])
        self.waiting = deque(filter(self._advance, dict.fromkeys([*self.halved, *strongest, *longest])))
        self._tell_of_store()

    def _typical_series(self) -> list[int]:
        """Of the first records, at about two-thirds of their greatest strength."""
        by_record: dict[str, list[int]] = {}
        for index, (run, *_) in enumerate(self.series):
            by_record.setdefault(run.record.name, []).append(index)
        chosen = list(by_record.values())[:_HALVED_RUNS]
        swept = self.standing[0][0]

        def likeness(index: int) -> int:
            return sum(swept[name] == value for name, value in self.series[index][0].parameters.items())

        alike = [[i for i in indices if likeness(i) == max(map(likeness, indices))] for indices in chosen]
        return [indices[2 * len(indices) // 3] for indices in alike]

    def _tell_of_store(self) -> None:
        store = self.bench.store
        if finished := sum(map(len, self.outcomes)):
            note(f"Reusing {count(finished, 'finished run')} from {store.folder}.")
        for reason, runs in store.outdated.items():
            note(f"Running {count(runs, 'stored run')} again, because {reason}.")
        if self.waiting and store.unclaimed and not finished and not store.outdated:
            note(
                f"The {count(store.unclaimed, 'run')} in {store.folder} cannot be reused: the model's files, "
                "its parameters, the records or their scaling have changed."
            )

    def _job(self, run: Run, refinement: int = 1) -> Job:
        return self.bench.job(run.parameters, replace(run.shaking(), refinement=refinement))

    def _next_job(self, index: int) -> Job:
        return self._job(self.series[index][len(self.outcomes[index])])

    def _advance(self, index: int) -> bool:
        """Fill in what is already known of a series. True if it still has a run to make."""
        done = self.outcomes[index]
        while len(done) < len(self.series[index]):
            if done and done[-1].status == COLLAPSED:
                done.append(
                    Outcome(COLLAPSED, "not run: collapsed at a lower level", properties=done[-1].properties)
                )
            elif stored := self.bench.stored(self._next_job(index)):
                done.append(stored)
            else:
                return True
        return False

    def run(self, progressbar: bool) -> None:
        bench = self.bench
        running: dict[Future[Outcome], Job] = {}
        purposes: dict[Future[Outcome], tuple[bool, int | None]] = {}

        def submit(job: Job, index: int | None, *, trial: bool) -> None:
            future = bench.executor.submit(job)
            running[future], purposes[future] = job, (trial, index)

        trials: dict[int | None, Job] = {None: bench.job(self.standing[0][0], Vibration())}
        trials |= {index: self._job(self.series[index][0], refinement=2) for index in self.halved}
        for index, job in trials.items():
            if stored := bench.store.get(job):
                self.trials[index] = stored
            else:
                submit(job, index, trial=True)
        self._say(*(text for _, inspection in self.standing for text in inspection.warnings))
        self._review()
        total, finished = sum(map(len, self.series)), sum(map(len, self.outcomes))
        with progress_bar("Analyses", total, finished, show=progressbar and bool(self.waiting)) as advance:
            while self.waiting or running:
                # Jobs carry their records, so only a few are made ahead of the workers.
                ahead = 2 * bench.executor.slots()
                while self.waiting and len(running) < ahead:
                    submit(self._next_job(first := self.waiting.popleft()), first, trial=False)
                for future, outcome in bench.finished(running):
                    trial, index = purposes.pop(future)
                    if trial or index is None:
                        self.trials[index] = outcome
                    else:
                        self._accept(index, outcome, advance)
                    if trial or index in self.halved:
                        self._review()

    def _accept(self, index: int, outcome: Outcome, advance: Callable[[int], None]) -> None:
        before = len(self.outcomes[index])
        self.outcomes[index].append(outcome)
        if self._advance(index):
            self.waiting.appendleft(index)
        advance(len(self.outcomes[index]) - before)
        self._say(*outcome.warnings)
        done = self._done()
        if outcome.status == OK and sum(other.status == OK for other in done) == PATIENCE:
            for text in doubts.of_stillness(done):
                caution(text)  # the notes say it again only if it holds to the end
        hopeless = all(other.status in (FAILED, NONCONVERGED) for other in done)
        if hopeless and len(done) >= min(PATIENCE, sum(map(len, self.series))):
            raise InputError(
                f"{self.bench.model.main} failed in all {count(len(done), 'run')} tried: {outcome.message}."
            )

    def _done(self) -> list[Outcome]:
        return [outcome for done in self.outcomes for outcome in done]

    def _of_trials(self) -> list[str]:
        inspection, found = self.standing[0][1], []
        if None in self.trials:
            coarsest = max(group[0].record.dt for group in self.series)
            found += doubts.of_vibration(inspection, self.trials[None], coarsest)
        if all(index in self.trials and self.outcomes[index] for index in self.halved):
            pairs = [(self.outcomes[index][0], self.trials[index]) for index in self.halved]
            found += doubts.of_step([doubts.step_changes(inspection, *pair) for pair in pairs])
        return found

    def _review(self) -> None:
        self._say(*self._of_trials())

    def _say(self, *texts: str) -> list[str]:
        """Warn of each once, and return them as notes."""
        for text in texts:
            if text not in self.said:
                self.said[text] = caution(text)
        return [self.said[text] for text in dict.fromkeys(texts)]

    def notes(self) -> list[str]:
        """In an order that does not depend on which runs finished first."""
        done = self._done()
        notes = self._say(
            *(t for o in done for t in o.warnings), *self._of_trials(), *doubts.of_stillness(done)
        )
        if any(inspection.findings["recorders"] for _, inspection in self.standing):
            told = (
                "The files of the model's recorders are discarded in a campaign. `bayesfrag check` keeps "
                "them."
            )
            notes.append(note(told))
        return notes
