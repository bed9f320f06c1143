"""Annual rates of damage: fragility curves integrated over a hazard curve."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.arguments import check_discount_rate, check_number
from bayesfrag.damage_states import SYSTEM
from bayesfrag.data.hazard.curve import Hazard
from bayesfrag.errors import InputError, caution, listing
from bayesfrag.reliability.curves.bands import band, long_table
from bayesfrag.reliability.curves.labelled import Curves
from bayesfrag.reliability.risk.budget import budget
from bayesfrag.reliability.risk.loss import Consequences, Loss, expected_loss, present_years
from bayesfrag.reliability.risk.measure import match_units
from bayesfrag.reliability.risk.quadrature import Events
from bayesfrag.reliability.uncertainty.unknowns import Distribution, probabilities_of

_DRAWS = 4000
MEASURES = ("annual_rate", "return_period", "service_life_probability")


@dataclass(frozen=True, eq=False)
class Risk:
    """`rate` holds draws of the annual rate of reaching each state (draw, component, state, covariates…).

    `shares` gives the part of each mean rate that comes from `outside_data` and from `beyond_hazard`.
    """

    rate: xr.DataArray
    shares: xr.Dataset
    service_life: float
    level: float
    notes: list[str]
    _budget: Callable[[], pd.DataFrame]
    _mean: xr.DataArray  # exact over the hazard's branches, which the draws only sample

    def loss(self, values: Consequences, *, over_life: bool = False, discount_rate: float = 0.0) -> Loss:
        """The expected annual loss, from the loss if the bridge ends in each state.

        With `over_life`, that of the whole service life, discounted at so much a year.
        """
        check_discount_rate(discount_rate)
        annual = expected_loss(self.rate, self._mean, values, self.level)
        return annual.times(present_years(self.service_life, discount_rate)) if over_life else annual

    def budget(self) -> pd.DataFrame:
        """The variance of the system's rates by source, as shares that sum to 1.

        Also the width of the band with 2 and 4 times the records, as a fraction of its present width.
        """
        return self._budget()

    def table(self, measure: str = "annual_rate") -> pd.DataFrame:
        """The mean and band of the annual_rate, return_period (years) or service_life_probability.

        The mean return period is that of the mean rate.
        """
        if measure not in MEASURES:
            raise InputError(f"There is no measure '{measure}'. Choose from: {listing(MEASURES)}.")
        draws = (
            -self.rate.copy(data=np.expm1(-self.service_life * self.rate.values))
            if measure == "service_life_probability"
            else self.rate
        )
        bands = band(draws, self.level)
        if measure != "service_life_probability":
            bands["mean"] = self._mean
        if measure == "return_period":
            bands = (1 / bands).assign(lower=1 / bands["upper"], upper=1 / bands["lower"])
        return long_table(bands, [str(name) for name in self.rate.dims[3:]])


def assess_risk(
    fragility: Curves, hazard: Hazard, service_life: float, over: Mapping[str, Distribution]
) -> Risk:
    check_number(service_life, "The service life")
    scope = fragility.scope
    factor, notes = match_units(hazard, scope)
    notes = [*hazard.notes, *notes]
    steepest = float(fragility.parameters.dispersion.median("draw").min())
    size = len(fragility.exceedance.picks)
    # Curves that are certain have one draw, which is too few for a hazard that is not.
    draws = _DRAWS if size == 1 and hazard.branches else size
    events = Events.of(hazard, factor, float(np.clip(1.5 * steepest, 0.02, 0.45)), draws)
    im, weights = events.im, {name: _weights(name, distribution) for name, distribution in over.items()}
    fine = fragility.at(im, {name: list(chances) for name, chances in weights.items()})
    notes += [text for text in fine.notes if text not in fragility.notes]

    # One component at a time, so that only one set of curves is ever in memory.
    rates, means = [], []
    for component in fine.components:
        curves = fine.gather(
            lambda name, condition: fine.exceedance.curves(name, fine.im, condition),
            "im",
            fine.im,
            [component],
        )
        for name, chances in weights.items():
            curves = xr.dot(curves, xr.DataArray(list(chances.values()), dims=name), dim=name)
        curves = curves.transpose("draw", "component", "state", ..., "im")
        cell = curves.isel(draw=0, im=0, drop=True)
        rates.append(xr.DataArray(events.total(curves.values), cell.coords, ("draw", *cell.dims)))
        means.append(curves.mean("draw"))
    rate, mean = xr.concat(rates, "component"), xr.concat(means, "component")
    rate = rate.assign_coords(draw=range(draws)).rename("annual_rate").assign_attrs(units="1/year")

    parts = mean * xr.DataArray(events.mean, dims="im")
    total = parts.sum("im", skipna=False)
    low, high = scope.im_range
    shares = xr.Dataset(
        {
            "outside_data": parts.isel(im=(im < low) | (im > high)).sum("im") / total,
            "beyond_hazard": parts.isel(im=im > factor * hazard.im[-1]).sum("im") / total,
        }
    )
    span = f"{low:.3g} to {high:.3g} {scope.im_unit}"
    for share, most, text in (
        (
            shares.outside_data,
            0.25,
            f"Much of the system's annual rate comes from intensities outside the data ({span}): {{}}. Add "
            "analyses there.",
        ),
        (
            shares.beyond_hazard,
            0.05,
            "Part of the system's annual rate comes from beyond the end of the hazard curve, which was "
            "extrapolated: {}. Use a curve that goes further.",
        ),
    ):
        if states := _states_over(share, most):
            notes.append(
                caution(
                    text.replace(
                        "{}", listing(f"{value:.0%} for {state}" for state, value in states.items())
                    ),
                    topic=text,
                )
            )
    if states := _states_over(mean.isel(im=0) * hazard.rate[0] / total, 0.05):
        notes.append(
            caution(
                f"The hazard curve starts at {im[0]:.3g} {scope.im_unit}, where damage is not negligible, so "
                f"the rates for {listing(states)} are too low. Use a curve that starts lower."
            )
        )
    return Risk(
        rate,
        shares,
        service_life,
        fragility.level,
        notes,
        partial(_budget, fine, events, weights),
        total,
    )


def _budget(fine: Curves, events: Events, over: Mapping[str, Mapping[float | str, float]]) -> pd.DataFrame:
    if (size := len(events.branch)) > len((curves := fine.exceedance).picks):
        rows = np.zeros(size, dtype=int)
        fine = copy(fine)
        fine.exceedance = replace(curves, picks=curves.picks[rows], resistance=curves.resistance.take(rows))
    return budget(fine, events, over, probability=False)


def _states_over(share: xr.DataArray, most: float) -> dict[str, float]:
    system = share.sel(component=SYSTEM)
    largest = system.max([name for name in system.dims if name != "state"]).to_series()
    return {str(state): value for state, value in largest.items() if value > most}


def _weights(name: str, distribution: Distribution) -> dict[float | str, float]:
    if isinstance(distribution, Mapping):
        return probabilities_of(name, distribution)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    values = pd.Series(weights / 2).groupby(distribution.ppf((nodes + 1) / 2)).sum()
    return dict(values.items())
