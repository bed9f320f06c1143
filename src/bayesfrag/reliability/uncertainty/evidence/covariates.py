"""The covariates of the inspected bridges, gathered into the few conditions at which curves are needed."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from bayesfrag.data.columns import covariates_of
from bayesfrag.errors import InputError, caution, count, listing, note, suggestion
from bayesfrag.reliability.demands.scope import Condition, Scope
from bayesfrag.reliability.sources.table import Kind, Sources

_MOST_VALUES, _MOST_CONDITIONS = 7, 49
# In widths of the analysed range: from here on a value is warned of, and from there on it is not used.
_EXTRAPOLATED, _UNUSABLE = 0.25, 1.0


def usable(evidence: xr.Dataset, scope: Scope) -> tuple[xr.Dataset, list[str]]:
    """Without the bridges whose covariates the model knows nothing of, such as a 99 for "not recorded"."""
    source, notes, kept = evidence.attrs["source"], [], np.ones(evidence.sizes["run"], dtype=bool)
    for name in covariates_of(evidence):
        if name not in scope.covariates:
            told = f"{source}, column '{name}': the model has no such covariate, so it is not used."
            notes.append(caution(f"{told} {suggestion(name, scope.covariates)}"))
            continue
        column, seen, grouped = evidence[name].values, scope.covariates[name], name in scope.categorical
        if odd := [v for v in column.tolist() if (v not in seen if grouped else isinstance(v, str))]:
            raise InputError(
                f"{source}, row {evidence.run.values[column == odd[0]][0]}, column '{name}': the model has "
                f"no '{odd[0]}'. It has: {listing(seen, 20)}."
            )
        if grouped:
            continue
        low, high = float(seen[0]), float(seen[-1])
        beyond, span = np.maximum(low - column, column - high) / (high - low), f"({low:g} to {high:g})"
        far, outside = beyond > _UNUSABLE, (beyond > _EXTRAPOLATED) & (beyond <= _UNUSABLE)
        if far.mean() > 0.5:
            raise InputError(
                f"{source}, column '{name}': most values lie far outside those analysed {span}, such as "
                f"{column[far][0]:g} in row {evidence.run.values[far][0]}. Check the unit."
            )
        if far.any():
            notes.append(
                caution(
                    f"{_cells(evidence, name, far)} lies far outside the analysed values {span}, so "
                    f"{count(far.sum(), 'inspected bridge')} could not be used. Correct or remove the value."
                )
            )
        if outside.any():
            told = f"{_cells(evidence, name, outside)} lies outside the analysed values {span}"
            notes.append(caution(f"{told}, where the curves are extrapolated."))
        kept &= ~far
    if not kept.any():
        raise InputError(f"{source} has no bridge whose covariates are near those analysed. Check the units.")
    return evidence.isel(run=kept), notes


def _cells(evidence: xr.Dataset, name: str, chosen: np.ndarray) -> str:
    rows, values = evidence.run.values[chosen], np.unique(evidence[name].values[chosen])
    place = f"{evidence.attrs['source']}, row{'s' * (len(rows) > 1)} {listing(rows)}, column '{name}'"
    return f"{place}: {listing((f'{value:g}' for value in values), 4)}"


def conditions_of(
    evidence: xr.Dataset, scope: Scope, sources: Sources, grid: Mapping[str, Sequence[Any]]
) -> tuple[list[Condition], np.ndarray, list[str]]:
    """The conditions, each bridge's share (bridge, condition) of each, and what was assumed.

    `scope` has all the fit's covariates. `grid` has the values at which the curves are asked for, and lacks
    those that a class is averaged over.
    """
    size = evidence.sizes["run"]
    notes: list[str] = []
    values: dict[str, list[Any]] = {}
    shares = np.ones((size, 1))
    for name in scope.covariates:
        grouped = name in scope.categorical
        if name in covariates_of(evidence):
            values[name], place = _gathered(evidence[name].values, grouped)
            own = np.eye(len(values[name]))[place]
            if len(values[name]) < len(np.unique(evidence[name].values)):
                notes.append(
                    note(f"The inspected bridges' {name} is gathered into {len(values[name])} values.")
                )
        elif unknown := sources.find(Kind.COVARIATE, name):
            values[name], place = _gathered(unknown.values, grouped)
            own = np.bincount(place)[None] / len(place)
            notes.append(
                note(f"Each inspected bridge is taken to have a {name} of its own, as unknown as this one's.")
            )
        elif name not in grid:
            notes.append(note(f"The inspected bridges' {name} is taken to vary as it does across the class."))
            continue
        elif len(grid[name]) == 1:
            values[name], own = list(grid[name]), np.ones((1, 1))
            notes.append(note(f"The inspected bridges are taken to have {name} = {grid[name][0]}."))
        else:
            raise InputError(
                f"{evidence.attrs['source']} does not give each bridge's '{name}'. Add it as a covariate, or "
                "give its distribution as `unknown`."
            )
        shares = (shares[:, :, None] * own[:, None, :]).reshape(size, -1)
        if (needed := shares.any(axis=0).sum()) > _MOST_CONDITIONS:
            raise InputError(
                f"The inspected bridges have {needed} or more combinations of covariates, and "
                f"{_MOST_CONDITIONS} is the limit. Round their values."
            )
    conditions = [dict(zip(values, each, strict=True)) for each in product(*values.values())]
    used = np.flatnonzero(shares.any(axis=0))
    return [conditions[place] for place in used], shares[:, used], notes


def _gathered(column: np.ndarray, grouped: bool) -> tuple[list[Any], np.ndarray]:
    """A few values, each the mean of its bin, and each row's place among them.

    Bins are even along a mix of rank and value, so a long tail neither blurs the bulk nor is lost in it.
    """
    values, place, ties = np.unique(column, return_inverse=True, return_counts=True)
    if grouped or len(values) <= _MOST_VALUES:
        return values.tolist(), place
    rank, along = (np.cumsum(ties) - ties / 2) / len(column), (values - values[0]) / np.ptp(values)
    bins = np.unique(((rank + along) / 2 * _MOST_VALUES).astype(int), return_inverse=True)[1][place]
    return (np.bincount(bins, column) / np.bincount(bins)).tolist(), bins
