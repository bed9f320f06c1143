"""A campaign that chooses its own runs, a batch at a time."""

import hashlib
import json
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.data.bank.bank import Bank
from bayesfrag.data.storage import to_json
from bayesfrag.errors import InputError, count, hushed, note
from bayesfrag.files.writing import replacing
from bayesfrag.inference.choosing.next_runs import Chooser, batch_size
from bayesfrag.simulation.planning.plan import Plan
from bayesfrag.simulation.running.bench import Bench
from bayesfrag.study.schema import Study
from bayesfrag.study.sources import limit_state_of, read_data, read_site

_FEWEST = 8


class Batches:
    """The choices are stored beside the runs.

    So a campaign resumes with the same ones on any processor, and keeps them if its capacities change.
    """

    def __init__(self, study: Study, bench: Bench, plan: Plan, bank: Bank) -> None:
        motions, self._study = study.motions, study
        assert motions and motions.runs
        self._chooser = Chooser(
            bank,
            limit_state_of(study),
            motions.levels,
            read_site(study),
            motions.max_scale,
            study.model.seed,
            study.model.as_priors(),
        )
        names = np.array(sorted(record.name for record in plan.sets[0]), dtype=object)
        self._chooser.runnable = np.isin(np.arange(len(bank.records)), bank.places(names))
        # A sweep, or a list of angles, repeats every choice.
        repeats = len(plan.variants()[0]) * len(plan.angles)
        self._wanted, self._batch = (
            motions.runs // repeats,
            motions.batch and max(1, motions.batch // repeats),
        )
        if self._wanted < _FEWEST:
            each = f", since each choice is run {repeats} times" * (repeats > 1)
            raise InputError(f"`runs` must be at least {_FEWEST * repeats}{each}.")
        inputs = [bench.model.hashes, names, plan.im, plan.levels, motions.max_scale, study.model.seed]
        self._path = (
            bench.store.folder / f"{hashlib.sha256(to_json(inputs).encode()).hexdigest()[:40]}.chosen"
        )
        self._chosen = pd.DataFrame(columns=["record", "im"])
        with suppress(OSError, ValueError):
            self._chosen = pd.DataFrame(json.loads(self._path.read_bytes()), columns=self._chosen.columns)

    def first(self) -> pd.DataFrame:
        if not len(self._chosen):
            return self._extended(None)
        note(
            f"Keeping the {count(min(len(self._chosen), self._wanted), 'choice')} of record and level in "
            f"{self._path.parent}."
        )
        return self._chosen.head(self._wanted)

    def after(self, campaign: xr.Dataset) -> pd.DataFrame | None:
        """The choices with one more batch, or None once they are all made."""
        if len(self._chosen) >= self._wanted:
            return None
        with hushed():
            responses = read_data(self._study, campaign)
        return self._extended(responses)

    def _extended(self, responses: xr.Dataset | None) -> pd.DataFrame:
        done = len(self._chosen)
        size = min(self._batch or batch_size(done), self._wanted - done)
        more = self._chooser.next(responses, size)[["record", "im"]]
        self._chosen = pd.concat([self._chosen, more], ignore_index=True) if done else more
        with replacing(self._path) as scratch:
            scratch.write_text(to_json(self._chosen.to_numpy()), encoding="utf-8")
        return self._chosen
