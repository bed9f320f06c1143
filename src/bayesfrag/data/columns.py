"""Columns that every kind of data has: intensity, covariates and provenance."""

import json
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from bayesfrag import limits
from bayesfrag.data.cells import fold
from bayesfrag.data.storage import to_json
from bayesfrag.data.table import Table
from bayesfrag.errors import InputError, note
from bayesfrag.units import size_in_g

# Names of variables and columns in the results, which a covariate cannot share.
_RESERVED = {
    "im",
    "run",
    "draw",
    "component",
    "state",
    "demand",
    "record",
    "status",
    "censored",
    "capacity",
    "count",
}
_RESERVED |= {"mean", "lower", "median", "upper", "dispersion", "median_im", "level", "source", "chain"}


def intensity(table: Table, column: str, unit: str | None, values: np.ndarray | None = None) -> xr.DataArray:
    stated = table.units.get(column, "").strip("- ")
    if unit is None:
        unit = stated or "g"
        if not stated:
            table.notes.append(note(f"'{column}' is taken to be in g. Set `im_unit` if it is not."))
    elif stated and unit and (size_in_g(stated) or fold(stated)) != (size_in_g(unit) or fold(unit)):
        raise InputError(
            f"{table.source} gives '{column}' in {stated}, but `im_unit` is {unit}. Make them agree."
        )
    values = table.positive(column) if values is None else values
    return xr.DataArray(values, dims="run", attrs={"long_name": column, "units": unit})


def assemble(
    table: Table,
    kind: str,
    variables: dict[str, object],
    covariates: Sequence[str],
    categorical: Sequence[str],
) -> xr.Dataset:
    """The dataset of a table: the given variables, its covariates, and where it came from."""
    groups = []
    covariates = list(dict.fromkeys([*covariates, *categorical]))
    for name in covariates:
        if name in _RESERVED or "/" in name:
            raise InputError(f"A covariate cannot be called '{name}' in the results. Rename that column.")
        table.require(name, ~table.missing(name), "is no value for a covariate. Fill it in.")
        numeric = table.is_numeric(name)
        variables[name] = ("run", table.numbers(name) if numeric else table.labels(name))
        if name in categorical or not numeric:
            groups.append(name)
            if len(set(table.columns[name])) > limits.GROUPS:
                raise InputError(
                    f"{table.source}: '{name}' has over {limits.GROUPS} groups, which is the limit."
                )
    attrs = {
        "kind": kind,
        "source": table.source,
        "input_hashes": to_json(table.hashes),
        "covariates": to_json(covariates),
        "categorical": to_json(groups),
        "notes": to_json(list(dict.fromkeys(table.notes))),
    }
    return xr.Dataset(variables, coords={"run": table.rows}, attrs=attrs)


def covariates_of(dataset: xr.Dataset) -> list[str]:
    return list(json.loads(dataset.attrs.get("covariates", "[]")))


def shared_motions(dataset: xr.Dataset) -> tuple[str, np.ndarray] | None:
    """What makes runs depend on one another, a "station" or a "record", and each run's; if that is known."""
    records = dataset["record"].values if "record" in dataset else None
    if (name := dataset.attrs.get("station")) in dataset:
        stations = dataset[name].values
        if records is None or len(set(stations)) < len(set(records)):
            return "station", stations
    return None if records is None else ("record", records)


def groupings(dataset: xr.Dataset) -> dict[str, np.ndarray]:
    """All that rows may share, by its name, with each row's label."""
    named = json.loads(dataset.attrs.get("groupings", "{}"))
    return dict(filter(None, [shared_motions(dataset)])) | {
        name: dataset[own].values for name, own in named.items()
    }


def with_groupings(dataset: xr.Dataset, labels: Mapping[str, np.ndarray]) -> xr.Dataset:
    """Their variables take names that no covariate has."""
    named = {name: f"shared_{name}" if name in dataset else name for name in labels}
    added = dataset.assign({named[name]: ("run", own) for name, own in labels.items()})
    return added.assign_attrs(groupings=to_json(named)) if labels else dataset
