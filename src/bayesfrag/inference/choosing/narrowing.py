"""How the band narrowed as runs were added, so that the user can judge whether to go on."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.damage_states import SYSTEM
from bayesfrag.data.hazard.curve import Hazard
from bayesfrag.errors import InputError, hushed
from bayesfrag.inference.choices import DemandModel
from bayesfrag.inference.choosing.next_runs import brief_fit
from bayesfrag.inference.fits.fit import Fit
from bayesfrag.progress import if_slow
from bayesfrag.reliability.curves.bands import band
from bayesfrag.reliability.fragility import Fragility

_SHARES = (0.4, 0.55, 0.75)
_FEWEST, _MOST = 12, 400  # runs


def narrowing(fit: Fit, fragility: Fragility, hazard: Hazard | None) -> pd.DataFrame | None:
    """The spectral model's band for the system, from the first so many rows and then from all of them.

    `width` is that of the band where it is widest, within the data. `rate_ratio` is the upper edge of the
    annual rate over its lower edge. None where there are too few runs, or too many for it to matter.
    """
    total, model, seed = fit.data.sizes["run"], fit.specification, fit.draws.settings.random_seed
    sizes = [size for share in _SHARES if (size := round(share * total)) >= _FEWEST]
    if not sizes or total > _MOST or not isinstance(model, DemandModel):
        return None
    tables = []
    with if_slow("Seeing how the band narrowed", show=fit.progressbar), hushed():
        for size in sizes:
            with suppress(InputError):  # the first rows may lack a stripe, or a value of a covariate
                early = brief_fit(model, fit.data.isel(run=slice(size)), seed)
                tables.append(_widths(early, fragility, hazard))
        return pd.concat([*tables, _widths(fit, fragility, hazard)], ignore_index=True) if tables else None


def _widths(fit: Fit, like: Fragility, hazard: Hazard | None) -> pd.DataFrame:
    im = np.geomspace(*like.scope.im_range, 25)
    averaged = [name for name in fit.scope.covariates if name not in like.covariates]
    fragility = fit.fragility(
        like.limit_state, im=im, covariates=like.covariates, average_over=averaged, level=like.level
    )
    curves = fragility.curves.sel(component=SYSTEM, drop=True)
    found = {"width": curves["upper"] - curves["lower"]}
    if hazard:
        rates = band(
            fragility.risk(replace(hazard, branches=())).rate.sel(component=SYSTEM, drop=True), like.level
        )
        found["rate_ratio"] = rates["upper"] / rates["lower"]
    table = xr.Dataset(found).max(["im", *like.covariates]).to_dataframe().reset_index()
    table.insert(0, "runs", fit.data.sizes["run"])
    return table
