"""Responses prepared for the flexible model, and its posterior in the user's terms."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesfrag.errors import InputError
from bayesfrag.inference.models.flexible.checks import criticise
from bayesfrag.inference.models.flexible.data import Margins
from bayesfrag.inference.models.flexible.dependence import collapse_log_gain, collapse_share
from bayesfrag.inference.models.flexible.draws import FlexibleDraws
from bayesfrag.inference.models.flexible.parameters import Parameters
from bayesfrag.inference.models.flexible.replicates import Copula, replicate
from bayesfrag.inference.models.kind import COLLAPSE, MAIN, Analysis, Posteriors
from bayesfrag.inference.prepare.runs import Runs, not_rising
from bayesfrag.inference.prepare.units import UnitGrid
from bayesfrag.inference.sampling.arrays import sum_by
from bayesfrag.inference.sampling.problem import Density, Problem
from bayesfrag.inference.scoring.criticism import Evidence, Findings
from bayesfrag.priors import Priors
from bayesfrag.reliability.demands import LEAST_SLOPE
from bayesfrag.reliability.probit_table import ProbitTable, first_nodes


class FlexibleAnalysis(Analysis):
    follows_units, assumes_shape = True, False
    advice = "Distrust the curves there. Look at those runs for errors, and add records near them."

    def __init__(self, runs: Runs) -> None:
        if runs.data.attrs["kind"] == "stripe summary":
            raise InputError(
                f"{runs.source} is a stripe summary, but the flexible model needs the runs themselves. "
                "Choose the mean 'linear', 'quadratic' or 'stripes'."
            )
        runs.check_supports("flexible", np.empty((len(runs.x), 0)))
        self.data, self.scope, self.notes, self._runs = runs.data, runs.scope, runs.notes, runs
        self.legend = (
            "It has no equation, so these only sum it up: ln demand = intercept + slope × ln "
            f"{self.scope.im_name} follows its median demand from end to end, and sigma and the correlations "
            "are those at the central intensity."
        )
        self.units, self.unit_name = runs.units, runs.unit_name
        self.parts = {MAIN: Margins.of_demands(runs)}
        if runs.collapsed.any():
            self.parts[COLLAPSE] = Margins.of_collapse(runs)

    def problems(self, priors: Priors, rows: np.ndarray) -> dict[str, Problem]:
        problems = {name: part.subset(rows[part.rows]).problem(priors) for name, part in self.parts.items()}
        return {name: replace(problem, density=_density) for name, problem in problems.items()}

    @cached_property
    def grid(self) -> UnitGrid:
        return UnitGrid.of(self._runs)

    def pymc_model(self, priors: Priors, demands: FlexibleDraws | None = None) -> Any:
        from bayesfrag.inference.models.flexible.model import build

        k = len(self.scope.components)
        copula = Copula(np.eye(k), np.empty((k, 0)))
        if demands:
            copula = replace(self._copula(demands), log_gain=self.fixed_log_likelihood(demands))
        return build(self.parts[MAIN], self.parts.get(COLLAPSE), self.grid, priors, copula)

    def _copula(self, demands: FlexibleDraws) -> Copula:
        share = 0.0
        if (runs := self.parts.get(COLLAPSE)) and self.unit_name != "run":
            share = collapse_share(runs, demands.fitted[1].average().standardised(runs)[0][0])
        return Copula(*demands.dependence.pooled(len(self.scope.components)), share)

    def predictive(self, demands: FlexibleDraws) -> tuple[np.ndarray, np.ndarray]:
        rng, grid, copula = np.random.default_rng(0), self.grid, self._copula(demands)
        k, covariates = (
            len(grid.components),
            grid.covariates.reshape(grid.x.size, grid.covariates.shape[-1]),
        )

        def simulate(draws: np.ndarray) -> np.ndarray:
            drawn = [parameters.take(draws) for parameters in demands.fitted]
            (mean, log_sd), *collapse = (
                [
                    grid.by_unit(values.mT[..., :k], 1)
                    for values in own.mean_and_log_sd(grid.x.ravel(), covariates)
                ]
                for own in drawn
            )
            probit = (collapse[0][0] / np.exp(collapse[0][1]))[..., 0] if collapse else None
            knots, slopes = demands.margins.knots[:k], np.exp(drawn[0].log_slopes[:, :k])
            return replicate(rng, grid, copula, knots, slopes, mean, np.exp(log_sd), probit)

        return grid.predictive(demands.size, simulate)

    def demands(self, posteriors: Posteriors) -> FlexibleDraws:
        fitted = [Parameters.of(part, posteriors[name]) for name, part in self.parts.items()]
        return FlexibleDraws(fitted, self.units.max() + 1)

    def log_likelihood(self, demands: FlexibleDraws, units: np.ndarray, draws: np.ndarray) -> np.ndarray:
        factors = []
        for parameters in demands.fitted:
            runs = parameters.margins.subset(np.isin(parameters.margins.record, units))
            # Later states of per-run capacities repeat the same demands, which count once.
            values = parameters.take(draws).log_likelihood(runs)[..., : len(self.scope.components)]
            factors.append(np.zeros((values.shape[-1], len(draws), len(units))))
            factors[-1][..., np.isin(units, runs.record)] = np.moveaxis(sum_by(values, runs.record), -1, 0)
        return np.concatenate(factors)

    def fixed_log_likelihood(self, demands: FlexibleDraws) -> np.ndarray:
        gain = np.zeros(self.units.max() + 1)
        gain[np.unique(demands.margins.record)] = demands.dependence.log_gain(len(self.scope.components))
        if COLLAPSE in self.parts and self.unit_name != "run":
            runs = self.parts[COLLAPSE]
            gain += collapse_log_gain(runs, demands.fitted[1].average().standardised(runs)[0][0])
        return gain

    def interpret(self, demands: FlexibleDraws) -> tuple[dict[str, xr.DataArray], list[str]]:
        """A line through the median demand midway, with its slope from end to end; and the scatter there."""
        names, design = list(self.scope.components), demands.margins.design
        draws, members = np.arange(demands.size), dict.fromkeys(names, "")
        x = np.array([design.low, 0, design.high])
        mean, log_sd = (
            v.mT[..., : len(names)] for v in demands.parameters[0].mean_and_log_sd(x, np.empty(0))
        )
        warp, sd = demands.warp(draws, members), np.exp(log_sd[:, 1:2])
        low, middle, high = warp.inverse(mean).swapaxes(0, 1)
        slope = (high - low) / (design.high - design.low)
        line = {
            "intercept": middle - slope * design.centre,
            "slope": slope,
            "sigma": (warp.inverse(mean[:, 1:2] + sd) - warp.inverse(mean[:, 1:2] - sd))[:, 0] / 2,
        }
        parameters = {
            name: xr.DataArray(values, {"component": names}, ("sample", "component"))
            for name, values in line.items()
        }
        coords = {"component": names, "other_component": names}
        correlation = demands.correlation(draws, np.array([design.centre]), members)[:, 0]
        parameters["correlation"] = xr.DataArray(correlation, coords, ("sample", *coords))
        if COLLAPSE in self.parts:
            span = design.centre + self.parts[COLLAPSE].trend_nodes[[0, -1]]
            nodes = np.union1d(first_nodes(span), np.linspace(span[0], span[1], 26)[1:-1])
            table = ProbitTable(nodes, np.divide(*demands.normal(1, [0], draws, nodes, None))[..., 0], span)
            low, middle, high = table.reaching(np.array([-1.0, 0, 1])).clip(nodes[0], nodes[-1]).T
            parameters["collapse_median_im"] = xr.DataArray(np.exp(middle), dims="sample")
            parameters["collapse_dispersion"] = xr.DataArray((high - low) / 2, dims="sample")
        # The mean is made to rise, so a demand that does not shows as a slope pressed against zero.
        flat = np.mean(slope < LEAST_SLOPE, axis=0) > 0.05
        return parameters, not_rising(
            [name for name, level in zip(names, flat, strict=True) if level], self.scope
        )

    def criticise(self, demands: FlexibleDraws, evidence: Evidence) -> Findings:
        return criticise(demands, self.scope.components, evidence)


def _density(problem: Problem) -> Density:
    from bayesfrag.inference.models.flexible.density import (
        FlexibleDensity,  # loads numba, which a stored fit may not need
    )

    return FlexibleDensity(problem)
