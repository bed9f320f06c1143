"""In a worker: a model file that runs its own analysis, by any means, in `analyse(motion, **parameters)`."""

import inspect
import math
import os
import runpy
import signal
import threading
import time
from collections.abc import Mapping
from functools import cache
from numbers import Real
from typing import Any

from bayesfrag.simulation.job import Job, Outcome, Shaking
from bayesfrag.simulation.structure import ModelError

_ENDINGS = ("collapsed", "nonconverged")


def perform(job: Job) -> Outcome:
    """In the folder that holds the model's files. Any task but shaking only describes the model."""
    _lead_its_programs()
    started, names = time.perf_counter(), runpy.run_path(job.model.main, run_name="bayesfrag_model")
    components, units = names.get("COMPONENTS", 1), names.get("UNITS", {})
    if components not in (1, 2, 3):
        raise ModelError(f"COMPONENTS must be 1, 2 for a pair, or 3 with the vertical, not {components!r}")
    if not isinstance(units, Mapping):
        raise ModelError("UNITS must give each demand's unit, as in {'drift': 'mm'}")
    try:
        inspect.signature(names["analyse"]).bind(None, **job.parameters)
    except TypeError as error:
        raise ModelError(f"analyse(motion, …) does not take the study's parameters: {error}") from None
    if not isinstance(job.task, Shaking):
        axes = list(range(1, components + 1))
        return Outcome("ok", findings={"axes": axes, "demands": [], "replaced": [], "recorders": 0})

    result = names["analyse"](_motion(job.task, components), **job.parameters)
    seconds = time.perf_counter() - started
    if isinstance(result, str) and result in _ENDINGS:
        return Outcome(result, f"analyse() returned '{result}'", seconds=seconds)
    return Outcome("ok", demands=_demands(result), units=dict(units), seconds=seconds)


def _motion(task: Shaking, components: int) -> Any:
    """Scaled and turned. It has no name of its own, because a stored run must not depend on one."""
    import numpy as np  # a worker otherwise starts without it

    from bayesfrag.motions.record import Record, RecordPair

    first, *others = (
        Record(name, task.dt, task.scale * np.frombuffer(row), vertical=name == "up")
        for name, row in zip(("first", "second", "up")[:components], task.ground, strict=False)
    )
    return RecordPair("motion", first, *others) if others else first


def _demands(result: object) -> dict[str, float]:
    if not isinstance(result, Mapping) or not result:
        raise ModelError(
            "analyse() must return its demands, as in {'drift': 0.01}, or 'collapsed' or 'nonconverged', not "
            f"{result!r:.60}"
        )
    for name, value in result.items():
        if not isinstance(value, Real) or not math.isfinite(value):
            raise ModelError(
                f"analyse() gave {value!r:.60} for '{name}'. A demand is one finite number, such as a peak. "
                "For a run that did not reach its end, return 'collapsed' or 'nonconverged'"
            )
    return {str(name): float(value) for name, value in result.items()}


@cache
def _lead_its_programs() -> None:
    """Puts this worker at the head of a process group, so that the programs it starts are stopped with it."""
    if not hasattr(os, "setsid"):
        return  # Windows stops a whole tree without
    parent = os.getppid()
    os.setsid()

    def outlive_no_campaign() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os.killpg(0, signal.SIGKILL)

    threading.Thread(target=outlive_no_campaign, daemon=True).start()
