"""Model criticism: does the model describe the data, and how much do the priors matter?"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.errors import listing, note
from bayesfrag.inference.sampling.arrays import untied
from bayesfrag.tuning import SENSITIVE_TO_PRIOR

REPLICATES, PRIOR_REPLICATES = 1000, 200


@dataclass(frozen=True, eq=False)
class Checks:
    """
    table: by component, Bayesian R², the share of runs inside the central 90% LOO interval, and for each
        statistic the posterior predictive probability of a larger value than the data's (near 0 or 1 is
        a misfit). For counts and surveys, that probability for χ², by state.
    runs: for each run, the standardised `residual` and `loo_pit`; or `observed` and `expected` shares.
    prior_sensitivity: by parameter, how far power-scaling the prior and the likelihood moves it.
    """

    table: pd.DataFrame
    runs: xr.Dataset
    prior_sensitivity: pd.DataFrame
    notes: list[str]
    _from_prior: Callable[[], xr.DataArray]

    @cached_property
    def prior_predictive(self) -> xr.DataArray:
        """Demands, or exceedance probabilities, simulated from the priors at the data's intensities."""
        return self._from_prior()


@dataclass(frozen=True, eq=False)
class CheckInputs:
    """What a kind of model is given to criticise itself by.

    `chunks()` yields units with their log likelihood (factor, draw, unit) in `draws`, and `prior()` draws
    the model's variables from their priors.
    """

    source: str
    data: xr.Dataset
    draws: np.ndarray
    chunks: Callable[[], Iterator[tuple[np.ndarray, np.ndarray]]]
    prior: Callable[[], xr.Dataset]

    def by_run(self, rows: np.ndarray, values: np.ndarray) -> xr.DataArray:
        """Labels an array (run, component) or (draw, run, component) of these rows of the responses."""
        coords = {
            "run": self.data.run.values[rows],
            "component": list(map(str, self.data.component.values)),
            "im": ("run", self.data.im.values[rows]),
        }
        return xr.DataArray(values, coords, ("draw", "run", "component")[-values.ndim :])


@dataclass(frozen=True, eq=False)
class Criticism:
    """The part of `Checks` that depends on the kind of model."""

    table: pd.DataFrame
    runs: xr.Dataset
    notes: list[str]
    from_prior: Callable[[], xr.DataArray]


def explained(mean: np.ndarray, log_sd: np.ndarray) -> dict[str, np.ndarray]:
    """Bayesian R² by component, from arrays (draw, run, component)."""
    r2 = mean.var(axis=1) / (mean.var(axis=1) + np.exp(2 * log_sd).mean(axis=1))
    lower, upper = np.quantile(r2, [0.05, 0.95], axis=0)
    return {"r2": r2.mean(axis=0), "r2_lower": lower, "r2_upper": upper}


def loo_coverage(pit: np.ndarray, censored: np.ndarray) -> dict[str, np.ndarray]:
    """NaN for a censored demand: its exact values are its lower part only, and would look like a misfit."""
    inside = (np.abs(pit - 0.5) < 0.45).sum(axis=0) / np.isfinite(pit).sum(axis=0)
    return {"loo_coverage_90": np.where(censored.any(axis=0), np.nan, inside)}


def prior_sensitivity(
    parameters: xr.Dataset, log_prior: xr.DataArray, log_likelihood: xr.DataArray, source: str
) -> tuple[pd.DataFrame, list[str]]:
    from arviz_stats import psense

    def group(total: xr.DataArray) -> xr.Dataset:
        total = total + np.linspace(0, 1e-9, total.size).reshape(total.shape)  # ArviZ fits no tail to ties
        return total.expand_dims("term", axis=-1).to_dataset(name="total")

    groups = {"log_prior": group(log_prior), "log_likelihood": group(log_likelihood)}
    tree = xr.DataTree.from_dict({"posterior": parameters.map(untied)} | groups)
    columns = {}
    for name in ("prior", "likelihood"):
        with warnings.catch_warnings(action="ignore", category=FutureWarning):  # ArviZ's own use of xarray
            found = psense(tree, group=name)
        columns[name] = {
            f"{key}[{label}]" if found[key].ndim else str(key): value
            for key in parameters.data_vars
            for label, value in (
                found[key].to_series().items() if found[key].ndim else [("", float(found[key]))]
            )
        }
    table = pd.DataFrame(columns).rename_axis("parameter")
    led = table.index[(table.prior > SENSITIVE_TO_PRIOR) & (table.prior > table.likelihood)]
    return table, [
        note(f"In {source}, the priors matter for {listing(led)}: the data say little about them.")
    ] if len(led) else []
