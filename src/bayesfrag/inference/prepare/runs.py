"""Responses as every demand model takes them: which runs count, their units, and what the user is told."""

import json
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesfrag.data.columns import shared_motions
from bayesfrag.data.flags import COLLAPSED, FAILED, NONCONVERGED, OK
from bayesfrag.data.responses import resolved_status
from bayesfrag.errors import InputError, caution, count, listing, note
from bayesfrag.inference.prepare.design import Design, record_numbers, scope_of
from bayesfrag.inference.prepare.values import BOUND, EXACT, MISSING
from bayesfrag.reliability.demands import Scope


class Runs:
    """`ok` holds the places of the runs that ended normally, and `used` those and the collapses.

    For the former, `x` is ln IM less the design's centre, `y` (run, component) is ln demand, and `kinds`
    says whether that is exact, a bound or missing. With per-run capacities, `y` is ln(demand / capacity of
    the first state). `records` numbers the records of the used runs, or their stations. It is None if
    none repeats.
    """

    def __init__(self, data: xr.Dataset) -> None:
        if not isinstance(data, xr.Dataset) or data.attrs.get("kind") not in ("responses", "stripe summary"):
            raise InputError(
                "DemandModel fits the result of read_responses, read_stripe_summary or simulate."
            )
        self.data, self.source, status = data, data.attrs["source"], resolved_status(data)
        ok, used = np.flatnonzero(status == OK), np.flatnonzero((status == OK) | (status == COLLAPSED))
        self.ok, self.used, self.collapsed = ok, used, status[used] == COLLAPSED
        if len(ok) < 5:
            advice = " If nearly all collapse, fit them as stripe counts." if len(used) > len(ok) else ""
            raise InputError(
                f"{self.source} has too few runs: {len(ok)} ended normally, and at least 5 are "
                f"needed.{advice}"
            )
        if (zero := (data.demand.values[ok] <= 0).any(axis=0)).any():
            raise InputError(
                f"{self.source}: the demand of {listing(data.component.values[zero])} is zero in some "
                "runs, so it has no logarithm. Leave it out, or choose another measure."
            )
        self.design = Design.of(data, ok, used)
        if len(self.design.stripes) < 2:
            raise InputError(
                f"{self.source} has a single intensity level ({np.exp(self.design.centre):.4g}), so no slope "
                "can be fitted. Add runs at other intensities."
            )

        self.records = record_numbers(data, used)
        self.units = np.full(len(status), -1)
        self.units[used] = np.arange(len(used)) if self.records is None else self.records
        shared = shared_motions(data)
        self.unit_name = shared[0] if shared and self.records is not None else "run"
        self.reused = record_numbers(data, ok) is not None
        if self.reused and len(np.unique(self.units[ok])) < 3:
            raise InputError(
                f"{self.source} has too few {self.unit_name}s: at least 3 are needed to see the scatter "
                "between them."
            )

        normal, self.components = data.isel(run=ok), tuple(map(str, data.component.values))
        self.x = np.log(normal.im.values) - self.design.centre
        self.covariates = self.design.covariate_columns(normal, len(ok))
        self.y = np.log(normal.demand.values) - log_capacities(normal, {})
        bounded = normal.censored.values.astype(bool) if "censored" in normal else False
        self.kinds = np.where(np.isnan(self.y), MISSING, np.where(bounded, BOUND, EXACT))
        for name, seen in zip(self.components, np.count_nonzero(self.kinds, axis=0), strict=True):
            if not seen:
                raise InputError(f"{self.source}: '{name}' has no value in any usable run. Leave it out.")

        per_run = per_run_states(data)
        ranges = {
            name: (float(np.nanmedian(values)), float(np.nanmax(values)))
            for name, values in zip(self.components, normal.demand.values.T, strict=True)
            if name not in per_run
        }
        self.scope = replace(
            scope_of(data, used, self.design, self.components),
            ratio_states=per_run,
            demand_ranges=ranges,
            demand_units=json.loads(data.demand.attrs.get("component_units", "{}")),
        )
        self.notes = self._account(status, used)

    def check_supports(self, model: str, bends: np.ndarray) -> None:
        """Refuse runs that cannot fix a line with these further columns, and the numeric covariates."""
        x = self.x[:, None]
        numeric = self.covariates[:, [pool is None for pool in self.design.pools("")]]
        columns = np.hstack([np.ones_like(x), x, bends, numeric, numeric * x])
        least = columns.shape[1] + 3
        for name, y, exact in zip(self.components, self.y.T, self.kinds.T == EXACT, strict=True):
            if exact.sum() < least:
                raise InputError(
                    f"{self.source} has too few runs: {count(exact.sum(), 'usable value')} of '{name}', "
                    f"where the {model} model needs at least {least}. Add runs."
                )
            fitted, _, rank, _ = np.linalg.lstsq(columns[exact], y[exact])
            if rank < columns.shape[1]:
                raise InputError(
                    f"{self.source}: the runs with a value of '{name}' cannot separate the effects of "
                    "intensity and of each covariate. Remove a covariate that follows from the others, or "
                    "add runs."
                )
            if np.std(y[exact] - columns[exact] @ fitted) < 1e-6:
                raise InputError(
                    f"{self.source}: '{name}' has no scatter: it is constant, or an exact function of the "
                    "intensity. Check the column."
                )

    def _account(self, status: np.ndarray, used: np.ndarray) -> list[str]:
        """What became of every run."""
        data, notes = self.data, []
        if (open_runs := data.status.values == NONCONVERGED).any():
            told = (
                f"{count(open_runs.sum(), 'run')} did not converge (rows "
                f"{listing(data.run.values[open_runs])})"
            )
            if data.attrs["nonconverged"] == "collapse":
                notes.append(note(f"{told}: counted as collapse."))
            elif open_runs.mean() > 0.05:
                notes.append(
                    caution(f"{told}: excluded. If they were the most damaging runs, the curves are too low.")
                )
            else:
                notes.append(note(f"{told}: excluded."))
        if (failed := status == FAILED).any():
            notes.append(
                caution(
                    f"{count(failed.sum(), 'run')} failed (rows {listing(data.run.values[failed])}): "
                    "excluded, and not counted as collapse."
                )
            )
        if collapses := (status == COLLAPSED).sum():
            notes.append(
                note(
                    f"{collapses} of {len(used)} runs count as collapse, which exceeds every damage state of "
                    "every component."
                )
            )
        if censored := (self.kinds == BOUND).sum():
            notes.append(note(f"{count(censored, 'demand')} taken as lower bounds (censored)."))
        independent = self.units.max() + 1
        if self.records is not None:
            notes.append(
                note(
                    f"The {len(used)} runs share {independent} {self.unit_name}s, which the bands allow for."
                )
            )
        elif (
            not shared_motions(data)
            and data.attrs["kind"] == "responses"
            and 3 * len(np.unique(data.im)) <= data.sizes["run"]
        ):
            notes.append(
                caution(
                    "Intensities repeat, but no record column is named. If records were reused, the bands "
                    "are too narrow: name that column as `record`."
                )
            )
        if independent < 10:
            notes.append(
                caution(f"With only {count(independent, self.unit_name)}, the results lean on the priors.")
            )
        return notes


def not_rising(names: list[str], scope: Scope) -> list[str]:
    """The warning for these components, if there are any."""
    text = (
        f"The data do not show that the demand of {listing(names)} rises with {scope.im_name}. Its curves "
        "were made to rise, and mean little: check the columns, or use another intensity measure."
    )
    return [caution(text)] if names else []


def log_capacities(runs: xr.Dataset, states: dict[str, str]) -> np.ndarray:
    """ln of per-run capacities (run, component) in these states, else the first; 0 where there are none."""
    logs = np.zeros(runs.demand.shape)
    for name, columns in per_run_states(runs).items():
        capacity = runs.capacity.sel(component=name, state=states.get(name, next(iter(columns))))
        logs[:, list(runs.component.values).index(name)] = np.log(capacity.values)
    return logs


def per_run_states(responses: xr.Dataset) -> dict[str, dict[str, float | str]]:
    return dict(json.loads(responses.capacity.attrs["columns"])) if "capacity" in responses else {}
