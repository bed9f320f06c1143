"""Finished work on disk, one small file each, named by a hash of its inputs."""

import hashlib
import json
from collections import Counter
from dataclasses import asdict, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from bayesfrag.files import PathLike, make_folder, replacing
from bayesfrag.simulation.job import Job, Outcome, Shaking

# Raise this with any change that alters a run's result, here or in `bayesfrag.parts`. Add what changed to
# `_CHANGES`: users are told it as the reason for running again.
ANALYSIS_VERSION = 2
_CHANGES: dict[int, str] = {}

# Version 1 hashed its own source into each name. That differs with a checkout's line endings.
_FIRST_SOURCES = (
    "7b2c786496a0a77578dc70c2a5be2c34ee94fd94d737863de5d74532660a6d8b",
    "e07f7d14d6bf54f5ce72fc58df55f84e8a94c53c81f8c266ad76fb3fe2caaa2b",
)
_FIRST_OPENSEES = ("3.8.0.0", "")  # the second is a machine that only directs a cluster


@cache
def _opensees_version() -> str:
    try:
        return metadata.version("openseespy")
    except metadata.PackageNotFoundError:
        return ""


class RunStore:
    """`outdated` counts the stored runs that could not be reused, by reason."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = make_folder(folder)
        self._outdated: dict[Path, str] = {}
        self._unclaimed = set(self.folder.glob("[!.]*.json"))

    @property
    def outdated(self) -> Counter[str]:
        return Counter(self._outdated.values())

    @property
    def unclaimed(self) -> int:
        """How many of the runs that were in the folder no job has asked for."""
        return len(self._unclaimed)

    def get(self, job: Job) -> Outcome | None:
        """The stored result. A failure may have been the machine's, so it is tried again."""
        path = self._path(job)
        if not (stored := self._read(path)):
            return None
        version, opensees = stored.pop("analysis_version", None), stored.pop("opensees", None)
        if version != ANALYSIS_VERSION:
            changes = "; ".join(text for number, text in _CHANGES.items() if number > (version or 0))
            self.reject(path, f"the analysis has changed: {changes or 'they are of a later version'}")
            return None
        if opensees and _opensees_version() and opensees != _opensees_version():
            self.reject(path, f"they were made by OpenSeesPy {opensees}, not {_opensees_version()}")
            return None
        return _outcome(stored)

    def put(self, job: Job, outcome: Outcome) -> None:
        versions = {"analysis_version": ANALYSIS_VERSION, "opensees": _opensees_version()}
        with replacing(self._path(job)) as scratch:
            scratch.write_text(json.dumps(asdict(replace(outcome, files={})) | versions))

    def of_first_version(self, job: Job) -> tuple[Outcome, Path] | None:
        """What version 1 stored for this job. Whether it still holds depends on the model."""
        task = job.task
        if (
            not isinstance(task, Shaking)
            or len(task.ground) > 1
            or task.refinement > 1
            or not self._unclaimed
        ):
            return None
        for opensees in dict.fromkeys([_opensees_version(), *_FIRST_OPENSEES]):
            for source in _FIRST_SOURCES:
                path = (
                    self.folder
                    / f"{_hash([source + opensees, *_inputs(job), task.dt, task.scale], task)}.json"
                )
                if not (outcome := _outcome(self._read(path))):
                    continue
                if opensees and _opensees_version() not in ("", opensees):
                    self.reject(path, f"they were made by OpenSeesPy {opensees}, not {_opensees_version()}")
                    return None
                return outcome, path
        return None

    def reject(self, path: Path, reason: str) -> None:
        if path.suffix == ".json":
            self._outdated[path] = reason

    def _read(self, path: Path) -> dict[str, Any]:
        self._unclaimed.discard(path)
        try:
            content = json.loads(path.read_bytes())
        except (OSError, ValueError):
            return {}
        return content if isinstance(content, dict) else {}

    def _path(self, job: Job) -> Path:
        task = job.task
        shaking = task if isinstance(task, Shaking) else None
        settings = {key: value for key, value in asdict(task).items() if key != "ground"}
        name = _hash([*_inputs(job), type(task).__name__, settings], shaking)
        return self.folder / (f"{name}.json" if shaking and shaking.refinement == 1 else f"{name}.check")


def _inputs(job: Job) -> list[object]:
    return [job.model.main, job.model.hashes, sorted(job.parameters.items())]


def _hash(settings: list[object], shaking: Shaking | None) -> str:
    ground = b"|".join(shaking.ground) if shaking else b""
    return hashlib.sha256(json.dumps(settings).encode() + ground).hexdigest()[:40]


def _outcome(stored: dict[str, Any]) -> Outcome | None:
    try:
        outcome = Outcome(**stored)
    except TypeError:
        return None
    return None if outcome.status == "failed" else outcome
