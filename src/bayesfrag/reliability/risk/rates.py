"""Annual rates of damage: fragility curves integrated over a hazard curve."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.arguments import check_discount_rate, check_number
from bayesfrag.data.hazard.curve import Hazard
from bayesfrag.errors import InputError, hushed, listing
from bayesfrag.reliability.curves.bands import band, long_table
from bayesfrag.reliability.curves.labelled import Curves
from bayesfrag.reliability.risk.averaging import Averaging, averaging_of
from bayesfrag.reliability.risk.budget import budget
from bayesfrag.reliability.risk.loss import Consequences, Loss, expected_loss, present_years
from bayesfrag.reliability.risk.measure import match_units
from bayesfrag.reliability.risk.quadrature import PAIRINGS, Events
from bayesfrag.reliability.risk.reach import of_few_draws, reach_of
from bayesfrag.reliability.sources.distributions import StatedDistribution
from bayesfrag.reliability.sources.table import DRAWS_WITHOUT_POSTERIOR

MEASURES = ("annual_rate", "return_period", "service_life_probability")
_MOST_NUMBERS = 10_000_000  # in all the pairings of the draws with the hazard's branches


@dataclass(frozen=True, eq=False)
class Risk:
    """`rate` holds draws of the annual rate of reaching each state (draw, component, state, covariates…).

    `shares` gives the part of each mean rate that comes from `outside_data` and from `beyond_hazard`.
    """

    shares: xr.Dataset
    service_life: float
    level: float
    notes: list[str]
    _paired: xr.DataArray  # `rate` along a further dimension: each draw under other branches of the hazard
    _mean: xr.DataArray  # exact over the branches
    _budget: Callable[[], pd.DataFrame]

    @property
    def rate(self) -> xr.DataArray:
        return self._paired.isel(pairing=0)

    def loss(self, values: Consequences, *, over_life: bool = False, discount_rate: float = 0.0) -> Loss:
        """The expected annual loss, from the loss if the bridge ends in each state.

        With `over_life`, that of the whole service life, discounted at so much a year.
        """
        check_discount_rate(discount_rate)
        annual = expected_loss(self._paired, self._mean, values, self.level)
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
        bands = band(self._paired, self.level)
        if measure == "service_life_probability":
            # The draws give the spread about the mean rate, which may be the file's own and not theirs.
            about_mean = self._paired * (self._mean / bands["mean"]).fillna(1)
            mean = self._within_life(about_mean).mean(("pairing", "draw"), skipna=False)
            bands = bands.map(self._within_life).assign(mean=mean)
        else:
            bands["mean"] = self._mean
        if measure == "return_period":
            bands = (1 / bands).assign(lower=1 / bands["upper"], upper=1 / bands["lower"])
        return long_table(bands, [str(name) for name in self.rate.dims[3:]])

    def _within_life(self, rate: xr.DataArray) -> xr.DataArray:
        return rate.copy(data=-np.expm1(-self.service_life * rate.values))


def assess_risk(
    fragility: Curves,
    hazard: Hazard,
    service_life: float,
    over: Mapping[str, StatedDistribution],
    *,
    draws: int = 1,
    pairings: int | None = None,
) -> Risk:
    """Curves that are certain have one draw, and get `draws` of the hazard; or enough, if that is 1 too."""
    check_number(service_life, "The service life")
    factor, of_units = match_units(hazard, fragility.scope)
    kept = int(np.prod([len(values) for name, values in fragility.covariates.items() if name not in over]))
    averaging, of_averaging = averaging_of(over, fragility.scope, kept)

    draws = max(draws, fragility.exceedance.size)
    draws = DRAWS_WITHOUT_POSTERIOR if draws == 1 and hazard.branches else draws
    cells = kept * len(fragility.components) * len(fragility.states())
    pairings = pairings or int(np.clip(_MOST_NUMBERS // (draws * cells), 1, PAIRINGS))
    steepest = float(fragility.parameters.dispersion.median("draw").min())
    events = Events.of(hazard, factor, float(np.clip(1.5 * steepest, 0.02, 0.45)), draws)
    with hushed():
        fine = fragility.at(events.im, {name: list(chances) for name, chances in averaging.items()})
    rates, mean_curves = _integrated(fine, events, averaging, pairings)

    by_intensity = mean_curves * xr.DataArray(events.mean, dims="im")
    shares, of_reach = reach_of(by_intensity, mean_curves, hazard, factor, fragility.scope)
    of_reach += of_few_draws(rates, [name for name in fine.exceedance.unknown if name not in fine.covariates])
    return Risk(
        shares,
        service_life,
        fragility.level,
        [*hazard.notes, *of_units, *of_averaging, *of_reach],
        rates,
        by_intensity.sum("im", skipna=False),
        partial(budget, fine, events, averaging, probability=False),
    )


def _integrated(
    fine: Curves, events: Events, averaging: Averaging, pairings: int
) -> tuple[xr.DataArray, xr.DataArray]:
    """The rates (pairing, draw, component, state, …), and the mean curves at the events' intensities."""
    rates, means = [], []
    # One component at a time, so that only one set of curves is ever in memory.
    for component in fine.components:
        curves = fine.gather(
            lambda name, condition: fine.exceedance.curves(name, fine.im, condition),
            "im",
            fine.im,
            [component],
        )
        for name, chances in averaging.items():
            curves = xr.dot(curves, xr.DataArray(list(chances.values()), dims=name), dim=name)
        curves = curves.transpose("draw", "component", "state", ..., "im")
        cell = curves.isel(draw=0, im=0, drop=True)
        totals = events.totals(curves.values, events.hazard, pairings)
        rates.append(xr.DataArray(totals, cell.coords, ("pairing", "draw", *cell.dims)))
        means.append(curves.mean("draw"))
    rate = xr.concat(rates, "component").rename("annual_rate").assign_attrs(units="1/year")
    return rate.assign_coords(draw=range(rate.sizes["draw"])), xr.concat(means, "component")
