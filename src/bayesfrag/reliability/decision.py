"""Whether a change to the bridge pays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from bayesfrag.arguments import check_discount_rate, check_number
from bayesfrag.data.hazard.curve import Hazard
from bayesfrag.errors import InputError, Note, caution, hushed, listing, note, suggestion, tell
from bayesfrag.reliability.fragility import Fragility
from bayesfrag.reliability.risk.loss import Consequences, Loss, present_years
from bayesfrag.reliability.risk.measure import check_comparable
from bayesfrag.reliability.risk.quadrature import PAIRINGS
from bayesfrag.reliability.risk.rates import assess_risk
from bayesfrag.reliability.sources.distributions import StatedDistribution
from bayesfrag.reliability.sources.table import Kind
from bayesfrag.reliability.uncertainty.adjusted import update_of
from bayesfrag.reliability.uncertainty.pairing import Pair, paired


@dataclass(frozen=True, eq=False)
class Decision:
    """The present values of the expected loss `before` and `after` a change, and of what it has `avoided`.

    `shared` names the random sources whose draws the two alternatives have in common.
    """

    before: Loss
    after: Loss
    avoided: Loss
    cost: float
    service_life: float
    discount_rate: float
    shared: list[str]
    notes: list[str]

    @property
    def probability_pays(self) -> float:
        """That the expected loss avoided exceeds the cost, given all that is unknown."""
        return float((self.avoided.paired > self.cost).mean())

    def table(self) -> pd.DataFrame:
        """A row for each of the three losses, and one for the benefit net of the cost."""
        rows = {f"loss_{name}": getattr(self, name).table() for name in ("before", "after", "avoided")}
        table = pd.concat(rows | {"net_benefit": rows["loss_avoided"] - self.cost}, names=["quantity"])
        return (
            table.reset_index(0)
            .reset_index(drop=True)
            .assign(cost=self.cost, probability_pays=self.probability_pays)
        )

    def __str__(self) -> str:
        avoided = self.avoided.table().iloc[0]
        mean, lower, upper = avoided[["mean", "lower", "upper"]]
        effect = f"lowers the expected loss by {_round(mean)} ({_round(lower)} to {_round(upper)})"
        if mean < 0:
            effect = f"raises the expected loss by {_round(-mean)} ({_round(-upper)} to {_round(-lower)})"
        return (
            f"Over {self.service_life:g} years, discounted at {100 * self.discount_rate:g}% a year, the "
            f"change {effect}, and costs {_round(self.cost)}. On average it "
            f"{'pays' if mean > self.cost else 'does not pay'}. The probability that the loss avoided "
            f"exceeds the cost is {self.probability_pays:.0%}."
        )


def _round(amount: float) -> str:
    return f"{float(f'{amount:.3g}') + 0:,.12g}"


def decide(
    before: Fragility,
    after: Fragility,
    hazard: Hazard,
    values: Consequences,
    *,
    cost: float,
    discount_rate: float,
    service_life: float = 50.0,
    values_after: Consequences | None = None,
    over: Mapping[str, StatedDistribution] | None = None,
    over_after: Mapping[str, StatedDistribution] | None = None,
) -> Decision:
    """Set the loss that a change avoids against its cost.

    before, after: the curves of two studies, or of one study `at` two values of a covariate. They share their
        draws of the hazard, of the model error, and of any unknown covariate, capacity or exponent that has
        the same name in both; and of the demands, if they come from one fit. Evidence carries over through
        those. Both must be in one intensity measure.
    values: the loss if the bridge ends in each state, in the unit of `cost`. `values_after`, if they change.
    discount_rate: a year, such as 0.03.
    over: as in `Fragility.risk`, for each alternative that has several values of those covariates.
        `over_after` has any that the change gives another distribution.

    >>> decide(curves, curves.at(covariates={"scour": 0}), hazard, costs, cost=2e5, discount_rate=0.03)
    """
    check_number(cost, "`cost`", allow_zero=True)
    check_discount_rate(discount_rate)
    over, covariates = over or {}, [*before.scope.covariates, *after.scope.covariates]
    over_after = {**over, **(over_after or {})}
    for name in over_after:
        if name not in covariates:
            raise InputError(
                f"'{name}' is a covariate of neither alternative. {suggestion(name, covariates)}"
            )
    notes = check_comparable(before.scope, after.scope, hazard)
    pair = paired(before.exceedance, after.exceedance)
    draws, losses, of_risk = max(pair.before.size, pair.after.size), [], []
    for when, curves, exceedance, own, distributions in (
        ("Before", before, pair.before, values, over),
        ("After", after, pair.after, values_after or values, over_after),
    ):
        averaged, unused = _averaged(curves, distributions, when)
        with hushed():
            curves = curves.with_exceedance(exceedance)
            risk = assess_risk(curves, hazard, service_life, averaged, draws=draws, pairings=PAIRINGS)
        loss = risk.loss(own).times(present_years(service_life, discount_rate))
        single = dict.fromkeys(loss.mean.dims, 0)
        losses.append(
            Loss(loss.paired.isel(single, drop=True), loss.mean.isel(single, drop=True), loss.level)
        )
        of_risk.append(risk.notes)
        notes += unused

    first, second = losses
    difference = first.paired.values - second.paired.values
    avoided = Loss(xr.DataArray(difference, dims=first.paired.dims), first.mean - second.mean, before.level)
    shared, of_sharing = _sharing(pair, before, after, uncertain_hazard=bool(hazard.branches))
    notes += [*map(tell, of_risk[0]), *_of_changed_bridge(before, after, *of_risk), *pair.notes, of_sharing]
    notes.append(
        note("The decision counts earthquakes only. The bridge is repaired after each, and does not age.")
    )
    return Decision(
        first, second, avoided, cost, service_life, discount_rate, shared, list(dict.fromkeys(notes))
    )


def carried_over(before: Fragility, after: Fragility) -> Fragility:
    """The changed bridge's curves as a decision has them: with what data taught of the bridge before."""
    if not (update_of(before.exceedance) or before.limit_state.learned_from) or update_of(after.exceedance):
        return after
    with hushed():
        curves = after.with_exceedance(paired(before.exceedance, after.exceedance).after)
    told = "These curves carry what inspections or observed damage taught of the bridge before the change"
    curves.notes.append(note(f"{told}, through the random sources that the two share."))
    return curves


def _averaged(
    curves: Fragility, over: Mapping[str, StatedDistribution], when: str
) -> tuple[dict[str, StatedDistribution], list[str]]:
    """The part of `over` that applies to this alternative, and notes of the part that does not."""
    several = [name for name, grid in curves.covariates.items() if len(grid) > 1]
    if undecided := [name for name in several if name not in over]:
        raise InputError(f"Each alternative needs one value of {listing(undecided)}, or its distribution.")
    notes = []
    for name in over:
        if name in curves.scope.covariates and name not in several:
            kept = f"is {curves.covariates[name][0]}" if name in curves.covariates else "is unknown"
            notes.append(note(f"{when} the change, {name} {kept}, and `over` is not used for it."))
    return {name: over[name] for name in several}, notes


def _sharing(
    pair: Pair, before: Fragility, after: Fragility, *, uncertain_hazard: bool
) -> tuple[list[str], str]:
    """The names of the shared sources, and a note of those and of the others."""
    first, second = (
        [
            source.name
            for source in curves.exceedance.prior.varying()
            if not (source.kind is Kind.COVARIATE and source.subject in curves.covariates)
        ]
        for curves in (before, after)
    )
    shared = [source.name for source in pair.shared if source.name in first and source.name in second]
    apart = [name for name in first if name in second and name not in shared]
    shared += [Kind.HAZARD.value] * uncertain_hazard
    common = f"their draws of {listing(shared, 99)}" if shared else "nothing uncertain"
    told = f"The two alternatives share {common}."
    if apart:
        told += f" Each has draws of its own of {listing(apart, 99)}, which errs toward a wide band."
    return shared, note(told)


def _of_changed_bridge(
    before: Fragility, after: Fragility, risk_before: Sequence[str], risk_after: Sequence[str]
) -> list[str]:
    """What holds for the changed bridge alone, marked so that it is not taken for the bridge as it is."""
    known = {*before.notes, *risk_before}
    if update_of(before.exceedance) and (unused := update_of(after.exceedance)):
        known |= set(unused.notes)
    warnings = [text for text in after.notes if Note(text).warning]
    own = [Note(text) for text in (*warnings, *risk_after) if text not in known]
    return [(caution if text.warning else note)(f"For the changed bridge: {text.words}") for text in own]
