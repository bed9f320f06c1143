"""Ranking intensity measures by how well each predicts the same responses."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from bayesfrag.inference.choices import DemandModel
from bayesfrag.inference.fits.comparison import check_same_observations
from bayesfrag.inference.fits.fit import Fit
from bayesfrag.inference.fitting import fit_together
from bayesfrag.inference.sampling.sampler import Settings
from bayesfrag.inference.scoring.weights import comparison_table


def rank_intensity_measures(
    candidates: Mapping[str, xr.Dataset], model: DemandModel | None = None, *, random_seed: int = 0
) -> pd.DataFrame:
    """Rank intensity measures, given the same responses read once with each as `im`.

    Returns ArviZ's comparison with each component's efficiency (`sigma`, the posterior mean dispersion)
    and proficiency (`sigma` over the slope). Lower is better for both.
    """
    return ranking(fit_each(candidates, model or DemandModel(), Settings(1000, 300, 4, random_seed)))


def fit_each(candidates: Mapping[str, xr.Dataset], model: DemandModel, settings: Settings) -> dict[str, Fit]:
    prepared = [(model, model.prepare(responses)) for responses in candidates.values()]
    return dict(zip(candidates, fit_together(prepared, settings, list(candidates)), strict=True))


def ranking(fits: Mapping[str, Fit]) -> pd.DataFrame:
    check_same_observations(fits)
    table = comparison_table({name: fit.loo() for name, fit in fits.items()})
    for name, fit in fits.items():
        posterior = fit.posterior
        # A parabola's slope is taken at the centre of the data.
        slope = posterior.coefficient.sel(term="slope") if "coefficient" in posterior else posterior.slope
        sigma, slope = (draws.mean(("chain", "draw")) for draws in (posterior.sigma, slope))
        for component in fit.scope.components:
            table.loc[name, f"sigma[{component}]"] = float(sigma.sel(component=component))
            table.loc[name, f"proficiency[{component}]"] = float((sigma / slope).sel(component=component))
    return table.rename_axis("im").drop(columns="weight")
