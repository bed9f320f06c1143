"""Stripe counts and damage surveys, prepared for the ordered probit."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from bayesfrag.damage_states import SYSTEM
from bayesfrag.data.columns import groupings
from bayesfrag.errors import InputError, caution, listing, note
from bayesfrag.inference.models.clustering import clustered
from bayesfrag.inference.models.damage.blocks import DamageBlock
from bayesfrag.inference.models.damage.checks import criticise
from bayesfrag.inference.models.damage.data import Outcomes
from bayesfrag.inference.models.damage.draws import ThresholdDraws
from bayesfrag.inference.models.kind import MAIN, Analysis, Margin, Posteriors
from bayesfrag.inference.prepare.clusters import Clusters
from bayesfrag.inference.prepare.design import scope_of
from bayesfrag.inference.sampling.arrays import flat, sum_by, with_draws
from bayesfrag.inference.sampling.problem import Problem
from bayesfrag.inference.scoring.criticism import CheckInputs, Criticism
from bayesfrag.priors import Priors
from bayesfrag.streams import Streams, fixed_stream
from bayesfrag.tuning import RECORD_SHARE_OF_COUNTS


class DamageAnalysis(Analysis):
    advice = "No lognormal curve follows these data, so distrust it there. Check those rows."

    def __init__(self, data: xr.Dataset, *, as_released: bool) -> None:
        self.data, self.as_released, states = data, as_released, json.loads(data.attrs["states"])
        rows, tilted = np.arange(data.sizes["run"]), len(states) > 1 and not as_released
        self.clusters = Clusters.of(data, rows, "stripe" if data.attrs["kind"] == "counts" else "structure")
        self.units, self.unit_name = self.clusters.units, self.clusters.name
        self.reused = {"yes": True, "no": False}.get(data.attrs.get("reused", ""))
        self.outcomes = Outcomes.of(data, rows, data["count"].values, states, None, tilted=tilted)
        self.legend = (
            "The dispersion is the states' average. Each one's may differ: see the table of medians."
            if tilted
            else "All states share one dispersion."
        )
        if len(self.outcomes.design.stripes) < 2:
            raise InputError(
                f"{data.attrs['source']} has a single intensity level, so no curve can be fitted. Add others."
            )
        scope = scope_of(data, rows, self.outcomes.design, (SYSTEM,))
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
        if self.data.attrs["kind"] == "counts" and self.reused is None:
            notes.append(
                caution(
                    "The stripes were assumed to be independent, each with records of its own. If the same "
                    "records were reused, the bands are too narrow. Set `reused` to true or false."
                )
            )
        elif self.reused:
            told = (
                f"{RECORD_SHARE_OF_COUNTS:.0%} of a record's scatter is taken to be the same at every stripe"
            )
            notes.append(note(f"The stripes reused their records, which the bands allow for: {told}."))
        elif self.data.attrs["kind"] == "survey" and not groupings(self.data):
            told = "If they share sites or earthquakes, the bands are too narrow: name `site` or `event`"
            notes.append(note(f"The structures were assumed to be independent. {told}."))
        if self.outcomes.error.any():
            told = "The curves are for the true intensity, and so are steeper than the survey's own shares."
            notes.append(note(f"The intensities are taken as uncertain, by `im_sd`. {told}"))
        return [*notes, *self.clusters.notes]

    def problems(self, priors: Priors, rows: np.ndarray) -> dict[str, Problem]:
        return {MAIN: self.outcomes.subset(rows).problem(priors)}

    def demands(self, posteriors: Posteriors) -> ThresholdDraws:
        return ThresholdDraws(self.outcomes, posteriors[MAIN])

    def widen(self, posteriors: Posteriors, demands: ThresholdDraws, streams: Streams) -> Posteriors:
        if not (self.reused or self.clusters.fewest):
            return posteriors
        block = DamageBlock(demands, self.outcomes, streams("simulated records"), reused=bool(self.reused))
        (theta,) = clustered([block], self.clusters, np.eye(1), streams("tails"))
        return {MAIN: with_draws(posteriors[MAIN], demands.moved_to(theta).variables(), {})}

    def for_curves(self, widened: Posteriors) -> ThresholdDraws:
        return self.demands(widened)

    def margin_densities(self, demands: ThresholdDraws, units: np.ndarray, draws: np.ndarray) -> list[Margin]:
        own = self.outcomes.subset(np.isin(self.units, units))
        return [Margin(SYSTEM, 0, own.rows, demands.row_log_likelihood(own, draws))]

    def log_likelihood(self, demands: ThresholdDraws, units: np.ndarray, draws: np.ndarray) -> np.ndarray:
        (margin,) = self.margin_densities(demands, units, draws)
        return sum_by(margin.values, self.units[margin.rows])[None]

    def interpret(self, widened: Posteriors) -> tuple[dict[str, xr.DataArray], list[str]]:
        demands = self.demands(widened)
        medians = xr.DataArray(demands.medians, {"state": demands.states}, ("sample", "state"))
        return {
            "median_im": medians,
            "dispersion": xr.DataArray(flat(widened[MAIN], "dispersion"), dims="sample"),
        }, []

    def pymc_model(self, priors: Priors, demands: Any = None) -> Any:
        from bayesfrag.inference.models.damage.model import build

        return build(self.outcomes, self.units, priors)

    def predictive(self, demands: ThresholdDraws) -> tuple[np.ndarray, np.ndarray]:
        """The mean number of states that each unit's structures reached."""
        outcomes, rng = self.outcomes, fixed_stream()
        sizes, levels = outcomes.counts.sum(axis=1), np.arange(outcomes.counts.shape[1])
        replicated = []
        for draws in np.array_split(np.arange(demands.size), 20):
            reached = ndtr(demands.of_rows(draws, outcomes))
            replicated.append(
                rng.multinomial(sizes, -np.diff(reached, prepend=1, append=0).clip(max=0)) @ levels
            )
        totals = sum_by(np.vstack([sizes, outcomes.counts @ levels, *replicated]), self.units)
        return totals[1] / totals[0], totals[2:] / totals[0]

    def criticise(self, demands: ThresholdDraws, inputs: CheckInputs) -> Criticism:
        return criticise(self.outcomes, demands, inputs, independent=not self.clusters.fewest)
