"""Running a plan: resuming, surviving failed runs, and speaking early of what is wrong with the model."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from bayesfrag.data.flags import COLLAPSED, FAILED, NONCONVERGED, OK
from bayesfrag.errors import InputError, caution, count, hushed, note
from bayesfrag.files.paths import PathLike
from bayesfrag.motions.intensity import BASIC_MEASURES, IntensityMeasure
from bayesfrag.progress import progress_bar
from bayesfrag.simulation.job import Job, Outcome, Parameters, Vibration
from bayesfrag.simulation.planning.plan import Plan, Run
from bayesfrag.simulation.running import doubts
from bayesfrag.simulation.running.bench import PATIENCE, Bench, open_bench
from bayesfrag.simulation.running.collect import check_names, collect

type _Trial = tuple[str, int]  # its kind, and the series that it repeats

_VIBRATION = ("free vibration", 0)
_HALVED_RUNS, _FIRST_CHOSEN = 2, 8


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
    """Run a plan on a model file, and return the responses.

    The file defines `build`, for OpenSeesPy, or `analyse`, for any other solver.
    store: a folder that keeps each run as it finishes, so that calling again runs only what is new.
    files: data files that the model reads, relative to it.
    measures: intensity measures to store beside the plan's, PGA, PGV, Arias and D5_95.
    workers: local processes; by default one for each core. `scheduler` is a Dask address instead.
    time_limit: seconds of wall time for one run.

    The plan's records are paired, as by `pair_records`, if the model, the measures or the angle need that.
    A run that raises, crashes or hangs gets the status "failed" and a message; it is never a collapse.
    The result can be fitted as it is. To choose what becomes of non-converged runs, or to take per-run
    capacities or another intensity measure from it, pass it through `read_responses` first.

    >>> simulate("bridge.py", Plan(records, "stripes", [0.1, 0.3, 0.6]), store="runs")
    """
    with open_bench(model, files, store, time_limit, workers, scheduler) as bench:
        return run_plan(bench, plan, measures, progressbar)


def run_plan(
    bench: Bench,
    plan: Plan,
    measures: Sequence[str],
    progressbar: bool,
    after: Callable[[xr.Dataset], pd.DataFrame | None] | None = None,
) -> xr.Dataset:
    """`after` is shown the responses so far, and may give the plan's `chosen` again with more rows."""
    plan, named, standing = prepare(bench, plan, measures)
    campaign = _Campaign(bench, plan, standing, lambda *found: check_names([found], plan, named, bench.model))
    campaign.run(progressbar)
    while after:
        with hushed():
            so_far = collect(campaign.runs(), plan, named, bench.model, ())
        if (chosen := after(so_far)) is None:
            break
        campaign.extend(replace(plan, chosen=chosen))
        campaign.run(progressbar)
    return collect(campaign.runs(), plan, named, bench.model, campaign.notes())


def prepare(
    bench: Bench, plan: Plan, measures: Sequence[str]
) -> tuple[Plan, list[IntensityMeasure], list[tuple[Parameters, Outcome]]]:
    """The plan as the model needs it, the measures to store, and the model's variants as they stand.

    All that can be refused is refused here, before any run is made.
    """
    named = list(dict.fromkeys([*map(IntensityMeasure.named, [plan.im, *measures]), *BASIC_MEASURES]))
    standing = bench.standing(plan.variants())
    check_names(standing, plan, named, bench.model)
    return plan.with_components(components_taken(standing), named), named, standing


def replacements(standing: Sequence[tuple[Parameters, Outcome]]) -> list[str]:
    """Which constraint handlers are not used, and why."""
    return list(dict.fromkeys(text for _, inspection in standing for text in inspection.findings["replaced"]))


def components_taken(standing: Sequence[tuple[Parameters, Outcome]]) -> int:
    """1; 2 if any of these variants takes both horizontal components; 3 if any takes the vertical."""
    return max(len(inspection.findings["axes"]) for _, inspection in standing)


class _Campaign:
    """Beside the runs go trials: a free vibration, two runs at half the step, one under a second handler."""

    def __init__(
        self,
        bench: Bench,
        plan: Plan,
        standing: Sequence[tuple[Parameters, Outcome]],
        check: Callable[[Parameters, Outcome], None],
    ) -> None:
        self.bench, self.series, self.standing, self._check = bench, plan.series(), standing, check
        self.outcomes: list[list[Outcome]] = [[] for _ in self.series]
        self.trials: dict[_Trial, Outcome] = {}
        self.said: dict[str, str] = {}
        self.halved = [] if bench.model.runs_itself else self._typical_series(plan)
        repeated = [(index, self.series[index][0]) for index in self.halved]
        self.trial_jobs: dict[_Trial, Job] = {
            **({_VIBRATION: bench.job(standing[0][0], Vibration())} if self.halved else {}),
            **{("half step", index): self._job(run, refinement=2) for index, run in repeated},
            **{("second handler", index): self._job(run, second_handler=True) for index, run in repeated[:1]},
        }
        self.notes_on_ties = list(map(note, replacements(standing)))
        # The strongest runs go early, to show a demand that never moves. Then long records go first, so
        # that no worker is left finishing one while the others stand idle.
        strongest = sorted(range(len(self.series)), key=lambda index: -self.series[index][0].level)[:2]
        longest = sorted(range(len(self.series)), key=lambda index: -self.series[index][0].record.time[-1])
        self.waiting = deque(filter(self._advance, dict.fromkeys([*self.halved, *strongest, *longest])))
        self._tell_of_store()

    def extend(self, plan: Plan) -> None:
        """To a plan that starts with the series so far."""
        before, self.series = len(self.series), plan.series()
        self.outcomes += [[] for _ in self.series[before:]]
        self.waiting = deque(filter(self._advance, range(before, len(self.series))))

    def runs(self) -> list[tuple[Run, Outcome]]:
        by_series = zip(self.series, self.outcomes, strict=True)
        return [pair for group, done in by_series for pair in zip(group, done, strict=True)]

    def _typical_series(self, plan: Plan) -> list[int]:
        """Of the shortest records, which cost least, at about two-thirds of their greatest strength."""
        by_record: dict[str, list[int]] = {}
        # Chosen runs grow in number, and the trials must stay the same ones.
        first = self.series[: _FIRST_CHOSEN if plan.scaling == "adaptive" else None]
        for index, (run, *_) in enumerate(first):
            by_record.setdefault(run.record.name, []).append(index)
        chosen = sorted(by_record.values(), key=lambda own: self.series[own[0]][0].record.time[-1])[
            :_HALVED_RUNS
        ]
        swept = self.standing[0][0]

        def likeness(index: int) -> int:
            return sum(swept[name] == value for name, value in self.series[index][0].parameters.items())

        alike = [[i for i in indices if likeness(i) == max(map(likeness, indices))] for indices in chosen]
        return [indices[2 * len(indices) // 3] for indices in alike]

    def _tell_of_store(self) -> None:
        store = self.bench.store
        if finished := sum(map(len, self.outcomes)):
            note(f"Reusing {count(finished, 'finished run')} from {store.folder}.")
        for text in store.why_run_again() if self.waiting else ():
            note(text)

    def _job(self, run: Run, **changes: Any) -> Job:
        return self.bench.job(run.parameters, replace(run.shaking(), **changes))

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
        purposes: dict[Future[Outcome], int | _Trial] = {}  # a run's series, or a trial

        def submit(job: Job, purpose: int | _Trial) -> None:
            future = bench.executor.submit(job)
            running[future], purposes[future] = job, purpose

        for trial, job in self.trial_jobs.items():
            if stored := self.trials.get(trial) or bench.stored(job):
                self.trials[trial] = stored
            else:
                submit(job, trial)
        self._say(*(text for _, inspection in self.standing for text in inspection.warnings))
        self._review()
        total, finished = sum(map(len, self.series)), sum(map(len, self.outcomes))
        with progress_bar("Analyses", total, finished, show=progressbar and bool(self.waiting)) as advance:
            while self.waiting or running:
                # Jobs carry their records, so only a few are made ahead of the workers.
                ahead = 2 * bench.executor.slots()
                while self.waiting and len(running) < ahead:
                    submit(self._next_job(first := self.waiting.popleft()), first)
                for future, outcome in bench.finished(running):
                    if isinstance(purpose := purposes.pop(future), int):
                        self._accept(purpose, outcome, advance)
                    else:
                        self.trials[purpose] = outcome
                    if purpose in self.trials or purpose in self.halved:
                        self._review()

    def _accept(self, index: int, outcome: Outcome, advance: Callable[[int], None]) -> None:
        before = len(self.outcomes[index])
        self.outcomes[index].append(outcome)
        if self.bench.model.runs_itself:  # only now are its demands' names known
            self._check(self.series[index][before].parameters, outcome)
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
        if _VIBRATION in self.trials:
            coarsest = max(group[0].record.dt for group in self.series)
            found += doubts.of_vibration(inspection, self.trials[_VIBRATION], coarsest)
        if (
            self.halved
            and len(self.trials) == len(self.trial_jobs)
            and all(self.outcomes[index] for index in self.halved)
        ):
            second = self.outcomes[self.halved[0]][0], self.trials["second handler", self.halved[0]]
            halved = [(self.outcomes[index][0], self.trials["half step", index]) for index in self.halved]
            found += doubts.of_repeats(inspection, second, halved)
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
        notes = self.notes_on_ties + self._say(
            *(text for outcome in done for text in outcome.warnings),
            *self._of_trials(),
            *doubts.of_stillness(done),
            *doubts.of_versions(done),
        )
        if any(inspection.findings["recorders"] for _, inspection in self.standing):
            told = (
                "The files of the model's recorders are discarded in a campaign. `bayesfrag check` keeps "
                "them."
            )
            notes.append(note(told))
        return notes
