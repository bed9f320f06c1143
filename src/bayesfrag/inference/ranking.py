"""Ranking intensity measures by how well each predicts the same responses."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import stdtr

from bayesfrag.errors import InputError, hushed
from bayesfrag.inference.choices import DemandModel
from bayesfrag.inference.fits.comparison import check_same_observations
from bayesfrag.inference.fits.fit import Fit
from bayesfrag.inference.fitting import fit_together
from bayesfrag.inference.sampling.arrays import sum_by
from bayesfrag.inference.sampling.sampler import Settings
from bayesfrag.inference.scoring.weights import comparison_table


def rank_intensity_measures(
    candidates: Mapping[str, xr.Dataset],
    model: DemandModel | None = None,
    *,
    random_seed: int = 0,
    against: Mapping[str, ArrayLike] | None = None,
) -> pd.DataFrame:
    """Rank intensity measures, given the same responses read once with each as `im`.

    Returns ArviZ's comparison with each component's efficiency (`sigma`, the posterior mean dispersion)
    and proficiency (`sigma` over the slope). Lower is better for both.

    against: what a sufficient measure leaves no trace of, with a value for each run: its "magnitude",
        "distance" and "scale", say. The last two are taken in logarithms. Each gets a column
        `p_NAME[component]`, which is small where the residuals still depend on it.

    >>> rank_intensity_measures({"PGA": by_pga, "PGV": by_pgv}, against=table[["magnitude", "scale"]])
    """
    fits = fit_each(candidates, model or DemandModel(), Settings(1000, 300, 4, random_seed))
    return ranking(fits, {} if against is None else against)


def fit_each(candidates: Mapping[str, xr.Dataset], model: DemandModel, settings: Settings) -> dict[str, Fit]:
    prepared = [(model, model.prepare(responses)) for responses in candidates.values()]
    fits = fit_together(prepared, settings, list(candidates))
    return {name: fit.alone() for name, fit in zip(candidates, fits, strict=True)}


def ranking(fits: Mapping[str, Fit], against: Mapping[str, ArrayLike]) -> pd.DataFrame:
    check_same_observations(fits)
    table = comparison_table({name: fit.loo() for name, fit in fits.items()})
    for name, fit in fits.items():
        posterior = fit.posterior
        # A parabola's slope is taken at the centre of the data.
        slope = posterior.coefficient.sel(term="slope") if "coefficient" in posterior else posterior.slope
        sigma, slope = (draws.mean(("chain", "draw")) for draws in (posterior.sigma, slope))
        with hushed():  # the ranking does not need lognormal residuals, so a misfit asks nothing of the user
            residuals = fit.criticise().runs.residual if len(against) else xr.DataArray()
        for component in fit.scope.components:
            table.loc[name, f"sigma[{component}]"] = float(sigma.sel(component=component))
            table.loc[name, f"proficiency[{component}]"] = float((sigma / slope).sel(component=component))
            for other, values in against.items():
                own = residuals.sel(component=component)
                table.loc[name, f"p_{other}[{component}]"] = _sufficiency(fit, own, other, values)
    return table.rename_axis("im").drop(columns="weight")


def _sufficiency(fit: Fit, residuals: xr.DataArray, name: str, given: ArrayLike) -> float:
    """The two-sided p-value of the residuals' slope on this, beside ln IM. NaN if none can be seen."""
    values = np.asarray(given, dtype=float)
    if values.shape != (fit.data.sizes["run"],):
        raise InputError(
            f"`against` needs one '{name}' for each of the {fit.data.sizes['run']} runs, or NaN."
        )
    if name in ("distance", "scale"):
        least = 1.0 if name == "distance" else 1e-9  # a site may lie on the rupture
        values = np.log(np.maximum(values, least))
    residual = residuals.reindex(run=fit.data.run).values
    known = np.isfinite(residual + values)
    columns = np.column_stack([np.ones(len(values)), np.log(fit.data.im.values), values])[known]
    residual, unit = residual[known], fit.analysis.units[known]
    if len(units := np.unique(unit)) < 6 or np.linalg.matrix_rank(columns) < 3:
        return np.nan
    # Runs of one record err together, so the slope's error is found by leaving out each record in turn.
    squares = sum_by((columns[:, :, None] * columns[:, None])[None], unit)[0]
    products = sum_by((columns * residual[:, None])[None], unit)[0, :, :, None]
    slope = np.linalg.solve(squares.sum(axis=0), products.sum(axis=0))[2, 0]
    without = (np.linalg.pinv(squares.sum(axis=0) - squares) @ (products.sum(axis=0) - products))[:, 2, 0]
    error = np.sqrt((len(units) - 1) * np.var(without))
    return float(2 * stdtr(len(units) - 2, -abs(slope) / error))
