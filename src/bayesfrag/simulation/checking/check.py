"""A look at a model before its campaign: one run, and what an engineer would want to see beside it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesfrag.data.flags import FAILED, NONCONVERGED, OK
from bayesfrag.data.responses.doubts import SYNTHETIC_WARNING
from bayesfrag.errors import InputError, caution, count, note
from bayesfrag.motions.intensity import response_spectrum
from bayesfrag.motions.record import Record
from bayesfrag.progress import if_slow
from bayesfrag.simulation.job import Outcome, Push, Shaking, Vibration
from bayesfrag.simulation.planning.plan import Plan, Run
from bayesfrag.simulation.running import doubts
from bayesfrag.simulation.running.bench import Bench
from bayesfrag.simulation.running.campaign import prepare

_PUSH = 3  # times the elastic displacement under the record
_UNBALANCED = 0.1


@dataclass(frozen=True, eq=False)
class ModelCheck:
    """`modes` and `peaks` are tables, `seconds` estimates the campaign on one core, and `notes` warns."""

    plan: Plan
    run: Run
    inspection: Outcome
    vibration: Outcome
    shaken: Outcome
    halved: Outcome
    second: Outcome
    pushes: list[Outcome]

    @cached_property
    def modes(self) -> pd.DataFrame:
        """Each mode's period, and its share of the mass that can move along each direction."""
        found = self.vibration.findings
        shares = {f"mass_{dof}": share for dof, share in found.get("mass_shares", {}).items()}
        table = pd.DataFrame({"period": found.get("periods", [])} | shares)
        return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="mode"))

    @cached_property
    def peaks(self) -> pd.DataFrame:
        """Each demand in the run, and with half the time step."""
        table = pd.DataFrame(
            {"demand": self.shaken.demands, "at_half_step": self.halved.demands}, dtype=float
        )
        comparable = self.shaken.status == self.halved.status == OK
        return table.assign(change=table.at_half_step / table.demand - 1 if comparable else np.nan)

    @property
    def step(self) -> float:
        return float(self.inspection.findings["time_step"] or self.run.record.dt)

    @cached_property
    def runs(self) -> list[Run]:
        return [run for group in self.plan.series() for run in group]

    @property
    def seconds(self) -> float:
        """At this run's time for a step, and as if no run ended early."""
        about, building = (
            self.inspection.findings,
            min(self.inspection.seconds, self.vibration.seconds or np.inf),
        )
        taken = len(next(iter(self.shaken.findings["histories"].values())))
        steps = sum(
            (run.record.time[-1] + about["free_vibration"]) / (about["time_step"] or run.record.dt)
            for run in self.runs
        )
        return float(building * len(self.runs) + max(self.shaken.seconds - building, 0) * steps / taken)

    @cached_property
    def notes(self) -> list[str]:
        found = [
            *self.shaken.warnings,
            *doubts.of_vibration(self.inspection, self.vibration, self.run.record.dt),
            *doubts.of_repeats(self.inspection, (self.shaken, self.second), [(self.shaken, self.halved)]),
            *doubts.of_stillness([self.shaken]),
            *(f"A pushover failed: {push.message}." for push in self.pushes if push.status != OK),
        ]
        if self.shaken.status == NONCONVERGED:
            found.append(f"The run did not reach its end: {self.shaken.message}.")
        if self.vibration.status == OK:
            carried, weight = self.carried, self.vibration.findings["weight"]
            if carried > 1e-6 * weight and abs(carried / weight - 1) > _UNBALANCED:
                found.append(
                    f"The reactions under gravity are {carried / weight:.0%} of the weight of the masses. "
                    "Check the loads, the masses and Structure.gravity, unless the difference is meant."
                )
        if self.run.record.components[0].synthetic:
            found.append(SYNTHETIC_WARNING)
        return [
            *dict.fromkeys(t for own in self.plan.sets for t in getattr(own, "notes", ())),
            *map(note, self.inspection.findings["replaced"]),
            *map(caution, found),
        ]

    @property
    def carried(self) -> float:
        """The sum of the reactions, in the direction that has most."""
        return float(max(map(abs, self.vibration.findings["reactions"].values())))

    def estimate(self, workers: int) -> str:
        most = "at most " * (self.plan.scaling == "incremental")
        return (
            f"The campaign of {most}{count(len(self.runs), 'run')} should take about "
            f"{_duration(self.seconds / min(workers, len(self.runs)))} on {count(workers, 'core')}, going by "
            "this run. Stronger shaking is often slower."
        )


def _duration(seconds: float) -> str:
    units = (("day", 86400), ("hour", 3600), ("minute", 60), ("second", 1))
    name, size = next((unit for unit in units if seconds >= 2 * unit[1]), units[-1])
    return count(max(1, round(seconds / size)), name)


def check_plan(bench: Bench, plan: Plan, measures: Sequence[str]) -> ModelCheck:
    """Runs the plan's first record, at about two-thirds of its greatest strength."""
    if bench.model.runs_itself:
        raise InputError(
            f"{bench.model.main} runs its own analysis, so its modes and damping cannot be looked at. To try "
            "it, use `bayesfrag simulate` with a few records."
        )
    plan, _, standing = prepare(bench, plan, measures)
    parameters, inspection = standing[0]
    runs = [run for group in plan.series() for run in group]
    own = sorted((run for run in runs if run.record is runs[0].record), key=lambda run: run.level)
    if isinstance(plan.records, dict):
        own = sorted(runs, key=lambda run: run.level)
    run = replace(own[2 * len(own) // 3], parameters=parameters, angle=own[0].angle)

    with if_slow("Checking the model"):
        shaking = run.shaking()
        tasks: list[Shaking | Vibration] = [
            replace(shaking, refinement=2),
            replace(shaking, traced=True),
            replace(shaking, second_handler=True),
            Vibration(),
        ]
        halved, shaken, second, vibration = bench.do([bench.job(parameters, task) for task in tasks])
        if shaken.status == FAILED:
            raise InputError(f"{bench.model.main} failed under {run.record.name}: {shaken.message}.")
        pushes = []
        for dof in vibration.findings.get("damping", ()):
            period = vibration.findings["periods"][vibration.findings["dominant"][dof]]
            along = np.frombuffer(shaking.ground[inspection.findings["axes"].index(int(dof))])
            pull = run.scale * response_spectrum(Record(run.record.name, shaking.dt, along), period)[0]
            reach = _PUSH * pull * inspection.findings["gravity"] * (period / 2 / np.pi) ** 2
            pushes.append(bench.job(parameters, Push(int(dof), float(reach))))
        return ModelCheck(plan, run, inspection, vibration, shaken, halved, second, bench.do(pushes))
