"""Reading a table of analysis results."""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.capacity import Capacities, as_capacities
from bayesfrag.data import cells
from bayesfrag.data.columns import assemble, covariates_of, intensity, with_groupings
from bayesfrag.data.flags import (
    COLLAPSED,
    FAILED,
    OK,
    Flag,
    campaign_status,
    flag_column,
    outcomes,
)
from bayesfrag.data.layout_hints import layout_hint
from bayesfrag.data.layouts import Layout, read_layout
from bayesfrag.data.responses.dataset import is_zero, resolved_status, responses_table
from bayesfrag.data.responses.demands import (
    DemandColumns,
    censor,
    demand_columns,
    demand_limits,
    reaching_collapse,
    read_demands,
)
from bayesfrag.data.responses.doubts import (
    campaign_warnings,
    check_unused,
)
from bayesfrag.data.responses.runaway import omitted_collapses, unflagged_collapses
from bayesfrag.data.responses.structures import per_run_capacities, sampled_structures
from bayesfrag.data.storage import notes_of, read_netcdf, to_json
from bayesfrag.data.table import HeaderError, RowFilter, Table, TableSource, read_table
from bayesfrag.errors import InputError

type Nonconverged = Literal["exclude", "collapse"]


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
        demand_limits("censored_at", censored_at, columns),
        demand_limits("collapsed_at", collapsed_at, columns),
    )
    for name, limit in collapsed_at.items():
        outcome[reaching_collapse(table, columns[name], limit, outcome != FAILED, magnitudes=magnitudes)] = (
            COLLAPSED
        )
    values = read_demands(table, columns, outcome == OK, magnitudes=magnitudes, allow_missing=True)
    variables |= {"demand": values, "status": ("run", outcome)}
    if record:
        variables["record"] = ("run", table.labels(record))
    station_name = "record_station" if "station" in (*covariates, *categorical) else "station"
    if station:
        variables[station_name] = ("run", _stations(table, station, record))
    exact = values
    if censored or censored_at:
        variables["censored"] = bounded = censor(table, values, censored, censored_at)
        exact = values.where(~bounded)
    for name, demand in zip(columns, exact.values.T, strict=True):
        if name not in censored_at | collapsed_at:
            table.notes += unflagged_collapses(
                name, levels.values, np.where(is_zero(demand), np.nan, demand), table.rows
            )
    if per_run:
        variables["capacity"] = per_run_capacities(table, per_run, list(columns), outcome == OK)
    check_unused(table, unused, record, station)
    table.notes[:0] = campaign_warnings(table, record) if campaign is None else notes_of(campaign)
    structures = sampled_structures(table, structure, capacity_columns, [*covariates, *categorical])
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
