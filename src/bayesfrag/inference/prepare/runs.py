"""Responses as every demand model takes them: which runs count, their units, and what the user is told."""

import json
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesfrag.data.bank.bank import has_bank
from bayesfrag.data.columns import shared_motions
from bayesfrag.data.flags import COLLAPSED, FAILED, NONCONVERGED, OK
from bayesfrag.data.responses.dataset import is_zero, resolved_status
from bayesfrag.errors import InputError, caution, count, listing, note
from bayesfrag.inference.prepare.capacities import (
    log_capacities,
    per_run_states,
    with_capacities_as_covariates,
)
from bayesfrag.inference.prepare.clusters import Clusters
from bayesfrag.inference.prepare.design import Design, scope_of
from bayesfrag.inference.prepare.values import BOUND, EXACT, MISSING, ZERO
from bayesfrag.reliability.demands.scope import Scope


class Runs:
    """`ok` holds the places of the runs that ended normally, and `used` those and the collapses.

    For the former, `x` is ln IM less the design's centre, `y` (run, component) is ln demand, and `kinds`
    says whether that is exact, a bound or missing. A demand of zero is known to lie under the least of the
    others. With per-run capacities, `y` is ln(demand / capacity of the first state).

    `given` is the user's dataset, and `data` the same with any `hidden` covariates, for the models alone.
    """

    def __init__(self, data: xr.Dataset, *, as_released: bool = False) -> None:
        if not isinstance(data, xr.Dataset) or data.attrs.get("kind") not in ("responses", "stripe summary"):
            raise InputError(
                "DemandModel fits the result of read_responses, read_stripe_summary or simulate."
            )
        self.given, self.source, status = data, data.attrs["source"], resolved_status(data)
        self.as_released, self.components = as_released, tuple(map(str, data.component.values))
        ok, used = np.flatnonzero(status == OK), np.flatnonzero((status == OK) | (status == COLLAPSED))
        self.ok, self.used, self.collapsed = ok, used, status[used] == COLLAPSED
        if len(ok) < 5:
            advice = " If nearly all collapse, fit them as stripe counts." if len(used) > len(ok) else ""
            raise InputError(
                f"{self.source} has too few runs: {len(ok)} ended normally, and at least 5 are "
                f"needed.{advice}"
            )
        self.log_demand, self.kinds = self._values(data.isel(run=ok))
        self.data = data
        self.hidden: list[str] = []
        if not as_released:
            self.data, self.hidden = with_capacities_as_covariates(data, (self.kinds >= BOUND).any(axis=0))
        self.design = Design.of(self.data, ok, used)
        if len(self.design.stripes) < 2:
            raise InputError(
                f"{self.source} has a single intensity level ({np.exp(self.design.centre):.4g}), so no slope "
                "can be fitted. Add runs at other intensities."
            )

        self.clusters = Clusters.of(data, used, "run")
        self.units, self.unit_name, self.reused = (
            self.clusters.units,
            self.clusters.name,
            self.clusters.repeat(ok),
        )
        self.records = self.units[used] if self.clusters.repeat(used) else None
        if self.reused and len(np.unique(self.units[ok])) < 3:
            raise InputError(
                f"{self.source} has too few {self.unit_name}s: at least 3 are needed to see the scatter "
                "between them."
            )

        normal = self.data.isel(run=ok)
        self.x = np.log(normal.im.values) - self.design.centre
        self.covariates = self.design.covariate_columns(normal, len(ok))
        self.y = self.log_demand - log_capacities(normal, {})

        per_run, scope = per_run_states(data), scope_of(data, used, self.design, self.components)
        demands = np.where(self.kinds == ZERO, np.nan, normal.demand.values)
        ranges = {
            name: (float(np.nanmedian(values)), float(np.nanmax(values)))
            for name, values in zip(self.components, demands.T, strict=True)
            if name not in per_run
        }
        self.scope = replace(
            scope,
            covariates={name: values for name, values in scope.covariates.items() if name not in self.hidden},
            ratio_states=per_run,
            demand_ranges=ranges,
            demand_units=json.loads(data.demand.attrs.get("component_units", "{}")),
        )
        self.notes = [*self._account(status, used), *self._of_bounds()]

    def _values(self, normal: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
        demand = normal.demand.values
        bounded = (
            normal.censored.values.astype(bool) if "censored" in normal else np.zeros(demand.shape, bool)
        )
        zero = demand == 0 if self.as_released else is_zero(demand)
        for name, known, positive in zip(
            self.components, np.isfinite(demand).T, (np.isfinite(demand) & ~zero).T, strict=True
        ):
            if not positive.any():
                problem = "is zero in every" if known.any() else "has no value in any"
                raise InputError(f"{self.source}: '{name}' {problem} usable run. Leave it out.")
        least = np.nanmin(np.where(zero, np.nan, demand), axis=0)
        # To be at least zero says nothing.
        kinds = np.select([np.isnan(demand) | (zero & bounded), zero, bounded], [MISSING, ZERO, BOUND], EXACT)
        return np.where(kinds == MISSING, np.nan, np.log(np.where(zero, least, demand))), kinds

    @property
    def equation(self) -> str:
        """Of a line through the fitted values, which are ratios where capacities are given for each run."""
        ratios = {name: next(iter(states)) for name, states in self.scope.ratio_states.items()}
        left = "ln demand"
        if ratios:
            each = listing((f"that of {name} for {state}" for name, state in ratios.items()), 24)
            others = ", and 1 for the others" * (len(ratios) < len(self.components))
            left = f"ln(demand / capacity), where the capacity is {each}{others},"
        return f"{left} = intercept + slope × ln {self.scope.im_name}"

    def _of_bounds(self) -> list[str]:
        notes = []
        for name, zero, seen in zip(
            self.components, self.kinds.T == ZERO, self.kinds.T != MISSING, strict=True
        ):
            if zero.any():
                told = (
                    f"'{name}' is zero in {count(zero.sum(), 'run')}, which are fitted as lying under its "
                    "least other value."
                )
                # A gap stays open under weak shaking. Zeros under strong shaking may be lost runs.
                odd = self.x[zero].mean() >= self.x[seen & ~zero].mean()
                more = (
                    " They are not the weaker runs. If they failed or collapsed, flag them so, or the curves "
                    "are too low."
                )
                notes.append(caution(told + more) if odd else note(told))
        ratios = [name in self.scope.ratio_states for name in self.components]
        if self.as_released and (self.kinds[:, ratios] == BOUND).any():
            told = (
                "This stored fit has censored demands over per-run capacities, and its curves may be far off."
            )
            notes.append(caution(f"{told} Fit the data again."))
        return notes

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
        independent, notes = self.clusters.size, [*notes, *self.clusters.notes]
        if (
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
        if data.attrs.get("chosen") and not has_bank(data):
            notes.append(
                caution(
                    "These runs were chosen by their spectra, so they are no sample of the records, and the "
                    "curves are biased. Fit them with their `bank`."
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
