"""Responses prepared for the flexible model, and its posterior in the user's terms."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesfrag.errors import InputError, listing, note
from bayesfrag.inference.models.flexible.checks import criticise
from bayesfrag.inference.models.flexible.data import Margins
from bayesfrag.inference.models.flexible.dependence import collapse_log_gain, collapse_share
from bayesfrag.inference.models.flexible.draws import FlexibleDraws
from bayesfrag.inference.models.flexible.levels import Levels
from bayesfrag.inference.models.flexible.parameters import Parameters
from bayesfrag.inference.models.flexible.replicates import Copula, Shapes, normal_on_grid
from bayesfrag.inference.models.flexible.sampled import SampledMargins
from bayesfrag.inference.models.flexible.widening import widen
from bayesfrag.inference.models.kind import COLLAPSE, MAIN, Analysis, Margin, Posteriors
from bayesfrag.inference.models.over_capacities import over_capacities, with_capacity_weights
from bayesfrag.inference.prepare.runs import Runs, not_rising
from bayesfrag.inference.prepare.spectra import Spectra
from bayesfrag.inference.prepare.units import UnitGrid
from bayesfrag.inference.sampling.arrays import sum_by
from bayesfrag.inference.sampling.problem import Problem
from bayesfrag.inference.scoring.criticism import CheckInputs, Criticism
from bayesfrag.priors import Priors
from bayesfrag.reliability.demands.base import OF_COLLAPSE, Demands
from bayesfrag.reliability.integrals.probit_table import ProbitTable, first_nodes
from bayesfrag.streams import Streams, fixed_stream
from bayesfrag.tuning import FEWEST_RUNS_A_LEVEL, LEAST_SLOPE, MOST_LEVELS


class FlexibleAnalysis(Analysis):
    follows_units, assumes_shape, target_accept = True, False, Problem.target_accept
    advice = "Distrust the curves there. Look at those runs for errors, and add records near them."

    def __init__(self, runs: Runs, spectra: Spectra | None = None) -> None:
        if runs.data.attrs["kind"] == "stripe summary":
            raise InputError(
                f"{runs.source} is a stripe summary, but the flexible model needs the runs themselves. "
                "Choose the mean 'linear', 'quadratic' or 'stripes'."
            )
        runs.check_supports("flexible", np.empty((len(runs.x), 0)))
        self.data, self.scope, self._runs = runs.given, runs.scope, runs
        self.units, self.unit_name, self.as_released = runs.units, runs.unit_name, runs.as_released
        self.legend = (
            f"It has no equation, so these only sum it up: {runs.equation} follows its median from end to "
            "end, and sigma and the correlations are those at the central intensity."
        )
        spectra = spectra or Spectra.none(runs.data.sizes["run"])
        self.margins, self.levels = Margins.of_demands(runs, spectra), Levels.of(runs)
        self.notes = [*runs.notes, *self._of_covariates()]
        self.parts = {MAIN: self.margins}
        if self.levels.size > 1:
            own = self.margins.by_level(self.levels.of_row)
            self.parts = {MAIN: own[0]} | {f"level {n}": margins for n, margins in enumerate(own[1:], 2)}
        if runs.collapsed.any():
            self.parts[COLLAPSE] = Margins.of_collapse(runs, spectra)

    def _of_covariates(self) -> list[str]:
        if not (names := listing(self.scope.covariates)):
            return []
        if self.levels.size > 1:
            return [note(f"The flexible model gives each value of {names} a shape of its own.")]
        return [
            note(
                f"The flexible model has one shape for all values of {names}. If they move the demand at "
                "which a part yields or a force levels off, bands near it are too narrow. With up to "
                f"{MOST_LEVELS} combinations of values, of {FEWEST_RUNS_A_LEVEL} runs or more, each would "
                "have its own."
            )
        ]

    def problems(self, priors: Priors, rows: np.ndarray) -> dict[str, Problem]:
        problems = {name: part.subset(rows[part.rows]).problem(priors) for name, part in self.parts.items()}
        return {
            name: replace(problem, target_accept=self.target_accept) for name, problem in problems.items()
        }

    def demands(self, posteriors: Posteriors) -> SampledMargins:
        fitted = [Parameters.of(part, posteriors[name]) for name, part in self.parts.items()]
        return SampledMargins(fitted, self.margins, self.levels)

    def widen(self, posteriors: Posteriors, demands: SampledMargins, streams: Streams) -> Posteriors:
        widened = widen(demands, {name: posteriors[name] for name in self.parts}, self._runs, streams)
        return widened | {MAIN: with_capacity_weights(widened[MAIN], self._runs, streams)}

    def _draws(self, widened: Posteriors) -> FlexibleDraws:
        return FlexibleDraws(self.parts, widened, self.margins, self.levels)

    def for_curves(self, widened: Posteriors) -> Demands:
        return over_capacities(self._draws(widened), self._runs, widened[MAIN])

    def _by_run(
        self, demands: SampledMargins, units: np.ndarray, draws: np.ndarray
    ) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """For each factor: what it predicts, the rows of these units, and their log densities (draw, row)."""
        for parameters in demands.fitted:
            runs = parameters.margins.subset(np.isin(parameters.margins.record, units))
            values = parameters.take(draws).log_likelihood(runs)
            names = [OF_COLLAPSE] if parameters.margins is self.parts.get(COLLAPSE) else self.scope.components
            # Later states of per-run capacities repeat the same demands, which count once.
            for index, name in enumerate(names):
                yield name, runs.rows, values[..., index]

    def log_likelihood(self, demands: SampledMargins, units: np.ndarray, draws: np.ndarray) -> np.ndarray:
        factors = []
        for _, rows, values in self._by_run(demands, units, draws):
            factors.append(np.zeros((len(draws), len(units))))
            factors[-1][:, np.isin(units, self.units[rows])] = sum_by(values, self.units[rows])
        return np.array(factors)

    def margin_densities(self, demands: SampledMargins, units: np.ndarray, draws: np.ndarray) -> list[Margin]:
        by_run = enumerate(self._by_run(demands, units, draws))
        return [Margin(name, factor, rows, values) for factor, (name, rows, values) in by_run]

    def fixed_log_likelihood(self, demands: SampledMargins) -> np.ndarray:
        gain = np.zeros(self.units.max() + 1)
        gain[np.unique(demands.margins.record)] = demands.dependence.log_gain(len(self.scope.components))
        if demands.collapses and self.unit_name != "run":
            gain += collapse_log_gain(self.parts[COLLAPSE], demands.collapse_scores)
        return gain

    @cached_property
    def grid(self) -> UnitGrid:
        return UnitGrid.of(self._runs)

    @cached_property
    def _shapes(self) -> Shapes:
        parts, k = list(self.parts.values())[: self.levels.size], len(self.scope.components)
        return Shapes(
            self.grid, self.levels.of_row[self.grid.rows], np.array([own.knots[:k] for own in parts])
        )

    def _copula(self, demands: SampledMargins) -> Copula:
        reused = demands.collapses and self.unit_name != "run"
        share = collapse_share(self.parts[COLLAPSE], demands.collapse_scores) if reused else 0.0
        return Copula(*demands.dependence.pooled(len(self.scope.components)), share)

    def pymc_model(self, priors: Priors, demands: SampledMargins | None = None) -> Any:
        from bayesfrag.inference.models.flexible.model import build

        k = len(self.scope.components)
        copula = Copula(np.eye(k), np.empty((k, 0)))
        if demands:
            copula = replace(self._copula(demands), log_gain=self.fixed_log_likelihood(demands))
        return build(self.parts, self._shapes, priors, copula)

    def predictive(self, demands: SampledMargins) -> tuple[np.ndarray, np.ndarray]:
        rng, copula, shapes = fixed_stream(), self._copula(demands), self._shapes
        k, levels = len(self.scope.components), range(self.levels.size)

        def simulate(draws: np.ndarray) -> np.ndarray:
            fitted = [parameters.take(draws) for parameters in demands.fitted]
            means, sds = zip(*(normal_on_grid(fitted[level], self.grid, k) for level in levels), strict=True)
            slopes = np.stack([np.exp(fitted[level].log_slopes[:, :k]) for level in levels], axis=1)
            probit = (
                np.divide(*normal_on_grid(fitted[-1], self.grid, 1))[..., 0] if demands.collapses else None
            )
            return shapes.replicate(rng, copula, slopes, shapes.own(means), shapes.own(sds), probit)

        return self.grid.predictive(demands.size, simulate)

    def interpret(self, widened: Posteriors) -> tuple[dict[str, xr.DataArray], list[str]]:
        demands, names = self._draws(widened), list(self.scope.components)
        parameters = {
            name: xr.DataArray(values, {"component": names}, ("sample", "component"))
            for name, values in _nearest_line(demands, len(names)).items()
        }
        centre, coords = (
            np.array([demands.margins.design.centre]),
            {"component": names, "other_component": names},
        )
        cov = demands.moments(np.arange(demands.size), centre, None, dict.fromkeys(names, ""))[1][:, 0]
        sd = np.sqrt(np.diagonal(cov, axis1=1, axis2=2))
        parameters["correlation"] = xr.DataArray(
            cov / sd[:, None] / sd[..., None], coords, ("sample", *coords)
        )
        if demands.collapses:
            parameters |= _collapse_curve(demands)
        # The mean is made to rise, so a demand that does not shows as a slope pressed against zero.
        flat = (parameters["slope"] < LEAST_SLOPE).mean("sample").values > 0.05
        return parameters, not_rising(
            [name for name, level in zip(names, flat, strict=True) if level], self.scope
        )

    def criticise(self, demands: SampledMargins, inputs: CheckInputs) -> Criticism:
        return criticise(demands, self.scope.components, inputs)


def _nearest_line(demands: FlexibleDraws, components: int) -> dict[str, np.ndarray]:
    """A line through the median demand midway, with its slope from end to end; and the scatter there."""
    design, lines = demands.margins.design, []
    for parameters, warp in zip(demands.parameters, demands.warps, strict=False):
        x = np.array([design.low, 0, design.high]).clip(*parameters.margins.trend_nodes[[0, -1]])
        mean, log_sd = (values.mT for values in parameters.mean_and_log_sd(x, np.empty(0)))
        low, middle, high = warp.inverse(mean).swapaxes(0, 1)
        below, above = (warp.inverse(mean + side * np.exp(log_sd))[:, 1] for side in (-1, 1))
        slope = (high - low) / np.ptp(x)
        lines.append([middle - slope * (design.centre + x[1]), slope, (above - below) / 2])
    return dict(zip(("intercept", "slope", "sigma"), np.mean(lines, axis=0)[..., :components], strict=True))


def _collapse_curve(demands: FlexibleDraws) -> dict[str, xr.DataArray]:
    span = demands.margins.design.centre + demands.parameters[-1].margins.trend_nodes[[0, -1]]
    nodes = np.union1d(first_nodes(span), np.linspace(span[0], span[1], 26)[1:-1])
    probits = np.divide(*demands.normal(-1, [0], np.arange(demands.size), nodes, None))[..., 0]
    low, middle, high = (
        ProbitTable(nodes, probits, span).reaching(np.array([-1.0, 0, 1])).clip(*nodes[[0, -1]]).T
    )
    return {
        "collapse_median_im": xr.DataArray(np.exp(middle), dims="sample"),
        "collapse_dispersion": xr.DataArray((high - low) / 2, dims="sample"),
    }
