"""Model criticism: does the model describe the data, and how much do the priors matter?"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.errors import listing, note
from bayesfrag.inference.arrays import in_use

if TYPE_CHECKING:
    from bayesfrag.inference.fit import Fit

REPLICATES, PRIOR_REPLICATES = 1000, 200
EXTREME = 0.005  # in either tail; several statistics are looked at, so the bar is high
_SENSITIVE = 0.05  # the threshold of Kallioinen et al. (2024)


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


def prior_draws(fit: "Fit") -> xr.Dataset:
    model = fit.model  # loads PyMC safely
    import pymc as pm

    used = in_use(fit._samples["main"].posterior)
    like = used[[rv.name for rv in model.free_RVs if rv.name in used and rv.name != "excess"]]
    values = pm.draw(
        [model[name] for name in like.data_vars], PRIOR_REPLICATES, random_seed=0, mode="FAST_COMPILE"
    )
    return xr.Dataset(
        {name: (like[name].dims, value[None]) for name, value in zip(like.data_vars, values, strict=True)}
    )


def prior_sensitivity(fit: "Fit") -> tuple[pd.DataFrame, list[str]]:
    from arviz_stats import psense

    def group(name: str) -> xr.Dataset:
        total: Any = sum(drawn.stats[name] for drawn in fit._samples.values())
        total = total + np.linspace(0, 1e-9, total.size).reshape(total.shape)  # ArviZ fits no tail to ties
        return total.expand_dims("term", axis=-1).to_dataset(name="total")

    parameters = fit.posterior[[name for name in fit._interpreted if name != "correlation"]]
    tree = xr.DataTree.from_dict(
        {
            "posterior": parameters,
            "log_prior": group("log_prior"),
            "log_likelihood": group("total_log_likelihood"),
        }
    )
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
    led = table.index[(table.prior > _SENSITIVE) & (table.prior > table.likelihood)]
    return table, [
        note(f"In {fit.source}, the priors matter for {listing(led)}: the data say little about them.")
    ] if len(led) else []
