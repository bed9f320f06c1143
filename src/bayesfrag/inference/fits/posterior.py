"""What fits, comparisons and published coefficients have in common: they give fragility curves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesfrag.capacity import Capacities, Capacity, as_capacities
from bayesfrag.errors import InputError, caution, listing, note
from bayesfrag.interaction import Interaction
from bayesfrag.progress import if_slow
from bayesfrag.reliability.curves.capacities import check_capacities
from bayesfrag.reliability.curves.classes import class_covariates, importance, most_important
from bayesfrag.reliability.curves.counts import check_counts
from bayesfrag.reliability.curves.exceedance import Exceedance
from bayesfrag.reliability.curves.labelled import CovariateValues, covariate_grid
from bayesfrag.reliability.demands.derived import Averaged, Members
from bayesfrag.reliability.demands.mixture import Mixture
from bayesfrag.reliability.demands.scope import Scope
from bayesfrag.reliability.fragility import Fragility
from bayesfrag.reliability.limit_state import LimitState
from bayesfrag.reliability.uncertainty.adjusted import Adjusted
from bayesfrag.reliability.uncertainty.evidence.updating import with_evidence
from bayesfrag.reliability.uncertainty.unknowns import Distribution, Unknowns
from bayesfrag.surface import Public

_PRIOR_DRAWS = 4000


class Posterior(Public):
    """`source` names the model behind the curves, and `notes` holds its assumptions and warnings.

    Within the package, `mixture` holds the draws. `counted` holds the runs, stripes or structures that the
    curves are checked against, and `advice` what to do if they disagree.
    """

    scope: Scope
    source: str
    notes: list[str]
    mixture: Mixture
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
        unknown: Mapping[str, Distribution] | None = None,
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
        random_seed: for drawing uncertain exponents and capacities.
        unknown: covariates whose value for this bridge is not known, each with a frozen `scipy.stats`
            distribution or {value: probability}. They widen the band.
        model_error: the log sd of one unknown factor on the intensity that the bridge can take.
        evidence: inspected bridges like this one, from `read_survey`, which update the curves.
        event_share: the earthquake's part of the variance of the error in their shaking. By default 0.3.
        """
        if isinstance(capacities, LimitState):
            if system is not None or states is not None or np.any(capacity_correlation):
                raise InputError(
                    "A fitted limit state brings its own system, states and capacity correlation. Leave them "
                    "out."
                )
            limit_state = capacities
        else:
            given = as_capacities(capacities)
            given |= {
                name: Capacity(medians)
                for name, medians in self.scope.ratio_states.items()
                if name not in given
            }
            limit_state = LimitState.of(given, system, capacity_correlation, states)
        notes = [*self.notes, *limit_state.notes, *check_capacities(limit_state, self.scope)]

        scope, mixture, members = self.scope, self.mixture, None
        # This bridge has one value of an unknown covariate, so that is not averaged over.
        fixed = {
            name: scope.covariates[name][0] for name in unknown or () if name in scope.covariates
        } | dict(covariates or {})
        if names := class_covariates(scope, fixed, average_over):
            assert self.counted is not None  # all that has covariates has rows
            members = Members.of(pd.DataFrame({name: self.counted[name].values for name in names}))
            mixture = mixture.map(lambda part: Averaged(part, members))
            scope = replace(scope, covariates={n: v for n, v in scope.covariates.items() if n not in names})
            notes.append(
                note(
                    f"The curves are those of the class: averaged over {listing(names, 24)}, as the rows "
                    "have them."
                )
            )

        size = self.mixture.size
        picks = np.arange(size)
        adjusts = bool(unknown or model_error) or evidence is not None
        if size == 1 and (limit_state.unknown_exponents or limit_state.uncertain_medians or adjusts):
            picks = np.zeros(_PRIOR_DRAWS, dtype=int)
        if limit_state.posterior is None and limit_state.unknown_exponents:
            notes.append(
                caution(
                    f"The exponent N of {listing(limit_state.unknown_exponents)} is prior only: demands say "
                    "nothing about it, and no system damage was observed."
                )
            )
        resistance = limit_state.draw(len(picks), np.random.default_rng(random_seed))
        exceedance = Exceedance(scope, mixture, picks, limit_state, resistance, self.progressbar)
        curves, agreement = exceedance, None
        if adjusts:
            if both := [name for name in unknown or () if name in (covariates or ())]:
                raise InputError(f"'{both[0]}' is in both `covariates` and `unknown`. Remove it from one.")
            curves = adjusted = Adjusted.of(
                exceedance, Unknowns.of(model_error, unknown or {}, scope, len(picks))
            )
            notes += adjusted.unknowns.notes
            if evidence is not None:
                grid = covariate_grid(scope, covariates or {})
                curves, agreement, told = with_evidence(
                    adjusted, evidence, grid, event_share, level, random_seed, self.progressbar
                )
                notes += told
        fragility = Fragility(
            curves,
            source=self.source,
            notes=list(dict.fromkeys(notes)),
            im=im,
            covariates=covariates,
            level=level,
        )
        fragility.evidence = agreement
        if members is not None:
            whole = replace(exceedance, scope=self.scope, mixture=self.mixture)
            first = {name: values[0] for name, values in covariate_grid(scope, covariates or {}).items()}
            fragility.importance = importance(whole, members, first, level)
            fragility.notes.append(note(most_important(fragility.importance)))
        if self.counted is not None:
            with if_slow("Checking the curves against the counts", show=self.progressbar):
                fragility.counts, told = check_counts(exceedance, self.counted, level, self.advice)
            fragility.notes += told
        return fragility
