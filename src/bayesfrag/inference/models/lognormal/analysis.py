"""Responses prepared for the lognormal model, and its posterior in the user's terms."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesfrag.errors import caution, listing, note
from bayesfrag.inference.models.clustering import across_units, student_factors
from bayesfrag.inference.models.damage.data import Outcomes
from bayesfrag.inference.models.damage.draws import ThresholdDraws
from bayesfrag.inference.models.kind import COLLAPSE, MAIN, Analysis, Margin, Posteriors
from bayesfrag.inference.models.lognormal.checks import criticise
from bayesfrag.inference.models.lognormal.data import Regression
from bayesfrag.inference.models.lognormal.draws import LognormalDraws
from bayesfrag.inference.models.lognormal.normal import NormalDraws
from bayesfrag.inference.models.lognormal.summary import of_covariates, of_the_mean
from bayesfrag.inference.models.over_capacities import over_capacities, with_capacity_weights
from bayesfrag.inference.prepare.runs import Runs, not_rising
from bayesfrag.inference.prepare.units import UnitGrid
from bayesfrag.inference.sampling.arrays import flat, with_draws
from bayesfrag.inference.sampling.problem import Problem
from bayesfrag.inference.scoring.criticism import CheckInputs, Criticism
from bayesfrag.numerics import evenly, matrix_power
from bayesfrag.priors import Priors
from bayesfrag.reliability.demands.base import OF_COLLAPSE, Demands
from bayesfrag.reliability.demands.derived import Shifted
from bayesfrag.streams import Streams, fixed_stream
from bayesfrag.tuning import LEAST_SLOPE


class NormalAnalysis(Analysis):
    """Jointly normal ln demands in the runs that stand, and an ordered probit for those that collapse."""

    def __init__(self, runs: Runs, mean: str, dispersion: str) -> None:
        self.data, self.scope, self.notes, self._runs = runs.given, runs.scope, runs.notes, runs
        self.units, self.unit_name, self.as_released = runs.units, runs.unit_name, runs.as_released
        self.regression, self.outcomes = Regression.of(runs, mean, dispersion), None
        if runs.data.attrs["kind"] == "stripe summary":
            self.notes = [*self.notes, _of_summary(len(np.unique(runs.data.im)), pooled=mean != "stripes")]
        if runs.collapsed.any():
            counts = np.eye(2, dtype=int)[1 * runs.collapsed]
            self.outcomes = Outcomes.of(runs.data, runs.used, counts, ["collapse"], runs.records)

    @cached_property
    def grid(self) -> UnitGrid:
        return UnitGrid.of(self._runs)

    @abstractmethod
    def main_problem(self, priors: Priors, rows: np.ndarray) -> Problem: ...

    @abstractmethod
    def demands(self, posteriors: Posteriors) -> NormalDraws: ...

    def problems(self, priors: Priors, rows: np.ndarray) -> dict[str, Problem]:
        problems = {MAIN: self.main_problem(priors, rows)}
        if self.outcomes:
            problems[COLLAPSE] = self.outcomes.subset(rows[self.outcomes.rows]).problem(priors)
        return problems

    def collapse_draws(self, posteriors: Posteriors) -> ThresholdDraws | None:
        return (
            ThresholdDraws(self.outcomes, posteriors[COLLAPSE])
            if self.outcomes and COLLAPSE in posteriors
            else None
        )

    def collapse_parameters(self, demands: NormalDraws) -> dict[str, xr.DataArray]:
        if not (collapse := demands.collapse_draws):
            return {}
        return {
            "collapse_median_im": xr.DataArray(collapse.medians[:, 0], dims="sample"),
            "collapse_dispersion": xr.DataArray(collapse.dispersion, dims="sample"),
        }

    def predictive(self, demands: NormalDraws) -> tuple[np.ndarray, np.ndarray]:
        rng, grid, runs = fixed_stream(), self.grid, self.regression.at(self.grid)
        return grid.predictive(demands.size, lambda draws: demands.replicate(rng, runs, grid, draws))

    def criticise(self, demands: NormalDraws, inputs: CheckInputs) -> Criticism:
        return criticise(self.regression, demands, inputs, lambda: self.demands({MAIN: inputs.prior()}))

    def log_likelihood(self, demands: NormalDraws, units: np.ndarray, draws: np.ndarray) -> np.ndarray:
        total = np.zeros((len(draws), len(units)))
        runs = self.regression.subset(np.isin(self.regression.record, units))
        if len(runs.rows):
            total[:, np.isin(units, runs.record)] = demands.log_likelihood(runs, draws)
        if self.outcomes and demands.collapse_draws:
            total += demands.collapse_draws.log_likelihood(
                self.outcomes.subset(np.isin(self.outcomes.record, units)), draws
            )
        return total[None]

    def margin_densities(self, demands: NormalDraws, units: np.ndarray, draws: np.ndarray) -> list[Margin]:
        margins = []
        if len((runs := self.regression.subset(np.isin(self.regression.record, units))).rows):
            values = demands.run_log_densities(runs, draws)
            margins = [Margin(name, 0, runs.rows, values[..., i]) for i, name in enumerate(runs.components)]
        if self.outcomes and demands.collapse_draws:
            own = self.outcomes.subset(np.isin(self.outcomes.record, units))
            margins.append(
                Margin(OF_COLLAPSE, 0, own.rows, demands.collapse_draws.row_log_likelihood(own, draws))
            )
        return margins

    def widen(self, posteriors: Posteriors, demands: NormalDraws, streams: Streams) -> Posteriors:
        """The likelihood has an effect for the units. Groups that cut across them shift the means."""
        clusters, runs, main = self._runs.clusters, self.regression, posteriors[MAIN]
        if clusters.crossing:
            residuals = np.nan_to_num(demands.standardised(runs, evenly(demands.size, 50))[0].mean(axis=0))
            scores = (residuals - residuals.mean(axis=0)) / np.count_nonzero(runs.kinds, axis=0)
            cov = sum(across_units(scores, groups[runs.rows], runs.record) for groups in clusters.crossing)
            normals = streams("shifts").normal(size=(demands.size, len(runs.components)))
            tails = student_factors((clusters.fewest or 2) - 1, demands.size, streams("tails"))
            shifts = normals @ matrix_power(np.asarray(cov), 0.5) * tails[:, None]
            main = self._shifted(with_draws(main, {}, {"cluster_shift": (("component",), shifts)}), 1)
        return {**posteriors, MAIN: with_capacity_weights(main, self._runs, streams)}

    def _shifted(self, main: xr.Dataset, sign: int) -> xr.Dataset:
        """With `cluster_shift` put into the model's own variables where they can show it; or taken out."""
        return main

    def for_curves(self, widened: Posteriors) -> Demands:
        main = widened[MAIN]
        if "cluster_shift" not in main:
            return over_capacities(self.demands(widened), self._runs, main)
        # The shift is in standard deviations, which may change with intensity, so it is applied afresh.
        shifts = dict(zip(self.regression.components, flat(main, "cluster_shift").T, strict=True))
        unshifted = self.demands({**widened, MAIN: self._shifted(main, -1)})
        return over_capacities(Shifted(unshifted, shifts), self._runs, main)


class LognormalAnalysis(NormalAnalysis):
    advice = (
        "The demands are not lognormal here. Add 'flexible' to `mean`, or leave `mean` out for the default."
    )

    def __init__(self, runs: Runs, mean: str, dispersion: str) -> None:
        super().__init__(runs, mean, dispersion)
        self.legend = (
            f"{runs.equation}{' + curvature × its square' * (mean == 'quadratic')}; sigma is the dispersion "
            "about it. What varies by stripe or covariate is shown at its average."
        )

    def pymc_model(self, priors: Priors, demands: Any = None) -> Any:
        from bayesfrag.inference.models.lognormal.model import build

        return build(self.regression, self.grid, self.outcomes, priors)

    def main_problem(self, priors: Priors, rows: np.ndarray) -> Problem:
        return self.regression.subset(rows[self.regression.rows]).problem(priors)

    def demands(self, posteriors: Posteriors) -> LognormalDraws:
        return LognormalDraws(self.regression, posteriors[MAIN], self.data, self.collapse_draws(posteriors))

    def _shifted(self, main: xr.Dataset, sign: int) -> xr.Dataset:
        coefficient = flat(main, "coefficient").copy()
        coefficient[:, 0] += sign * flat(main, "cluster_shift") * flat(main, "sigma")
        return with_draws(main, {"coefficient": coefficient}, {})

    def interpret(self, widened: Posteriors) -> tuple[dict[str, xr.DataArray], list[str]]:
        demands, regression = self.demands(widened), self.regression
        names = list(regression.components)
        scale = np.sqrt(np.diagonal(demands.correlation[:, 0], axis1=1, axis2=2))
        values = of_the_mean(regression, demands.coefficient) | {
            "sigma": demands.sigma,
            "correlation": demands.correlation[:, 0] / scale[:, None] / scale[..., None],
        }
        values |= {"record_share": demands.share} if regression.reused else {}
        values |= of_covariates(regression, demands.coefficient, demands.sigma_change)
        parameters = {
            name: xr.DataArray(own, dict.fromkeys(dims, names), ("sample", *dims))
            for name, own in values.items()
            for dims in [("component", "other_component")[: own.ndim - 1]]
        } | self.collapse_parameters(demands)

        b = demands.coefficient[:, 1]
        c = values.get("curvature", np.zeros_like(b))
        level = [
            name for name, slopes in zip(names, b.T, strict=True) if np.mean(slopes < LEAST_SLOPE) > 0.05
        ]
        notes = not_rising(level, self.scope)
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


def _of_summary(stripes: int, *, pooled: bool) -> str:
    told = "A summary cannot tell whether the same records were used at every stripe."
    if not pooled:
        return note(f"{told} Each stripe has a mean of its own, so that matters little.")
    return caution(
        f"{told} If they were, the bands are up to {np.sqrt(stripes):.1f} times too narrow: set `mean` to "
        "'stripes', which does not pool them."
    )
