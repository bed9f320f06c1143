"""What fits, comparisons and published coefficients have in common: they give fragility curves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import xarray as xr
from numpy.typing import ArrayLike

from bayesfrag.capacity import Capacities
from bayesfrag.errors import InputError, note
from bayesfrag.interaction import Interaction
from bayesfrag.progress import if_slow
from bayesfrag.reliability.curves.capacities import limit_state_for
from bayesfrag.reliability.curves.classes import BridgeClass, class_covariates, importance, most_important
from bayesfrag.reliability.curves.counts import check_counts
from bayesfrag.reliability.curves.exceedance import Exceedance
from bayesfrag.reliability.curves.labelled import CovariateValues, covariate_grid
from bayesfrag.reliability.demands.mixture import Mixture
from bayesfrag.reliability.demands.scope import Scope
from bayesfrag.reliability.fragility import Fragility
from bayesfrag.reliability.limit_state import LimitState
from bayesfrag.reliability.sources.distributions import StatedDistribution
from bayesfrag.reliability.sources.table import OF_ANALYSIS, Sources
from bayesfrag.reliability.uncertainty.adjusted import adjusted
from bayesfrag.reliability.uncertainty.declaring import bridge_identity, declare_sources
from bayesfrag.reliability.uncertainty.evidence.updating import with_evidence
from bayesfrag.streams import Streams, streams_of
from bayesfrag.surface import Public


class Posterior(Public):
    """`source` names the model behind the curves, and `notes` holds its assumptions and warnings.

    Within the package, `mixture` holds the draws. `counted` holds the runs, stripes or structures that the
    curves are checked against, and `advice` what to do if they disagree. `identity` owns the draws, and
    `streams` gives any more that go with them.
    """

    scope: Scope
    source: str
    notes: list[str]
    mixture: Mixture
    identity: str
    streams: Streams
    counted: xr.Dataset | None = None
    advice = ""
    progressbar = True

    def fragility(
        self,
        capacities: Capacities | LimitState | None = None,
        *,
        system: Interaction | None = None,
        capacity_correlation: ArrayLike = 0.0,
        states: Sequence[str] | None = None,
        im: ArrayLike | None = None,
        covariates: CovariateValues | None = None,
        average_over: Sequence[str] | None = None,
        level: float = 0.9,
        random_seed: int = 0,
        unknown: Mapping[str, StatedDistribution] | None = None,
        model_error: float = 0.0,
        evidence: xr.Dataset | None = None,
        event_share: float | None = None,
    ) -> Fragility:
        """Curves for each component and for the system, with equal-tailed bands at `level`.

        capacities: by component, a `Capacity` or {state: median}; or the result of `fit_limit_state`.
            Counts, surveys and per-run capacities need none.
        system: an `Interaction`. By default a series system: any component's failure is the system's.
        capacity_correlation: between the components' capacity scatter; one number or a matrix.
        states: the order of all damage states, where the capacities leave it open.
        im, covariates: where to evaluate. By default, over the data.
        average_over: covariates that vary across a class of bridges, such as sampled parameters. The curves
            are the class's. By default, those that would otherwise give too many combinations.
        random_seed: for drawing what is unknown. Other bridges have independent draws, whatever their seeds.
        unknown: covariates whose value for this bridge is not known, each with a frozen `scipy.stats`
            distribution or {value: probability}. They widen the band.
        model_error: the log sd of one unknown factor on the intensity that the bridge can take.
        evidence: inspected bridges like this one, from `read_survey`, which update the curves.
        event_share: the earthquake's part of the variance of the error in their shaking. By default 0.3.
        """
        limit_state, notes = limit_state_for(self.scope, capacities, system, capacity_correlation, states)
        covariates, unknown = covariates or {}, unknown or {}
        if both := [name for name in unknown if name in covariates]:
            raise InputError(f"'{both[0]}' is in both `covariates` and `unknown`. Remove it from one.")
        averaged = class_covariates(self.scope, covariates, list(unknown), average_over)
        bridges = BridgeClass.of(self.scope, self.mixture, self.counted, averaged, self.streams("class"))
        grid = covariate_grid(bridges.scope, covariates)

        bridge = bridge_identity(self.identity, self.scope, limit_state, random_seed)
        sources = declare_sources(
            self.mixture,
            self.scope,
            limit_state,
            fit=self.identity,
            bridge=bridge,
            seed=random_seed,
            model_error=model_error,
            unknown=unknown,
            has_evidence=evidence is not None,
        )
        of_analysis = Sources(sources.of_kind(*OF_ANALYSIS))
        analysed = Exceedance(bridges.scope, bridges.mixture, limit_state, of_analysis, self.progressbar)
        curves, of_unknowns = adjusted(analysed, sources, grid)
        notes, agreement = [*self.notes, *notes, *bridges.notes, *of_unknowns], None
        if evidence is not None:
            curves, agreement, of_evidence = with_evidence(
                curves,
                evidence,
                fitted=self.scope,
                grid=grid,
                event_share=event_share,
                level=level,
                streams=streams_of(bridge),
                progressbar=self.progressbar,
            )
            notes += of_evidence

        notes = list(dict.fromkeys(notes))
        fragility = Fragility(
            curves, source=self.source, notes=notes, im=im, covariates=covariates, level=level
        )
        fragility.evidence = agreement
        if bridges.members:
            whole = replace(analysed, scope=self.scope, mixture=self.mixture)
            first = {name: values[0] for name, values in grid.items()}
            fragility.importance = importance(whole, bridges.members, first, level)
            fragility.notes.append(note(most_important(fragility.importance)))
        if self.counted is not None:
            with if_slow("Checking the curves against the counts", show=self.progressbar):
                fragility.counts, told = check_counts(analysed, self.counted, level, self.advice)
            fragility.notes += told
        return fragility
