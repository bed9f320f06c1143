"""Finished runs on disk, one small file each, named by a hash of all that decides the result."""

import json
from dataclasses import asdict

from bayesfrag.files import PathLike, make_folder, replacing
from bayesfrag.simulation.job import Outcome


class RunStore:
    def __init__(self, folder: PathLike) -> None:
        self.folder = make_folder(folder)

    def get(self, key: str) -> Outcome | None:
        """The stored result. A failure may have been the machine's, so it is tried again."""
        try:
            outcome = Outcome(**json.loads((self.folder / f"{key}.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            return None
        return None if outcome.status == "failed" else outcome

    def put(self, key: str, outcome: Outcome) -> None:
        with replacing(self.folder / f"{key}.json") as scratch:
            scratch.write_text(json.dumps(asdict(outcome)))
