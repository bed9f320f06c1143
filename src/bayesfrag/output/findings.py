"""All that a study found, as notes and tables."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd

from bayesfrag.damage_states import SYSTEM
from bayesfrag.errors import Note, caution, count
from bayesfrag.inference.fits.comparison import Comparison
from bayesfrag.inference.fits.fit import Fit
from bayesfrag.inference.fits.posterior import Posterior
from bayesfrag.inference.models.limit_state.fit import LimitStateFit
from bayesfrag.output.learning import left_out, what_to_learn
from bayesfrag.reliability.curves.bands import long_table
from bayesfrag.reliability.decision import Decision
from bayesfrag.reliability.demands.scope import Condition
from bayesfrag.reliability.fragility import Fragility
from bayesfrag.reliability.risk.loss import Consequences, Loss
from bayesfrag.reliability.risk.rates import MEASURES, Risk


@dataclass(frozen=True, eq=False)
class Findings:
    """A posterior and its curves. `overall_risk` is averaged over covariates."""

    posterior: Posterior
    fragility: Fragility
    _: KW_ONLY
    risk: Risk | None = None
    overall_risk: Risk | None = None
    im_ranking: pd.DataFrame | None = None
    narrowing: pd.DataFrame | None = None
    consequences: Mapping[str, Consequences] = field(default_factory=dict)
    decision: Decision | None = None
    title: str = "Seismic fragility"
    extra_notes: Sequence[str] = ()
    provenance: Mapping[str, str] = field(default_factory=dict)
    input_hashes: Mapping[str, str] = field(default_factory=dict)

    @property
    def best_fit(self) -> Fit | None:
        """The best single fit, which the checks are made on."""
        if isinstance(self.posterior, Comparison):
            return self.posterior.best
        return self.posterior if isinstance(self.posterior, Fit) else None

    @property
    def limit_state_fit(self) -> LimitStateFit | None:
        """The limit state, if it was learnt from observations."""
        return self.fragility.limit_state if isinstance(self.fragility.limit_state, LimitStateFit) else None

    @property
    def hashes(self) -> dict[str, str]:
        """Of all input files, by name."""
        own = json.loads(self.best_fit.data.attrs.get("input_hashes", "{}")) if self.best_fit else {}
        return {Path(name).name: digest for name, digest in own.items()} | dict(self.input_hashes)

    @cached_property
    def notes(self) -> list[str]:
        """Every assumption and warning, each once."""
        notes = [
            *self.extra_notes,
            *self.posterior.notes,
            *self.fragility.notes,
            *self.fragility.extrapolation_notes(),
        ]
        # The risks raise the same points with slightly different figures.
        of_risk = [text for own in (self.decision, self.overall_risk, self.risk) if own for text in own.notes]
        notes += {Note(text).topic: text for text in of_risk}.values()
        if self.consequences and not self.risk:
            notes.append("There is no hazard, so the losses are given by intensity only.")
        notes += self._check_notes()
        notes += self.limit_state_fit.comparison.attrs["notes"] if self.limit_state_fit else []
        return list(dict.fromkeys(notes))

    def _check_notes(self) -> list[str]:
        """What the checks found and, where that is a misfit that another model would mend, which model."""
        if self.best_fit is None:
            return []
        notes = self.best_fit.check().notes
        fits = self.posterior.fits.values() if isinstance(self.posterior, Comparison) else [self.best_fit]
        untried = self.best_fit.data.attrs["kind"] == "responses" and all(
            fit.analysis.assumes_shape for fit in fits
        )
        if untried and any(Note(text).warning for text in notes):
            return [*notes, caution(f"The checks found a misfit. {self.best_fit.advice}")]
        return notes

    @cached_property
    def contrast(self) -> tuple[Condition, Condition] | None:
        """The last against the first value of the first covariate that has several."""
        grid = self.fragility.covariates
        base = {name: values[0] for name, values in grid.items()}
        return next(
            (({**base, name: values[-1]}, base) for name, values in grid.items() if len(values) > 1), None
        )

    @cached_property
    def budget(self) -> tuple[str, pd.DataFrame]:
        """The budget of the annual rate if there is one, else of each state's probability at its median."""
        if risk := self.overall_risk or self.risk:
            return "annual rate", risk.budget()
        medians = self.fragility.parameters.median_im.sel(component=SYSTEM).median("draw")
        parts = []
        for state in self.fragility.states():
            im = float(
                f"{np.clip(float(medians.sel(state=state).median()), *self.fragility.scope.im_range):.2g}"
            )
            table = self.fragility.budget(im)
            table.insert(1, "im", im)
            parts.append(table[table.state == state])
        return "probability", pd.concat(parts, ignore_index=True)

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that apply, by the name of their CSV file."""
        fragility, covariates = self.fragility, list(self.fragility.covariates)
        tables = {
            "fragility": fragility.table(),
            "summary": fragility.summary(),
            "lognormal": fragility.lognormal(),
        }
        if fragility.counts is not None:
            tables["counts"] = fragility.counts
        if fragility.importance is not None:
            tables["importance"] = fragility.importance
        if isinstance(self.posterior, Comparison):
            tables["comparison"] = self.posterior.table.reset_index()
        if self.best_fit:
            tables["parameters"] = self.best_fit.summary(fragility.level).reset_index()
        if len(fragility.limit_state.capacities) > 1 and fragility.im.any():
            tables["bounds"] = long_table(fragility.bounds().to_dataset("bound"), covariates)
            tables["governing"] = long_table(fragility.governing().to_dataset(name="probability"), covariates)
        if self.contrast:
            first, second = self.contrast
            change = long_table(fragility.difference(first, second), [])
            tables["difference"] = change.assign(
                **{
                    f"{name}_{side}": value
                    for side, c in (("from", second), ("to", first))
                    for name, value in c.items()
                }
            )
        if self.risk:
            tables["risk"] = self.risk.table()
        for name, risk in (("risk_measures", self.risk), ("risk_overall", self.overall_risk)):
            if risk:
                tables[name] = pd.concat(
                    {measure: risk.table(measure) for measure in MEASURES}, names=["measure"]
                ).reset_index(0)
        if self.budget[1].demand_parameters.notna().any():
            tables["budget"] = self.budget[1]
        if limit_state := self.limit_state_fit:
            tables["limit_state"] = limit_state.summary(fragility.level).reset_index()
            tables["limit_state_comparison"] = limit_state.comparison.reset_index()
        tables |= self._of_losses()
        if fragility.evidence is not None:
            tables["evidence"] = fragility.evidence
            tables["fragility_before_evidence"] = fragility.before_evidence.table()
        if self.decision:
            tables["decision"] = self.decision.table()
        if self.narrowing is not None:
            tables["narrowing"] = self.narrowing
        if self.im_ranking is not None:
            tables["im_ranking"] = self.im_ranking.reset_index()
        return tables

    def _of_losses(self) -> dict[str, pd.DataFrame]:
        def of_each(loss: Callable[[Consequences], Loss]) -> pd.DataFrame:
            by_name = {name: loss(values).table() for name, values in self.consequences.items()}
            return pd.concat(by_name, names=["consequence"]).reset_index(0).reset_index(drop=True)

        if not self.consequences:
            return {}
        tables = {"loss_curves": of_each(self.fragility.loss)}
        for suffix, risk in (("", self.risk), ("_overall", self.overall_risk)):
            if risk:
                tables[f"loss{suffix}"] = of_each(risk.loss)
                tables[f"loss_life{suffix}"] = of_each(partial(risk.loss, over_life=True))
        return tables

    @cached_property
    def next_step(self) -> str:
        """What to learn next, and what the band leaves out."""
        subject, budget = self.budget
        from_survey = self.best_fit is not None and self.best_fit.data.attrs["kind"] == "survey"
        advice = what_to_learn(budget, subject, self.fragility, from_survey=from_survey)
        return f"{advice} {left_out(budget, subject, self.fragility)}".strip()

    def __str__(self) -> str:
        def text(table: pd.DataFrame) -> str:
            return str(table.to_string(index=False, float_format="{:.3g}".format))

        scope, level = self.fragility.scope, f"{100 * self.fragility.level:g}%"
        parts = [
            f"Curves from {self.fragility.source}. Median {scope.im_label} and dispersion, with {level} "
            "intervals:",
            text(self.fragility.summary()),
        ]
        if self.risk:
            rates = self.risk.table()
            parts += ["\nAnnual rates for the system:", text(rates[rates.component == SYSTEM])]
        if "loss" in self.tables:
            parts += ["\nExpected annual losses:", text(self.tables.get("loss_overall", self.tables["loss"]))]
        parts += [f"\n{words}" for words in (self.decision, self.next_step) if words]
        if warnings := sum(Note(entry).warning for entry in self.notes):
            parts.append(f"\nRead the {count(warnings, 'warning')} before using these numbers.")
        return "\n".join(parts)
