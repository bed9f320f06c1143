"""Whether a change to the bridge pays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.arguments import check_discount_rate, check_number
from bayesfrag.data.hazard.curve import Hazard
from bayesfrag.errors import InputError, hushed, listing, note, suggestion
from bayesfrag.reliability.curves.exceedance import Exceedance
from bayesfrag.reliability.fragility import Fragility
from bayesfrag.reliability.limit_state import Resistance
from bayesfrag.reliability.risk.loss import Consequences, Loss, present_years
from bayesfrag.reliability.uncertainty.adjusted import Adjusted
from bayesfrag.reliability.uncertainty.unknowns import Distribution, Unknowns


@dataclass(frozen=True, eq=False)
class Decision:
    """The present values of the expected loss `before` and `after` a change, and of what it has `avoided`."""

    before: Loss
    after: Loss
    avoided: Loss
    cost: float
    service_life: float
    discount_rate: float
    notes: list[str]

    @property
    def probability_pays(self) -> float:
        """That the expected loss avoided exceeds the cost, given all that is unknown."""
        return float((self.avoided.draws > self.cost).mean())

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
    over: Mapping[str, Distribution] | None = None,
) -> Decision:
    """Set the loss that a change avoids against its cost.

    before, after: the curves of two studies, or of one study `at` two values of a covariate. They share their
        draws of the hazard, of the model error, and of any unknown covariate, capacity or exponent that has
        the same name in both. Evidence on `before` carries over through those.
    values: the loss if the bridge ends in each state, in the unit of `cost`. `values_after`, if they change.
    discount_rate: a year, such as 0.03.
    over: as in `Fragility.risk`, for each alternative that has several values of those covariates.

    >>> decide(curves, curves.at(covariates={"scour": 0}), hazard, costs, cost=2e5, discount_rate=0.03)
    """
    check_number(cost, "`cost`", allow_zero=True)
    check_discount_rate(discount_rate)
    over, covariates = over or {}, [*before.scope.covariates, *after.scope.covariates]
    for name in over:
        if name not in covariates:
            raise InputError(
                f"'{name}' is a covariate of neither alternative. {suggestion(name, covariates)}"
            )
    losses, notes = [], []
    alternatives = {"Before": (before, values), "After": (_paired(after, before), values_after or values)}
    for when, (curves, own) in alternatives.items():
        several = [name for name, grid in curves.covariates.items() if len(grid) > 1]
        if undecided := [name for name in several if name not in over]:
            raise InputError(
                f"Each alternative needs one value of {listing(undecided)}, or its distribution."
            )
        averaged = {name: over[name] for name in several}
        for name in over:
            if name in curves.scope.covariates and name not in averaged:
                kept = f"is {curves.covariates[name][0]}" if name in curves.covariates else "is unknown"
                notes.append(note(f"{when} the change, {name} {kept}, and `over` is not used for it."))
        risk = curves.risk(hazard, service_life=service_life, over=averaged)
        loss, single = risk.loss(own), dict.fromkeys(risk.rate.dims[3:], 0)
        loss = Loss(loss.draws.isel(single, drop=True), loss.mean.isel(single, drop=True), loss.level)
        losses.append(loss.times(present_years(service_life, discount_rate)))
        notes += risk.notes
    first, second = (loss.draws.values for loss in losses)
    avoided = Loss(xr.DataArray(first - second, dims="draw"), losses[0].mean - losses[1].mean, before.level)
    notes.append(
        note("The decision counts earthquakes only. The bridge is repaired after each, and does not age.")
    )
    return Decision(
        losses[0], losses[1], avoided, cost, service_life, discount_rate, list(dict.fromkeys(notes))
    )


def _paired(after: Fragility, before: Fragility) -> Fragility:
    """The second alternative, with its draws in step with the first's."""
    first, second = before.exceedance, after.exceedance
    if second is first:
        return after
    if isinstance(second, Adjusted) and second.update:
        if len(second.picks) != len(first.picks):
            raise InputError("Two studies that each have evidence must have the same number of draws.")
        return after
    size = max(len(first.picks), len(second.picks)) if len(first.picks) == 1 else len(first.picks)
    paired = _in_step(second.analysed, first.analysed, size)
    update = first.update if isinstance(first, Adjusted) else None
    if update or isinstance(second, Adjusted):
        own = second.unknowns if isinstance(second, Adjusted) else None
        with hushed():
            unknowns = Unknowns.of(
                own.model_error if own else 0, own.distributions if own else {}, second.scope, size
            )
        adjusted = Adjusted.of(paired, unknowns)
        paired = adjusted.updated(update) if update else adjusted
    return after.of(paired)


def _in_step(second: Exceedance, first: Exceedance, size: int) -> Exceedance:
    """With as many draws, and each unknown capacity and exponent at the same rank as its namesake."""
    rows = np.arange(size) * len(second.picks) // size
    own, theirs = second.resistance.take(rows), first.resistance

    def ranked(values: np.ndarray, like: np.ndarray) -> np.ndarray:
        values = values.copy()
        for place, name in enumerate(second.limit_state.components):
            if name in (names := first.limit_state.components) and np.ptp(
                column := like[:, names.index(name)]
            ):
                values[:, place] = np.sort(values[:, place])[np.argsort(np.argsort(column))]
        return values

    exponents = (
        own.exponents
        if own.exponents is None or theirs.exponents is None
        else ranked(own.exponents, theirs.exponents)
    )
    return replace(
        second, picks=second.picks[rows], resistance=Resistance(ranked(own.shift, theirs.shift), exponents)
    )
