"""A table's demands, with their censoring and their limits of collapse."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from bayesfrag import limits
from bayesfrag.arguments import check_number
from bayesfrag.damage_states import SYSTEM
from bayesfrag.data import cells
from bayesfrag.data.flags import (
    Flag,
    flagged,
)
from bayesfrag.data.storage import to_json
from bayesfrag.data.table import Table
from bayesfrag.errors import InputError, caution, count, listing, note, suggestion

type DemandColumns = Sequence[str] | Mapping[str, str]


def demand_columns(demands: DemandColumns) -> dict[str, str]:
    demands = [demands] if isinstance(demands, str) else demands
    columns = dict(demands) if isinstance(demands, Mapping) else {name: name for name in demands}
    if not 1 <= len(columns) <= limits.COMPONENTS:
        raise InputError(f"Give from 1 to {limits.COMPONENTS} components, not {len(columns)}.")
    if SYSTEM in columns:
        raise InputError(
            f"'{SYSTEM}' names the whole bridge in the results. Call the component something else."
        )
    return columns


def read_demands(
    table: Table, columns: Mapping[str, str], needed: np.ndarray, *, magnitudes: bool, allow_missing: bool
) -> xr.DataArray:
    """Demands `(run, component)`; NaN where missing or not needed."""
    values = np.empty((len(table), len(columns)))
    for index, column in enumerate(columns.values()):
        demand = np.where(needed, table.numbers(column, needed=needed, allow_missing=allow_missing), np.nan)
        table.refuse_logarithms(column, demand, signed=True)
        if magnitudes and (demand < 0).any():
            table.notes.append(
                note(f"'{column}': the magnitudes of {count((demand < 0).sum(), 'negative value')} are used.")
            )
            demand = np.abs(demand)
        table.require(
            column,
            ~(demand < 0),
            "is negative, but demands cannot be. If these are signed peaks, set `magnitudes` (--magnitudes).",
        )
        if (absent := needed & np.isnan(demand)).any():
            table.notes.append(
                caution(
                    f"'{column}' is missing in {count(absent.sum(), 'run')} (rows "
                    f"{listing(table.rows[absent])}). "
                    "The other demands of those runs are used. This is wrong if a value is missing for being "
                    "large."
                )
            )
        values[:, index] = demand
    table.require(
        next(iter(columns.values())),
        ~needed | np.isfinite(values).any(axis=1),
        "leaves this run with no demand at all. Flag it with `collapsed`, `converged` or `status`, or remove "
        "the row.",
    )
    units = {name: table.units[column] for name, column in columns.items() if table.units.get(column)}
    return xr.DataArray(
        values,
        dims=("run", "component"),
        coords={"component": list(columns)},
        attrs={"component_units": to_json(units)},
    )


def demand_limits(
    key: str, given: Mapping[str, float] | None, components: Mapping[str, str]
) -> dict[str, float]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"`{key}` takes a value by component, such as {{'{next(iter(components))}': 0.1}}.")
    for name, limit in (given or {}).items():
        if name not in components:
            raise InputError(f"`{key}` names '{name}', which is no component. {suggestion(name, components)}")
        check_number(limit, f"`{key}` of '{name}'")
    return dict(given or {})


def reaching_collapse(
    table: Table, column: str, limit: float, among: np.ndarray, *, magnitudes: bool
) -> np.ndarray:
    """The runs whose demand is at or past the limit of collapse, or has overflowed."""
    values = table.numbers(column, needed=np.zeros(len(table), dtype=bool))
    values[[cells.is_overflow(cell) for cell in table.columns[column]]] = np.inf
    reached = among & ((np.abs(values) if magnitudes else values) >= limit)
    rows = f" (rows {listing(table.rows[reached])})" if reached.any() else ""
    table.notes.append(
        note(f"'{column}' reaches `collapsed_at`, {limit:g}, in {count(reached.sum(), 'run')}{rows}.")
    )
    return np.asarray(reached)


def censor(table: Table, demand: xr.DataArray, flag: Flag | None, limit: Mapping[str, float]) -> xr.DataArray:
    """Which demands are lower bounds.

    Those past their limit are lowered to it: nothing more is known of them.
    """
    limits = np.array([limit.get(name, np.inf) for name in demand.component.values])
    for name, past in zip(demand.component.values, (demand.values > limits).T, strict=True):
        if past.any():
            table.notes.append(
                note(
                    f"'{name}' is past `censored_at` in {count(past.sum(), 'run')} (rows "
                    f"{listing(table.rows[past])}): their bound is {limit[name]:g}, not the value recorded."
                )
            )
    demand.values = np.minimum(demand.values, limits)
    stopped = flagged(table, "censored", flag, np.ones(len(table), dtype=bool))[:, None] if flag else False
    return ((demand >= limits) | stopped) & demand.notnull()
