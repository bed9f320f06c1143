"""What damage costs: from a value for each of the system's states to the expected loss."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.damage_states import SYSTEM, check_consequences
from bayesfrag.reliability.curves.bands import band, long_table

type Consequences = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Loss:
    """`draws` of an expected loss, in the unit of its values. It averages over earthquakes and outcomes.

    Within the package, `paired` has each draw under further branches of an uncertain hazard, for the band.
    """

    paired: xr.DataArray
    mean: xr.DataArray
    level: float

    @property
    def draws(self) -> xr.DataArray:
        return self.paired.isel(pairing=0, missing_dims="ignore")

    def table(self) -> pd.DataFrame:
        """Its `mean`, and the band's `lower`, `median` and `upper` values."""
        bands = band(self.paired, self.level).assign(mean=self.mean)
        if not bands.dims:
            return pd.DataFrame([{name: float(value) for name, value in bands.items()}])
        return long_table(bands, [str(name) for name in bands.dims if name != "im"])

    def times(self, factor: float) -> "Loss":
        return Loss(factor * self.paired, factor * self.mean, self.level)


def expected_loss(reaching: xr.DataArray, mean: xr.DataArray, values: Consequences, level: float) -> Loss:
    """From draws of the probability or the rate of reaching each state, and their mean."""
    states: Sequence[str] = reaching.state.values.tolist()
    check_consequences(values, states, "The consequences")
    # A bridge that reaches a state has reached the milder ones too, so each adds only its step.
    steps = xr.DataArray(np.diff([0, *(values[state] for state in states)]), {"state": states})
    draws, average = (
        xr.dot(own.sel(component=SYSTEM, drop=True), steps, dim="state") for own in (reaching, mean)
    )
    return Loss(draws.rename("loss"), average, level)


def present_years(years: float, discount_rate: float) -> float:
    """What 1 a year, spread evenly over so many years, is worth today."""
    force = np.log1p(discount_rate)
    return float(-np.expm1(-force * years) / force) if force else years
