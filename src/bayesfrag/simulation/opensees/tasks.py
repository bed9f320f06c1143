"""Building the user's model, and doing with it what a job asks."""

import runpy
import time
from dataclasses import replace
from typing import Any

import openseespy.opensees as ops

from bayesfrag.simulation.job import Inspection, Job, Outcome, Push, Shaking, Vibration
from bayesfrag.simulation.opensees.slips import Standing, examine
from bayesfrag.simulation.opensees.time_history import shake
from bayesfrag.simulation.opensees.watch import Watch
from bayesfrag.simulation.parts.ground import GROUND
from bayesfrag.simulation.structure import ModelError, Structure


def perform(job: Job, watch: Watch) -> Outcome:
    """In the folder that holds the model's files."""
    started, GROUND.readings = time.perf_counter(), 0
    ops.wipe()
    try:
        with watch.watching():
            structure = _build(job)
            if isinstance(job.task, Vibration):  # modes are found more surely without penalties
                structure = replace(structure, constraints=("Transformation",))
            model, at_rest = examine(structure, watch)
            outcome = _do(job, model, at_rest)
    finally:
        ops.wipe()  # closes the model's recorders
    warnings = [*model.warnings, *outcome.warnings]
    return replace(outcome, warnings=warnings, seconds=time.perf_counter() - started)


def _build(job: Job) -> Structure:
    names = runpy.run_path(job.model.main, run_name="bayesfrag_model")
    if "build" not in names:
        raise ModelError(f"{job.model.main} defines no build()")
    structure = names["build"](**job.parameters)
    if not isinstance(structure, Structure):
        raise ModelError(f"build() must return a bayesfrag.Structure, not {type(structure).__name__}")
    return structure


def _do(job: Job, model: Standing, at_rest: dict[str, float]) -> Outcome:
    structure, task = model.structure, job.task
    if isinstance(task, Shaking):
        outcome, histories = shake(model, at_rest, task)
        findings: dict[str, Any] = {"histories": histories} if task.traced else {}
        if task.second_handler:
            findings["handler"] = structure.constraints[0]
        return replace(outcome, findings=findings)
    if isinstance(task, Inspection):
        findings = {
            "axes": [structure.axes.get(axis) for axis in range(max(structure.axes) + 1)],
            "gravity": structure.gravity,
            "time_step": structure.time_step,
            "free_vibration": structure.free_vibration,
            "demands": list(structure.demands),
            "statistics": dict(structure.statistics),
            "recorders": model.watch.log.recorders,
            "handler": structure.constraints[0],
            "ties": len(model.ties),
            "replaced": list(model.watch.log.replaced),
            "mended": sorted(model.watch.mended),
        }
        properties = {name: float(value) for name, value in structure.properties.items()}
        return Outcome("ok", properties=properties, findings=findings)
    # These need NumPy, which a worker otherwise starts without.
    from bayesfrag.simulation.opensees import modes, pushover

    ops.remove("recorders")
    if isinstance(task, Push):
        return Outcome("ok", findings=pushover.push(model, task.dof, task.reach))
    return Outcome("ok", findings=modes.vibrate(structure))
