"""The report: one self-contained page that opens with the answer."""

from collections.abc import Callable, Sequence
from itertools import combinations
from pathlib import Path

import numpy as np

from bayesfrag.damage_states import SYSTEM
from bayesfrag.data.bank.bank import has_bank
from bayesfrag.data.storage import package_versions
from bayesfrag.errors import listing
from bayesfrag.inference.fits.comparison import Comparison
from bayesfrag.output.figures import (
    curve_plots,
    data_plots,
    decision_plots,
    limit_state_plots,
    structure_plots,
)
from bayesfrag.output.figures.style import save_figure
from bayesfrag.output.findings import Findings
from bayesfrag.output.report import tables
from bayesfrag.output.report.page import Section, figures_of, page
from bayesfrag.output.report.wording import number
from bayesfrag.reliability.demands.scope import Condition
from bayesfrag.reliability.fragility import Fragility
from bayesfrag.reliability.risk.budget import sources_in

_MOST_CONDITIONS, _FEW_INTENSITIES = 4, 10
# A figure gives way to a sentence where one thing has this share of it, or its curves are this close.
_DOMINANT, _SAME_CURVE = 0.8, 0.02


def _shown(fragility: Fragility) -> list[Condition]:
    every = fragility.conditions()
    return every if len(every) <= _MOST_CONDITIONS else [every[0], every[-1]]


class _Report:
    def __init__(self, results: Findings) -> None:
        self.results, self.fit, self.scope = results, results.best_fit, results.fragility.scope
        low, high = self.scope.im_range
        grid = np.union1d(np.linspace(0, 1.2 * high, 33), np.geomspace(min(low, high / 12) / 2, high / 2, 16))
        # The answer has all that is unknown. The sections on the analysis show it as it was.
        self.answer = results.fragility.at(grid)
        self.fragility = self.answer.analysed
        self.level = f"{100 * self.fragility.level:g}%"
        self.components = [name for name in self.fragility.components if name != SYSTEM]
        self.conditions, self.answer_conditions = _shown(self.fragility), _shown(self.answer)
        self.has_runs = self.fit is not None and self.fit.data.attrs["kind"] == "responses"
        self.has_bank = has_bank(results.posterior.counted)

    def sections(self) -> list[Section]:
        makers: Sequence[tuple[str, Callable[[Section], None]]] = (
            ("The answer", self._answer),
            ("Losses", self._losses),
            ("The decision", self._decision),
            ("Evidence from the field", self._evidence),
            ("The curves as analysed", self._as_analysed),
            ("Would more runs help?", self._narrowing),
            ("Data and fit", self._data),
            ("Components", self._components),
            ("Limit state", self._limit_state),
            ("Bounds and governing component", self._bounds),
            ("Covariates", self._covariates),
            ("Model comparison", self._comparison),
            ("Where the uncertainty comes from", self._budget),
            ("Diagnostics", self._diagnostics),
        )
        sections = [Section(title) for title, _ in makers]
        for section, (_, fill) in zip(sections, makers, strict=True):
            fill(section)
        return [section for section in sections if section.blocks]

    def _answer(self, section: Section) -> None:
        section.text(
            "The probability that the whole structure reaches each damage state, from "
            f"{self.fragility.source}. Lines "
            f"are posterior means. Bands and brackets are {self.level} credible intervals: they show what "
            "more data "
            "would reduce, not the scatter between earthquakes, which is already in the slope of the curves."
        )
        self._system_curves(section, self.answer)
        section.table(tables.medians(self.results, [SYSTEM]))
        if len(self.results.fragility.im) <= _FEW_INTENSITIES:
            section.text("Probabilities at the requested intensities:")
            section.table(tables.probabilities(self.results))
        for risk, words in (
            (self.results.risk, "At this site:"),
            (self.results.overall_risk, "Averaged over the given distribution of the covariates:"),
        ):
            if risk:
                section.text(words)
                section.table(tables.risk(risk))
        for finding in filter(None, (self.results.decision, self.results.next_step)):
            section.text(str(finding))

    def _system_curves(self, section: Section, fragility: Fragility) -> None:
        for condition in _shown(fragility):
            section.figure(curve_plots.plot_fragility, fragility, covariates=condition)
        if fragility is self.fragility and fragility.counts is not None:
            section.text(tables.counts_sentence(fragility, self.has_bank))
            section.table(tables.disagreeing(fragility))

    def _losses(self, section: Section) -> None:
        if not self.results.consequences:
            return
        section.text(
            "Expected losses, in the units that were given. The bands show how well that average is known, "
            "and not how much one earthquake may cost."
        )
        if self.results.risk:
            section.table(tables.losses(self.results))
        for name, values in self.results.consequences.items():
            for condition in self.answer_conditions:
                section.figure(decision_plots.plot_loss, self.answer, values, name, covariates=condition)

    def _decision(self, section: Section) -> None:
        if decision := self.results.decision:
            section.text(
                f"The two alternatives share {listing(decision.shared, 99) or 'nothing uncertain'}. The "
                "probability is that of the expected loss: whether an earthquake comes is a matter of chance."
            )
            section.table(tables.decision(self.results.tables["decision"]))
            section.figure(decision_plots.plot_decision, decision)

    def _evidence(self, section: Section) -> None:
        if (table := self.answer.evidence) is not None:
            section.text(
                f"What {table.bridges[0]} inspected bridges showed, beside what the curves expected."
            )
            section.table(tables.evidence(table))
            for state in self.answer.states():
                section.figure(decision_plots.plot_update, self.answer, state)

    def _as_analysed(self, section: Section) -> None:
        if self.fragility is not self.answer:
            section.text("Without model error, unknown covariates or evidence.")
            self._system_curves(section, self.fragility)

    def _narrowing(self, section: Section) -> None:
        if (table := self.results.narrowing) is not None:
            section.text(tables.narrowing_sentence(table))
            section.figure(curve_plots.plot_narrowing, table)
            if "rate_ratio" in table:
                section.figure(curve_plots.plot_narrowing, table, "rate_ratio")

    def _data(self, section: Section) -> None:
        if self.fit is None:
            return
        section.text(tables.data_sentence(self.fit))
        if self.has_bank:
            section.text(
                "The lines are those of the bank's records. Runs that were chosen from it, or that the site "
                "gives little weight, need not scatter evenly about them."
            )
        if not self.components:
            section.figure(data_plots.plot_observed, self.fit)
        for name in self.components:
            section.figure(data_plots.plot_demand, self.fit, self.fragility, name)
        section.text(f"Parameters of {self.fit.source}. {self.fit.analysis.legend}")
        section.table(tables.parameters(self.results.tables["parameters"]))

    def _components(self, section: Section) -> None:
        if self.components:
            for name in self.components:
                for condition in self.answer_conditions:
                    section.figure(curve_plots.plot_fragility, self.answer, name, covariates=condition)
            section.table(tables.medians(self.results, self.components))

    def _limit_state(self, section: Section) -> None:
        if not self.components:
            return
        section.text(tables.limit_state_sentence(self.fragility.limit_state))
        section.table(tables.capacities(self.fragility))
        for name in self.components:
            if self.fit and name in self.scope.ratio_states:
                section.figure(structure_plots.plot_capacities, self.fit.data, name)
        for pair in list(combinations(self.components, 2))[:6] if self.fit else ():
            section.figure(limit_state_plots.plot_joint, self.fit, self.fragility, *pair)
        for name in self.fragility.limit_state.unknown_exponents:
            section.figure(curve_plots.plot_exponent, self.answer, name)
        if inferred := self.results.limit_state_fit:
            section.table(self.results.tables["limit_state"])
            section.text(
                f"Forms of the limit state, scored on the {inferred.observations.sizes['run']} observations "
                f"in {Path(inferred.observations.attrs['source']).name}. "
                f"{inferred.comparison.attrs['verdict']}"
            )
            section.table(tables.comparison(inferred.comparison))

    def _bounds(self, section: Section) -> None:
        if len(self.components) < 2:
            return
        fragility, condition = self.answer, self.answer_conditions[-1]
        above = (
            " Interaction adds failures that no component causes alone, so the curve can lie above them."
            if fragility.limit_state.system
            else ""
        )
        section.text(
            f"The classical bounds on a series system, for comparison.{above} The governing component is the "
            "one likeliest to fail."
        )
        together: list[str] = []
        leaders: dict[str, list[str]] = {}
        for state in (own for own in fragility.states() if len(fragility.limit_state.members(own)) > 1):
            curves = fragility.curves["mean"].sel(component=SYSTEM, state=state).isel(im=slice(1, None))
            # A sentence must hold for all the covariates' values. A figure names the ones that it shows.
            if np.abs(fragility.bounds().sel(state=state) - curves).max() > _SAME_CURVE:
                section.figure(curve_plots.plot_bounds, fragility, state, covariates=condition)
            else:
                together.append(state)
            # Who leads matters only within the data, and where the outcome is open.
            settled = abs(curves - 0.5).where(~curves.extrapolated, 1)
            shares = fragility.governing().sel(state=state).where(settled <= settled.min("im").clip(0.49))
            least = shares.min([name for name in shares.dims if name != "component"])
            if least.max() > 0.5:
                leaders.setdefault(str(least.to_series().idxmax()), []).append(
                    f"{state} ({least.max().item():.0%})"
                )
            else:
                for own in self.answer_conditions:
                    section.figure(curve_plots.plot_governing, fragility, state, covariates=own)
        values = (f"{name} = {listing(map(number, own), 20)}" for name, own in fragility.covariates.items())
        where = f", at {' and '.join(values)}" * bool(fragility.covariates)
        if together:
            section.text(
                f"For {listing(together)}{where}, all the bounds lie within {_SAME_CURVE} of the curve."
            )
        for name, states in leaders.items():
            section.text(
                f"Throughout the data{where}, {name} governs these states, with at least this probability: "
                f"{listing(states)}."
            )

    def _covariates(self, section: Section) -> None:
        if (importance := self.fragility.importance) is not None:
            section.text(
                "The curves are averaged over these. The effect is the rise in the demand, in its own "
                "standard deviations, for one standard deviation of the covariate, at the central intensity."
            )
            section.table(tables.importance(importance))
        if contrast := self.results.contrast:
            section.text(
                "Both conditions come from the same posterior draws, so the band of their difference can "
                "be narrower than two separate bands suggest."
            )
            for component in self.answer.components[::-1]:
                for name, values in self.answer.covariates.items():
                    if len(values) > 1:
                        section.figure(curve_plots.plot_covariate, self.answer, name, component)
                section.figure(curve_plots.plot_difference, self.answer, *contrast, component)

    def _comparison(self, section: Section) -> None:
        posterior = self.results.posterior
        if isinstance(posterior, Comparison) and len(posterior.fits) > 1:
            section.text(
                f"{posterior.verdict} ELPD scores how well a model predicts each "
                f"{posterior.best.analysis.unit_name} when fitted without it; higher is better. The curves "
                f"come from {self.fragility.source}."
            )
            section.table(tables.comparison(posterior.table))
            section.figure(data_plots.plot_comparison, posterior.table)
        if (ranking := self.results.im_ranking) is not None:
            section.text(
                "Candidate intensity measures, under the linear model. A smaller sigma is a more efficient "
                "measure." + tables.sufficiency_sentence(ranking)
            )
            section.table(tables.comparison(ranking))

    def _budget(self, section: Section) -> None:
        if "budget" in self.results.tables:
            subject, budget = self.results.budget
            section.text(
                f"Shares of the variance of the system's {subject}. More analyses reduce the demand "
                "parameters' share, and may settle the model form; tests or surveys reduce those of the "
                "capacities and exponents. The last columns give the band's expected width relative to now, "
                "from the demand parameters alone."
            )
            least = budget[sources_in(budget)].min()
            if least.max() >= _DOMINANT:
                source = str(least.idxmax()).replace("_", " ")
                share = "all" if least.max() > 0.995 else f"{least.max():.0%} or more"
                section.text(f"In every row, {share} of it comes from the {source}.")
            else:
                section.figure(curve_plots.plot_budget, budget.head(16))
            section.table(tables.budget(budget, subject, self.scope))
            if len(sources := self.answer.sources) > 1:
                section.text("What is unknown about this bridge, and who shares each value:")
                section.table(sources)

    def _diagnostics(self, section: Section) -> None:
        if self.fit is None:
            return
        section.text(
            "Sampling is trusted when R-hat is at most 1.01, both effective sample sizes are at least 400, "
            "and there are no divergences. Short chains miss the first two, and need only more draws."
        )
        section.table(tables.diagnostics(self.results))
        checks = self.fit.check()
        if len(checks.table):
            tested = checks.table.columns.isin(["skewness", "chi_squared"]).any()
            meaning = (
                " Each p is the chance that data simulated from the model show more of that feature than the "
                "real data: a value near 0 or 1 is a misfit."
            )
            section.text(f"Checks of {self.fit.source}.{meaning if tested else ''}")
            section.table(tables.checks(checks.table))
        if self.has_runs:
            for name in self.components:
                section.figure(data_plots.plot_residuals, self.fit, name)
            section.figure(data_plots.plot_loo_pit, self.fit)
        if self.fit.draws.settings.by_user:  # whose priors are not known
            return
        if self.has_runs:
            section.figure(data_plots.plot_prior_predictive, self.fit, self.components[0])
        section.text(
            "The parameters most sensitive to the priors, by power-scaling. Below 0.05 the prior hardly "
            "matters."
        )
        section.table(checks.prior_sensitivity.nlargest(4, "prior").reset_index())


def write_report(results: Findings, folder: Path, figures: str | None) -> None:
    """Write report.html and, if `figures` names a format, each figure as a file."""
    sections = _Report(results).sections()
    for place, (name, ax) in enumerate(figures_of(sections) if figures else (), 1):
        save_figure(ax, folder / "figures" / f"{place:02d}-{name}.{figures}")
    text = page(
        "report.html.jinja",
        results.title,
        sections,
        results.notes,
        provenance=results.provenance,
        sampling=results.best_fit and results.best_fit.draws.settings,
        priors=vars(results.best_fit.specification.priors) if results.best_fit else {},
        hashes=results.hashes,
        versions=package_versions(),
    )
    (folder / "report.html").write_text(text, encoding="utf-8")
