"""The responses dataset: one row per analysis, one demand per component."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.data.flags import (
    COLLAPSED,
    NONCONVERGED,
)
from bayesfrag.errors import InputError, count, listing


def is_zero(demand: np.ndarray) -> np.ndarray:
    """Of demands (run, …). A solver leaves its rounding in a gap that never closed."""
    return np.asarray(demand <= 1e-10 * np.fmax.reduce(demand, axis=0))


def resolved_status(responses: xr.Dataset) -> np.ndarray:
    """Each run's status once the user's choice for non-converged runs is applied."""
    status = responses.status.values.astype(object)
    choice = responses.attrs.get("nonconverged")
    if choice not in (None, "exclude", "collapse"):
        raise InputError(f"`nonconverged` must be 'exclude' or 'collapse', not {choice!r}.")
    open_runs = status == NONCONVERGED
    if open_runs.any() and choice is None:
        raise InputError(
            f"{responses.attrs['source']}: {count(open_runs.sum(), 'run')} did not converge "
            f"(rows {listing(responses.run.values[open_runs])}). Set `nonconverged` (--nonconverged) to "
            "'exclude' or 'collapse'."
        )
    if choice == "collapse":
        status[open_runs] = COLLAPSED
    return status


def responses_table(responses: xr.Dataset) -> pd.DataFrame:
    """The responses as a flat table: one column for each demand and each other variable of a run."""
    columns = {
        str(variable.attrs.get("long_name", name)): variable.values
        for name, variable in responses.data_vars.items()
        if variable.dims == ("run",)
    }
    demands = {str(name): responses.demand.sel(component=name).values for name in responses.component.values}
    return pd.DataFrame(columns | demands)
