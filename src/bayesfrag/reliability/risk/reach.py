"""How much of an annual rate comes from where the data, the hazard curve or the draws do not reach."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesfrag.damage_states import SYSTEM
from bayesfrag.data.hazard.curve import Hazard
from bayesfrag.errors import caution, listing
from bayesfrag.reliability.demands.scope import Scope
from bayesfrag.tuning import FEW_DRAWS_WARNED, RATE_BEYOND_HAZARD_WARNED, RATE_OUTSIDE_DATA_WARNED


def reach_of(
    by_intensity: xr.DataArray, mean_curves: xr.DataArray, hazard: Hazard, factor: float, scope: Scope
) -> tuple[xr.Dataset, list[str]]:
    """The shares of each mean rate, from its parts `by_intensity`; and the warnings that they call for.

    `factor` brings the hazard's intensities to the unit of the data.
    """
    im, total, (low, high) = by_intensity.im.values, by_intensity.sum("im", skipna=False), scope.im_range
    shares = xr.Dataset(
        {
            "outside_data": by_intensity.isel(im=(im < low) | (im > high)).sum("im") / total,
            "beyond_hazard": by_intensity.isel(im=im > factor * hazard.im[-1]).sum("im") / total,
        }
    )
    notes = []
    for share, most, finding, advice in (
        (
            shares.outside_data,
            RATE_OUTSIDE_DATA_WARNED,
            "Much of the system's annual rate comes from intensities outside the data "
            f"({low:.3g} to {high:.3g} {scope.im_unit})",
            "Add analyses there.",
        ),
        (
            shares.beyond_hazard,
            RATE_BEYOND_HAZARD_WARNED,
            "Part of the system's annual rate comes from beyond the end of the hazard curve, which was "
            "extrapolated",
            "Use a curve that goes further.",
        ),
    ):
        if states := _states_over(share, most):
            found = listing(f"{value:.0%} for {state}" for state, value in states.items())
            notes.append(caution(f"{finding}: {found}. {advice}", topic=finding))
    if states := _states_over(mean_curves.isel(im=0) * hazard.rate[0] / total, RATE_BEYOND_HAZARD_WARNED):
        notes.append(
            caution(
                f"The hazard curve starts at {im[0]:.3g} {scope.im_unit}, where damage is not negligible, so "
                f"the rates for {listing(states)} are too low. Use a curve that starts lower."
            )
        )
    return shares, notes


def of_few_draws(rate: xr.DataArray, unknown: Sequence[str]) -> list[str]:
    """A warning if a mean rate may rest on the tail of an unknown covariate, beyond the last draws."""
    if not unknown:
        return []
    by_size = np.sort(rate.mean("pairing").transpose(..., "draw").values, axis=-1)
    highest = by_size[..., -max(1, by_size.shape[-1] // 500) :].sum(axis=-1) / (by_size.sum(axis=-1) + 1e-300)
    if not (states := _states_over(rate.isel(pairing=0, draw=0).copy(data=highest), FEW_DRAWS_WARNED)):
        return []
    return [
        caution(
            f"The mean rate for {listing(states)} rests on a few extreme draws, so it may be too low. If "
            f"they come from the tail of {listing(unknown)}, take the mean from `over`."
        )
    ]


def _states_over(share: xr.DataArray, most: float) -> dict[str, float]:
    system = share.sel(component=SYSTEM)
    largest = system.max([name for name in system.dims if name != "state"]).to_series()
    return {str(state): value for state, value in largest.items() if value > most}
