"""The responses dataset: one row per analysis, one demand per component."""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag import limits
from bayesfrag.capacity import SYSTEM, Capacities, Capacity, as_capacities, check_number
from bayesfrag.data import cells
from bayesfrag.data.columns import assemble, covariates_of, intensity, with_groupings
from bayesfrag.data.flags import (
    COLLAPSED,
    FAILED,
    NONCONVERGED,
    OK,
    Flag,
    campaign_status,
    flag_column,
    flagged,
    outcomes,
)
from bayesfrag.data.layout_hints import layout_hint
from bayesfrag.data.layouts import Layout, read_layout
from bayesfrag.data.runaway import omitted_collapses, unflagged_collapses
from bayesfrag.data.storage import notes_of, read_netcdf, to_json
from bayesfrag.data.table import HeaderError, RowFilter, Table, TableSource, read_table
from bayesfrag.errors import InputError, caution, count, listing, note, suggestion
from bayesfrag.limits import EXTREME_SCALE

type Nonconverged = Literal["exclude", "collapse"]
type DemandColumns = Sequence[str] | Mapping[str, str]

SYNTHETIC_WARNING = (
    "The ground motions are synthetic and stand for no real site. Use real ones for decisions."
)


def read_responses(
    source: TableSource | None,
    *,
    im: str,
    demands: DemandColumns,
    im_unit: str | None = None,
    record: str | None = None,
    station: str | None = None,
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
    collapsed: Flag | None = None,
    converged: Flag | None = None,
    error_code: str | None = None,
    status: str | None = None,
    nonconverged: Nonconverged | None = None,
    censored: Flag | None = None,
    censored_at: Mapping[str, float] | None = None,
    collapsed_at: Mapping[str, float] | None = None,
    capacities: Capacities | None = None,
    magnitudes: bool = False,
    where: RowFilter | None = None,
    layout: Layout | None = None,
    structure: str | None = None,
) -> xr.Dataset:
    """Read analysis results from a text or xlsx table, a netCDF file, a DataFrame or a Dataset.

    im, im_unit: the intensity column and its unit; by default the file's unit, else g.
    demands: the demand columns, or a mapping from component to column.
    record: names the ground motion. Runs that share one are not independent.
    station: names the recording that each record is a component of. Nor are runs that share that.
    structure: names the sampled structure. Nor are runs that share that. By default, runs that have the same
        per-run capacities are taken to share one.
    covariates: columns that move the demand. Text columns, and those in `categorical`, are groups.
    collapsed, converged: flag columns, or {column: its words for yes}.
    error_code: a column that is nonzero where a run did not converge.
    status: a column of ok, collapsed, nonconverged or failed, as a campaign writes it. If no flag is named,
        a column of that name and those words is used.
    nonconverged: what to do with such runs. Required once there are any.
    censored: flags runs that were stopped early, so that their demands are lower bounds.
    censored_at: by component, a limit. A demand that reaches it is known only to be at least that limit.
    collapsed_at: by component, the demand from which a run counts as a collapse.
    capacities: needed here only if they name columns of per-run capacities.
    magnitudes: take absolute values of signed peaks.
    where: keep only the rows with this value, or one of these, in each column.
    layout: where each column's cells are, if the runs are not rows under a header. See docs/formats.md.

    Returns `im(run)`, `demand(run, component)` and `status(run)`, where `run` is the row number.

    >>> read_responses("runs.csv", im="PGA", demands=["column", "bearing"], record="record")
    """
    columns = demand_columns(demands)
    if isinstance(source, str | Path) and Path(source).suffix == ".nc":
        source = read_netcdf(source).to_dataset()
    campaign = source if isinstance(source, xr.Dataset) and source.attrs.get("kind") == "responses" else None
    if campaign is not None:
        source = _flattened(campaign)
        status, record = "status", record or ("record" if "record" in campaign else None)
        station = station or campaign.attrs.get("station")
        structure = structure or json.loads(campaign.attrs.get("groupings", "{}")).get("structure")
        # Leaving out a swept parameter would pool runs of different structures.
        covariates = [*covariates_of(campaign), *covariates]
        categorical = [*json.loads(campaign.attrs["categorical"]), *categorical]
        nonconverged = nonconverged or campaign.attrs.get("nonconverged")
        if "censored" in campaign or "capacity" in campaign:
            raise InputError("These responses hold censoring or per-run capacities. Fit them as they are.")
    per_run = {name: c for name, c in as_capacities(capacities).items() if c.per_run}
    capacity_columns = [
        value for c in per_run.values() for value in c.medians.values() if isinstance(value, str)
    ]
    record = record or ("record" if "record" in (layout or ()) else None)
    flags = map(flag_column, (collapsed, converged, censored))
    named = [name for name in (record, station, structure, error_code, status, *flags) if name]
    wanted = [im, *columns.values(), *named, *covariates, *categorical, *capacity_columns]
    unused = [
        name
        for name in ("record", "station", "collapsed", "converged")
        if name not in map(cells.fold, wanted)
    ]
    optional = [
        "extreme_scale",
        "status",
        *(name for name in unused if name in ("record", "station") or not status),
    ]
    table = _read(
        source,
        wanted,
        optional,
        where,
        layout,
        partial(layout_hint, im=im, demands=list(columns.values()), record=record),
    )

    status = status or (None if collapsed or converged or error_code else campaign_status(table))
    levels = intensity(table, im, im_unit)
    variables: dict[str, object] = {"im": levels}
    outcome = outcomes(table, columns.values(), collapsed, converged, error_code, status)
    censored_at, collapsed_at = (
        _limits("censored_at", censored_at, columns),
        _limits("collapsed_at", collapsed_at, columns),
    )
    for name, limit in collapsed_at.items():
        outcome[_reaching(table, columns[name], limit, outcome != FAILED, magnitudes=magnitudes)] = COLLAPSED
    values = read_demands(table, columns, outcome == OK, magnitudes=magnitudes, allow_missing=True)
    variables |= {"demand": values, "status": ("run", outcome)}
    if record:
        variables["record"] = ("run", table.labels(record))
    station_name = "record_station" if "station" in (*covariates, *categorical) else "station"
    if station:
        variables[station_name] = ("run", _stations(table, station, record))
    exact = values
    if censored or censored_at:
        variables["censored"] = bounded = _censor(table, values, censored, censored_at)
        exact = values.where(~bounded)
    for name, demand in zip(columns, exact.values.T, strict=True):
        if name not in censored_at | collapsed_at:
            table.notes += unflagged_collapses(
                name, levels.values, np.where(is_zero(demand), np.nan, demand), table.rows
            )
    if per_run:
        variables["capacity"] = _capacities(table, per_run, list(columns), outcome == OK)
    _check_unused(table, unused, record, station)
    table.notes[:0] = _campaign_warnings(table, record) if campaign is None else notes_of(campaign)
    structures = _structures(table, structure, capacity_columns, [*covariates, *categorical])
    dataset = with_groupings(assemble(table, "responses", variables, covariates, categorical), structures)
    if station:
        dataset.attrs["station"] = station_name
    if nonconverged is not None:
        dataset.attrs["nonconverged"] = nonconverged
    if campaign is not None:
        dataset.attrs |= {
            key: campaign.attrs[key] for key in ("source", "input_hashes", "chosen") if key in campaign.attrs
        }
    fallen = resolved_status(dataset) == COLLAPSED
    if record and fallen.any():
        series = dataset[["record", *covariates_of(dataset)]].to_pandas()
        told = omitted_collapses(levels.values, fallen, pd.DataFrame(series))
        dataset.attrs["notes"] = to_json([*notes_of(dataset), *told])
    return dataset


def _read(
    source: TableSource | None,
    wanted: list[str],
    optional: list[str],
    where: RowFilter | None,
    layout: Layout | None,
    hint: Callable[[Path], str],
) -> Table:
    if layout and not isinstance(source, pd.DataFrame | xr.Dataset):
        return read_layout(source, layout, wanted, where)
    if layout or source is None:
        raise InputError("Give a table; or, with a `layout`, its default file or None.")
    try:
        return read_table(source, wanted, optional=optional, where=where)
    except HeaderError as error:
        if isinstance(source, pd.DataFrame | xr.Dataset) or not (lines := hint(Path(source))):
            raise
        raise InputError(f"{error.problem} {lines}") from None


def _flattened(campaign: xr.Dataset) -> xr.Dataset:
    """The responses as columns, each with its unit."""
    flat = responses_table(campaign).to_xarray()
    units = {
        v.attrs["long_name"]: v.attrs["units"] for v in campaign.data_vars.values() if "units" in v.attrs
    }
    for column, unit in (units | json.loads(campaign.demand.attrs["component_units"])).items():
        flat[column].attrs["units"] = unit
    return flat


def is_zero(demand: np.ndarray) -> np.ndarray:
    """Of demands (run, …). A solver leaves its rounding in a gap that never closed."""
    return np.asarray(demand <= 1e-10 * np.fmax.reduce(demand, axis=0))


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


def _limits(key: str, given: Mapping[str, float] | None, components: Mapping[str, str]) -> dict[str, float]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"`{key}` takes a value by component, such as {{'{next(iter(components))}': 0.1}}.")
    for name, limit in (given or {}).items():
        if name not in components:
            raise InputError(f"`{key}` names '{name}', which is no component. {suggestion(name, components)}")
        check_number(limit, f"`{key}` of '{name}'")
    return dict(given or {})


def _reaching(table: Table, column: str, limit: float, among: np.ndarray, *, magnitudes: bool) -> np.ndarray:
    """The runs whose demand is at or past the limit of collapse, or has overflowed."""
    values = table.numbers(column, needed=np.zeros(len(table), dtype=bool))
    values[[cells.is_overflow(cell) for cell in table.columns[column]]] = np.inf
    reached = among & ((np.abs(values) if magnitudes else values) >= limit)
    rows = f" (rows {listing(table.rows[reached])})" if reached.any() else ""
    table.notes.append(
        note(f"'{column}' reaches `collapsed_at`, {limit:g}, in {count(reached.sum(), 'run')}{rows}.")
    )
    return np.asarray(reached)


def _censor(
    table: Table, demand: xr.DataArray, flag: Flag | None, limit: Mapping[str, float]
) -> xr.DataArray:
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


def _capacities(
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


def _check_unused(table: Table, unused: list[str], record: str | None, station: str | None) -> None:
    """Point out columns that look as if they matter but were not named."""
    for name, trouble in (("collapsed", True), ("converged", False)):
        if name in unused and (
            runs := [cells.to_flag(c) for c in table.columns.get(name, ())].count(trouble)
        ):
            table.notes.append(
                caution(
                    f"The column '{name}' flags {count(runs, 'run')}, which are fitted as ordinary runs. "
                    f"Name it as `{name}` to use it."
                )
            )
    names = table.columns.get("record", [])
    if not record and not station and len(set(names)) < len(names):
        table.notes.append(
            caution(
                "The column 'record' has repeats but is not used, so the bands are too narrow. Name it as "
                "`record`."
            )
        )
    stations = table.columns.get("station", []) if "station" in unused and not station else []
    if 0 < len(set(stations)) < len(set(table.columns[record]) if record else stations):
        table.notes.append(
            caution(
                "Records share a value in the column 'station', which is not used. If they are components of "
                "one recording, the bands are too narrow: name it as `station`."
            )
        )


def _stations(table: Table, station: str, record: str | None) -> np.ndarray:
    stations = table.labels(station)
    if record:
        first = (
            pd.Series(stations)
            .groupby([cells.fold(name) for name in table.columns[record]])
            .transform("first")
        )
        table.require(
            station, stations == first.to_numpy(), "is not this record's station in an earlier row."
        )
    return stations


def _structures(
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


def _campaign_warnings(table: Table, record: str | None) -> list[str]:
    """What a campaign warned of, as far as its simulation.csv still shows it."""
    notes = []
    if any(name.startswith("synthetic-") for name in table.columns.get(record or "record", ())):
        notes.append(caution(SYNTHETIC_WARNING))
    if scaled := [cells.to_flag(cell) for cell in table.columns.get("extreme_scale", ())].count(True):
        notes.append(caution_of_scale(scaled, len(table)))
    return notes


def caution_of_scale(extreme: int, runs: int) -> str:
    return caution(
        f"In {extreme} of {runs} runs the record is scaled up or down by more than {EXTREME_SCALE:g} times, "
        "which can bias the demands. Choose records nearer those intensities; the column `scale` has the "
        "factors."
    )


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
