"""Responses prepared for the lognormal model, and its posterior in the user's terms."""

import json
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesfrag.data.responses import COLLAPSED, FAILED, NONCONVERGED, OK, resolved_status
from bayesfrag.errors import InputError, caution, count, listing, note
from bayesfrag.inference.criticism import Checks
from bayesfrag.inference.damage.data import Outcomes
from bayesfrag.inference.damage.draws import ThresholdDraws
from bayesfrag.inference.design import Design, record_numbers, scope_of
from bayesfrag.inference.fit import COLLAPSE, MAIN, Analysis, Fit, Posteriors
from bayesfrag.inference.lognormal.checks import criticise
from bayesfrag.inference.lognormal.data import Regression, per_run_states
from bayesfrag.inference.lognormal.draws import LognormalDraws
from bayesfrag.inference.lognormal.pointwise import demand_log_likelihood
from bayesfrag.inference.sampling.problem import Problem
from bayesfrag.priors import Priors
from bayesfrag.reliability.demands import LEAST_SLOPE


class LognormalAnalysis(Analysis):
    def __init__(self, data: xr.Dataset, mean: str, dispersion: str) -> None:
        self.data, source = data, data.attrs["source"]
        status = resolved_status(data)
        ok, used = np.flatnonzero(status == OK), np.flatnonzero((status == OK) | (status == COLLAPSED))
        if len(ok) < 5:
            advice = " If nearly all collapse, fit them as stripe counts." if len(used) > len(ok) else ""
            raise InputError(
                f"{source} has too few runs: {len(ok)} ended normally, and at least 5 are needed.{advice}"
            )
        if (zero := (data.demand.values[ok] <= 0).any(axis=0)).any():
            raise InputError(
                f"{source}: the demand of {listing(data.component.values[zero])} is zero in some runs, so it "
                "has no logarithm. Leave it out, or choose another measure."
            )
        design = Design.of(data, ok, used)
        if len(design.stripes) < 2:
            raise InputError(
                f"{source} has a single intensity level ({np.exp(design.centre):.4g}), so no slope can be "
                "fitted. Add runs at other intensities."
            )

        records = record_numbers(data, used)
        self.units = np.full(len(status), -1)
        self.units[used] = np.arange(len(used)) if records is None else records
        self.unit_name = "run" if records is None else "record"
        repeats = records is not None and record_numbers(data, ok) is not None
        self.regression = replace(
            Regression.of(data, ok, design, self.units[ok], mean, dispersion), reused=repeats
        )
        self.regression.check(source)
        self.outcomes = None
        if len(used) > len(ok):
            self.outcomes = Outcomes.of(
                data, used, np.eye(2, dtype=int)[1 * (status[used] == COLLAPSED)], ["collapse"], records
            )

        per_run, demand = per_run_states(data), data.demand.isel(run=ok)
        ranges = {
            name: (float(np.nanmedian(values)), float(np.nanmax(values)))
            for name, values in zip(self.regression.components, demand.values.T, strict=True)
            if name not in per_run
        }
        units = json.loads(data.demand.attrs.get("component_units", "{}"))
        self.scope = replace(
            scope_of(data, used, design, self.regression.components),
            ratio_states=per_run,
            demand_ranges=ranges,
            demand_units=units,
        )
        self.notes = self._account(status, used)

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
        if censored := self.regression.censored.sum():
            notes.append(note(f"{count(censored, 'demand')} taken as lower bounds (censored)."))
        independent = self.units.max() + 1
        if self.unit_name == "record":
            notes.append(
                note(
                    f"The {len(used)} runs share {independent} records, which is modelled as a record effect."
                )
            )
        elif (
            "record" not in data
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

    def problems(self, priors: Priors, rows: np.ndarray) -> dict[str, Problem]:
        parts = {MAIN: self.regression, COLLAPSE: self.outcomes}
        return {
            name: part.subset(rows[part.rows]).problem(priors)
            for name, part in parts.items()
            if part is not None
        }

    def demands(self, posteriors: Posteriors) -> LognormalDraws:
        collapse = ThresholdDraws(self.outcomes, posteriors[COLLAPSE]) if self.outcomes else None
        return LognormalDraws(self.regression, posteriors[MAIN], self.data, collapse)

    def log_likelihood(self, demands: LognormalDraws, units: np.ndarray, draws: np.ndarray) -> np.ndarray:
        total = np.zeros((len(draws), len(units)))
        runs = self.regression.subset(np.isin(self.regression.record, units))
        if len(runs.rows):
            total[:, np.isin(units, runs.record)] = demand_log_likelihood(demands, runs, draws)
        if self.outcomes and demands.collapse_draws:
            total += demands.collapse_draws.log_likelihood(
                self.outcomes.subset(np.isin(self.outcomes.record, units)), draws
            )
        return total

    def interpret(self, demands: LognormalDraws) -> tuple[dict[str, xr.DataArray], list[str]]:
        regression, centre = self.regression, self.regression.design.centre
        names = list(regression.components)

        def by_component(values: np.ndarray) -> xr.DataArray:
            return xr.DataArray(values, {"component": names}, ("sample", "component"))

        a, b = demands.coefficient[:, 0] + regression.offset, demands.coefficient[:, 1]
        c = demands.coefficient[:, 2] if regression.mean == "quadratic" else np.zeros_like(b)
        parameters = {
            "intercept": by_component(a - b * centre + c * centre**2),
            "slope": by_component(b - 2 * c * centre),
        }
        if regression.mean == "quadratic":
            parameters["curvature"] = by_component(c)
        parameters["sigma"] = by_component(demands.sigma)
        scale = np.sqrt(np.diagonal(demands.correlation[:, 0], axis1=1, axis2=2))
        coords = {"component": names, "other_component": names}
        parameters["correlation"] = xr.DataArray(
            demands.correlation[:, 0] / scale[:, None] / scale[..., None], coords, ("sample", *coords)
        )
        if regression.reused:
            parameters["record_share"] = by_component(demands.share)
        for covariate in regression.design.covariates:
            if not covariate.grouped:
                on_a, on_b = (
                    demands.coefficient[:, regression.terms.index(f"{covariate.name}: {role}")]
                    / covariate.scale
                    for role in ("intercept", "slope")
                )
                place = regression.intensity_basis.shape[1] + regression.design.covariate_labels.index(
                    covariate.name
                )
                parameters[f"intercept_per_{covariate.name}"] = by_component(on_a - on_b * centre)
                parameters[f"slope_per_{covariate.name}"] = by_component(on_b)
                parameters[f"log_sigma_per_{covariate.name}"] = by_component(
                    demands.sigma_change[:, place] / covariate.scale
                )
        if collapse := demands.collapse_draws:
            parameters["collapse_median_im"] = xr.DataArray(collapse.medians[:, 0], dims="sample")
            parameters["collapse_dispersion"] = xr.DataArray(collapse.dispersion, dims="sample")

        notes = []
        if level := [
            name for name, slopes in zip(names, b.T, strict=True) if np.mean(slopes < LEAST_SLOPE) > 0.05
        ]:
            notes.append(
                caution(
                    f"The data do not show that the demand of {listing(level)} rises with "
                    f"{self.scope.im_name}. Its curves were made to rise, and mean little: check the "
                    "columns, or use another intensity measure."
                )
            )
        ends = np.array([regression.design.low, regression.design.high])
        turning = np.median(b[..., None] + 2 * c[..., None] * ends, axis=0).min(axis=1) < 0
        if bent := [name for name, turns in zip(names, turning, strict=True) if turns and name not in level]:
            notes.append(
                note(
                    f"The parabola of {listing(bent)} turns within the data. The curves level off there "
                    "instead of falling."
                )
            )
        return parameters, notes

    def criticise(self, fit: Fit) -> Checks:
        return criticise(fit, self.regression)
