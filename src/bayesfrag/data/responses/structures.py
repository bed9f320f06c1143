"""What a table says of each run's structure: its capacities, and which runs share it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.capacity import Capacity
from bayesfrag.data.storage import to_json
from bayesfrag.data.table import Table
from bayesfrag.errors import InputError, note, suggestion


def per_run_capacities(
    table: Table, per_run: Mapping[str, Capacity], components: list[str], needed: np.ndarray
) -> xr.DataArray:
    states = list(dict.fromkeys(state for capacity in per_run.values() for state in capacity.medians))
    values = np.full((len(table), len(components), len(states)), np.nan)
    for name, capacity in per_run.items():
        if name not in components:
            raise InputError(
                f"Capacities are given for '{name}', which has no demand. {suggestion(name, components)}"
            )
        milder = np.zeros(len(table))
        for state, median in capacity.medians.items():
            current = (
                table.positive(median, needed=needed)
                if isinstance(median, str)
                else np.full(len(table), median)
            )
            if (unordered := needed & (current <= milder)).any():
                raise InputError(
                    f"{table.source}, row {table.rows[unordered.argmax()]}: the capacity of '{name}' for "
                    f"'{state}' "
                    f"({median}) is not above that of the state before. Capacities must increase with the "
                    "state."
                )
            values[:, components.index(name), states.index(state)] = milder = np.where(
                needed, current, np.nan
            )
    spec = {name: dict(capacity.medians) for name, capacity in per_run.items()}
    coords = {"component": components, "state": states}
    return xr.DataArray(
        values, dims=("run", "component", "state"), coords=coords, attrs={"columns": to_json(spec)}
    )


def sampled_structures(
    table: Table, column: str | None, capacities: Sequence[str], covariates: Sequence[str]
) -> dict[str, np.ndarray]:
    """Each run's sampled structure, if that is named or shows in the capacities."""
    if column:
        return {"structure": table.labels(column)}
    own, given = (
        pd.Series(zip(*map(table.columns.get, names), strict=True)) for names in (capacities, covariates)
    )
    # Capacities that follow from the covariates belong to chosen structures, not to sampled ones.
    if (
        not capacities
        or not 1 < own.nunique() <= len(own) / 2
        or (covariates and own.groupby(given).nunique().max() == 1)
    ):
        return {}
    table.notes.append(
        note("Runs with the same capacities are taken to share a structure. Set `structure` if not.")
    )
    return {"structure": pd.factorize(own)[0]}
