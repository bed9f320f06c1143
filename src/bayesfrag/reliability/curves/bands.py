"""Summaries of draws, and long tables of them."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.errors import InputError

STATISTICS = ("mean", "lower", "median", "upper")


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"`level` must lie between 0 and 1, such as 0.9, not {level}.")


def band(draws: xr.DataArray, level: float) -> xr.Dataset:
    """The mean, the median and the equal-tailed interval over `draw`, and over any `pairing` of the draws."""
    pooled = [name for name in ("pairing", "draw") if name in draws.dims]
    template = draws.isel(dict.fromkeys(pooled, 0), drop=True)
    values = draws.transpose(..., *pooled).values.reshape(*template.shape, -1)
    # Interpolating between draws would turn an infinite one into NaN.
    quantiles = np.quantile(values, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=-1, method="inverted_cdf")
    statistics = zip(STATISTICS, [values.mean(axis=-1), *quantiles], strict=True)
    return xr.Dataset({name: template.copy(data=value) for name, value in statistics}, attrs={"level": level})


def long_table(dataset: xr.Dataset, covariates: list[str]) -> pd.DataFrame:
    """One row for each point, without the states that a component lacks. Covariates come last."""
    covariates = [name for name in covariates if name in dataset.dims]
    leading = [name for name in ("component", "state") if name in dataset.dims]
    others = [str(name) for name in dataset.dims if name not in (*leading, *covariates)]
    frame = (
        dataset.reset_coords(drop=True)
        .to_dataframe([*leading, *covariates, *others])
        .dropna(how="all")
        .reset_index()
    )
    return frame[[*leading, *others, *map(str, dataset.data_vars), *covariates]]
