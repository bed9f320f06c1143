"""Finished work on disk, one small file each, and whether it still holds."""

import json
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path

from bayesfrag.errors import count, listing
from bayesfrag.files.paths import PathLike
from bayesfrag.files.writing import make_folder, replacing
from bayesfrag.simulation.job import Job, Outcome
from bayesfrag.simulation.storing.run_names import earlier_names, names
from bayesfrag.simulation.storing.surroundings import file_hash
from bayesfrag.simulation.storing.versions import ANALYSIS_VERSION

# By what an inspection of the model finds to have been mended: the version that mended it, and what users
# are told. Earlier runs of other models are kept.
CHANGES = {
    "stale reactions": (2, "their demands read reactions that were not brought up to date"),
    "inherited reactions": (3, "a demand may have read the kind of reactions that another had asked for"),
    "ties": (
        3,
        "the model has tied nodes, which could lose mass or come apart in the version that made them",
    ),
    "modes": (3, "ops.eigen may have given the model false eigenvalues in the version that made them"),
    "outside": (3, "the model reads files outside its folder, whose changes were not noticed before"),
}


class RunStore:
    """`opensees()` gives the versions of OpenSeesPy that new runs would be made by, as far as is known."""

    def __init__(self, folder: PathLike, opensees: Callable[[], set[str]]) -> None:
        self.folder = make_folder(folder)
        self._opensees, self._file_hash = cache(opensees), cache(file_hash)
        self._outdated: dict[Path, str] = {}
        self._unclaimed = set(self.folder.glob("[!.]*.json"))
        self._reused = self._taken_over = 0

    def get(self, job: Job) -> Outcome | None:
        """The stored result. A failure may have been the machine's, so it is tried again."""
        for path in (self.folder / name for name in names(job)):
            if (outcome := self._read(path)) and self._holds(outcome, path):
                if outcome.analysis_version == ANALYSIS_VERSION:
                    self._reused += path.suffix == ".json"
                    return outcome
                self._reject(path, "they were made by another version of the analysis")
        return None

    def put(self, job: Job, outcome: Outcome) -> None:
        with replacing(self.folder / names(job)[0]) as scratch:
            scratch.write_text(json.dumps(asdict(replace(outcome, files={}))))

    def take_over(self, job: Job, inspect: Callable[[], Outcome]) -> Outcome | None:
        """What an earlier version stored for this job, if this version would find the same."""
        for name, version, opensees in earlier_names(job, self._opensees()) if self._unclaimed else ():
            if not (outcome := self._read(path := self.folder / name)):
                continue
            if not self._holds(outcome := replace(outcome, opensees=outcome.opensees or opensees), path):
                return None
            if (now := inspect()).status != "ok":
                self._reject(path, f"the model is now refused: {now.message}")
                return None
            for mended in [*now.findings["mended"], *["outside"] * bool(now.outside)]:
                if CHANGES[mended][0] > version:
                    self._reject(path, CHANGES[mended][1])
                    return None
            # The run's own warnings stay. Those about the model are today's.
            own = [text for text in outcome.warnings if text.startswith("The free vibration")]
            outcome = replace(outcome, warnings=[*now.warnings, *own], analysis_version=ANALYSIS_VERSION)
            self.put(job, outcome)
            self._taken_over += path.suffix == ".json"
            return outcome
        return None

    def why_run_again(self) -> list[str]:
        """For a campaign that has asked for all of its runs, and still has some to make."""
        told = [
            f"Running {count(runs, 'stored run')} again, because {reason}."
            for reason, runs in Counter(self._outdated.values()).items()
        ]
        if self._reused or not self._unclaimed:
            return told
        changed = "the model's files, its parameters, the records or their scaling have changed"
        stored = [self._read(path) for path in list(self._unclaimed)]
        if earlier := sum(outcome.analysis_version < ANALYSIS_VERSION for outcome in filter(None, stored)):
            told.append(
                f"{count(earlier, 'run')} of an earlier version in {self.folder} cannot be reused. Either "
                f"{changed}; or they come from another processor; or this version corrects their motion: its "
                "scaling to a spectral acceleration, or the sign or start of a component."
            )
        elif not told and not self._taken_over:
            told.append(f"The {count(len(stored), 'run')} in {self.folder} cannot be reused: {changed}.")
        return told

    def _holds(self, outcome: Outcome, path: Path) -> bool:
        if outcome.opensees and (now := self._opensees() - {""}) and outcome.opensees not in now:
            self._reject(path, f"they were made by OpenSeesPy {outcome.opensees}, not {listing(sorted(now))}")
        elif changed := [name for name, digest in outcome.outside.items() if self._file_hash(name) != digest]:
            self._reject(path, f"the model reads {changed[0]}, which has changed or is not on this machine")
        else:
            return True
        return False

    def _reject(self, path: Path, reason: str) -> None:
        if path.suffix == ".json":
            self._outdated[path] = reason

    def _read(self, path: Path) -> Outcome | None:
        self._unclaimed.discard(path)
        try:
            outcome = Outcome(**json.loads(path.read_bytes()))
        except (OSError, ValueError, TypeError):
            return None
        return None if outcome.status == "failed" else outcome
