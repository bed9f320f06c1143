"""The names of stored runs. They follow from the inputs, but not from last bits that vary by processor."""

import hashlib
import json
import math
from collections.abc import Iterator
from dataclasses import asdict
from functools import lru_cache
from itertools import product

import numpy as np

from bayesfrag.simulation.job import Job, Shaking

# Version 1 hashed its own source into each name. That differs with a checkout's line endings.
_FIRST_SOURCES = (
    "7b2c786496a0a77578dc70c2a5be2c34ee94fd94d737863de5d74532660a6d8b",
    "e07f7d14d6bf54f5ce72fc58df55f84e8a94c53c81f8c266ad76fb3fe2caaa2b",
)
_FIRST_OPENSEES = ("3.8.0.0", "")  # the second is a machine that only directs a cluster
# Inputs that differ by less are the same. Motions come from longer computations than parameters do.
_PARAMETER_GRAIN, _MOTION_GRAIN = 2.0**-34, 2.0**-22


def names(job: Job) -> list[str]:
    """Where the job may be stored; a new result goes under the first.

    Each number is rounded. One that lies next to the edge between two roundings has both.
    """
    task = job.task
    settings = {key: value for key, value in asdict(task).items() if key != "ground"}
    entries = [*sorted(job.parameters.items()), *settings.items()]
    options = [
        _relative(value, _MOTION_GRAIN if key in settings else _PARAMETER_GRAIN)
        if isinstance(value, float) and math.isfinite(value)
        else [value]
        for key, value in entries
    ]
    fixed: list[object] = [job.model.main, job.model.hashes, type(task).__name__, [key for key, _ in entries]]
    if isinstance(task, Shaking):
        size, shape = _sketch(task.ground)
        fixed.append([len(row) for row in task.ground])
        options += [_relative(size, _MOTION_GRAIN), *(_roundings(part / _MOTION_GRAIN) for part in shape)]
    return [_hash([fixed, values]) + _suffix(job) for values in product(*options)]


def _roundings(value: float) -> list[int]:
    return list(dict.fromkeys(round(value + shift) for shift in (0, -0.01, 0.01)))


def _relative(value: float, grain: float) -> list:
    if not value:
        return [0.0]
    return [[value > 0, steps] for steps in _roundings(math.log(abs(value)) / grain)]


@lru_cache(maxsize=16)
def _sketch(ground: tuple[bytes, ...]) -> tuple[float, list[float]]:
    """The motion's norm, and four projections of its shape, which any real change moves."""
    values = np.frombuffer(b"".join(ground))
    # NumPy promises never to change this generator.
    directions = np.random.RandomState(0).uniform(-1, 1, (4, len(values)))
    size = float(np.linalg.norm(values))
    return size, (directions @ values / size).tolist()


def earlier_names(job: Job, opensees: set[str]) -> Iterator[tuple[str, int, str]]:
    """Those of versions 2 and 1, which hashed every bit. Each with its version, and OpenSeesPy's if any."""
    task = job.task
    if not isinstance(task, Shaking) or task.second_handler:
        return
    inputs, ground = (
        [job.model.main, job.model.hashes, sorted(job.parameters.items())],
        b"|".join(task.ground),
    )
    settings = {key: getattr(task, key) for key in ("dt", "scale", "refinement", "traced")}
    yield _hash([*inputs, "Shaking", settings], ground) + _suffix(job), 2, ""
    if len(task.ground) == task.refinement == 1:
        for version, source in product(dict.fromkeys([*opensees, *_FIRST_OPENSEES]), _FIRST_SOURCES):
            yield _hash([source + version, *inputs, task.dt, task.scale], ground) + ".json", 1, version


def _suffix(job: Job) -> str:
    task = job.task
    ordinary = isinstance(task, Shaking) and task.refinement == 1 and not task.second_handler
    return ".json" if ordinary else ".check"


def _hash(settings: list, ground: bytes = b"") -> str:
    return hashlib.sha256(json.dumps(settings).encode() + ground).hexdigest()[:40]
