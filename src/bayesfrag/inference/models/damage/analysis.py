"""Stripe counts and damage surveys, prepared for the ordered probit."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from bayesfrag.capacity import SYSTEM
from bayesfrag.errors import InputError, caution, listing, note
from bayesfrag.inference.models.damage.checks import criticise
from bayesfrag.inference.models.damage.data import Outcomes
from bayesfrag.inference.models.damage.draws import ThresholdDraws
from bayesfrag.inference.models.kind import MAIN, Analysis, Posteriors
from bayesfrag.inference.prepare.design import scope_of
from bayesfrag.inference.sampling.problem import Problem
from bayesfrag.inference.scoring.criticism import Evidence, Findings
from bayesfrag.priors import Priors


class DamageAnalysis(Analysis):
    advice = "No lognormal curve follows these data, so distrust it there. Check those rows."
    legend = "All states share one dispersion."

    def __init__(self, data: xr.Dataset) -> None:
        self.data, states = data, json.loads(data.attrs["states"])
        self.units = np.arange(data.sizes["run"])
        self.unit_name = "stripe" if data.attrs["kind"] == "counts" else "structure"
        self.outcomes = Outcomes.of(data, self.units, data["count"].values, states, None)
        if len(self.outcomes.design.stripes) < 2:
            raise InputError(
                f"{data.attrs['source']} has a single intensity level, so no curve can be fitted. Add others."
            )
        scope = scope_of(data, self.units, self.outcomes.design, (SYSTEM,))
        self.scope = replace(scope, ratio_states={SYSTEM: {state: state for state in states}})
        self.notes = self._limits_of_the_data(states)

    def _limits_of_the_data(self, states: list[str]) -> list[str]:
        counts, x = self.outcomes.counts, self.outcomes.x
        notes, overlap = [], False
        for level, state in enumerate(states, 1):
            reached, spared = x[counts[:, level:].any(axis=1)], x[counts[:, :level].any(axis=1)]
            if not len(reached) or not len(spared):
                side = ("Nothing", "above") if len(spared) else ("Everything", "below")
                notes.append(
                    caution(
                        f"{side[0]} in the data reached '{state}'. They show only that its median lies "
                        f"{side[1]} them; how far is the prior's guess."
                    )
                )
            elif spared.max() > reached.min():
                overlap = True
                if reached.mean() < spared.mean():
                    notes.append(
                        caution(
                            f"'{state}' was reached more often at low intensity than at high. The curve was "
                            "made to rise: check the columns."
                        )
                    )
        if not overlap:
            notes.append(
                caution(
                    f"Damage and survival never overlap in intensity for {listing(states)}, so the "
                    "dispersion rests largely on its prior."
                )
            )
        if self.data.attrs["kind"] == "counts":
            notes.append(
                note(
                    "The stripes are taken as independent. If they reused the same records, the bands are "
                    "too narrow: fit the runs themselves."
                )
            )
        return notes

    def problems(self, priors: Priors, rows: np.ndarray) -> dict[str, Problem]:
        return {MAIN: self.outcomes.subset(rows).problem(priors)}

    def demands(self, posteriors: Posteriors) -> ThresholdDraws:
        return ThresholdDraws(self.outcomes, posteriors[MAIN])

    def log_likelihood(self, demands: ThresholdDraws, units: np.ndarray, draws: np.ndarray) -> np.ndarray:
        return demands.log_likelihood(self.outcomes.subset(units), draws)[None]

    def interpret(self, demands: ThresholdDraws) -> tuple[dict[str, xr.DataArray], list[str]]:
        medians = xr.DataArray(demands.medians, {"state": demands.states}, ("sample", "state"))
        return {"median_im": medians, "dispersion": xr.DataArray(demands.dispersion, dims="sample")}, []

    def pymc_model(self, priors: Priors, demands: Any = None) -> Any:
        from bayesfrag.inference.models.damage.model import build

        return build(self.outcomes, priors)

    def predictive(self, demands: ThresholdDraws) -> tuple[np.ndarray, np.ndarray]:
        """The mean number of states that each unit's structures reached."""
        outcomes, rng = self.outcomes, np.random.default_rng(0)
        sizes, levels = outcomes.counts.sum(axis=1), np.arange(outcomes.counts.shape[1])
        replicated = []
        for draws in np.array_split(np.arange(demands.size), 20):
            reached = ndtr(demands.probits(draws, outcomes.x[None], outcomes.covariates))
            replicated.append(
                rng.multinomial(sizes, -np.diff(reached, prepend=1, append=0).clip(max=0)) @ levels
            )
        return outcomes.counts @ levels / sizes, np.concatenate(replicated) / sizes

    def criticise(self, demands: ThresholdDraws, evidence: Evidence) -> Findings:
        return criticise(self.outcomes, demands, evidence)
