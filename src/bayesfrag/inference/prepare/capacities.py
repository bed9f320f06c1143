"""Per-run capacities, by which demands are divided."""

import json

import numpy as np
import xarray as xr

from bayesfrag.data.columns import covariates_of
from bayesfrag.data.storage import to_json
from bayesfrag.tuning import KEPT_CAPACITY_VARIANCE


def per_run_states(responses: xr.Dataset) -> dict[str, dict[str, float | str]]:
    return dict(json.loads(responses.capacity.attrs["columns"])) if "capacity" in responses else {}


def log_capacities(runs: xr.Dataset, states: dict[str, str]) -> np.ndarray:
    """ln of per-run capacities (run, component) in these states, else the first; 0 where there are none."""
    logs = np.zeros(runs.demand.shape)
    for name, columns in per_run_states(runs).items():
        capacity = runs.capacity.sel(component=name, state=states.get(name, next(iter(columns))))
        logs[:, list(runs.component.values).index(name)] = np.log(capacity.values)
    return logs


def with_capacities_as_covariates(data: xr.Dataset, bounded: np.ndarray) -> tuple[xr.Dataset, list[str]]:
    """The data with further covariates, and their names, if a demand over its own capacity is only bounded.

    The bound ln(limit / C) moves with the same C as the ratio, so that being censored says something of the
    ratio. Given C it does not. So the model takes ln C as known, and the curves are averaged over it.
    `bounded` has one flag for each component.
    """
    names = [name for name in data.component.values[bounded] if name in per_run_states(data)]
    if not names:
        return data, []
    logs = np.log(data.capacity.sel(component=names).values).reshape(data.sizes["run"], -1)
    logs = logs[:, np.isfinite(logs).any(axis=0)]
    logs = np.nan_to_num(logs - np.nanmean(logs, axis=0))  # runs that did not end normally have none
    # What the user's own covariates say of the capacities is known already.
    given = [data[name].values for name in covariates_of(data) if data[name].dtype.kind in "fi"]
    known = np.column_stack([np.ones(len(logs)), *given])
    patterns, sizes, _ = np.linalg.svd(logs - known @ np.linalg.lstsq(known, logs)[0], full_matrices=False)
    explained = np.cumsum(sizes**2) - sizes**2
    kept = patterns[
        :, (explained < KEPT_CAPACITY_VARIANCE * (sizes**2).sum()) & (sizes > 1e-3 * np.sqrt(len(logs)))
    ]
    # The sign of each pattern is the solver's choice, which must not differ when a stored fit is opened.
    kept = kept * np.sign(kept[np.abs(kept).argmax(axis=0), np.arange(kept.shape[1])])
    added = {f"capacities {number}": ("run", column) for number, column in enumerate(kept.T, 1)}
    return data.assign(added).assign_attrs(covariates=to_json([*covariates_of(data), *added])), list(added)
