"""The summary's parameters within the flexible PyMC model, so that a user can give them priors.

A fit's own come from `analysis`, and differ where a median lies beyond the data, which they are less sure of.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfrag.inference.models.flexible.bases import intensity_nodes
from bayesfrag.inference.models.flexible.data import Margins
from bayesfrag.inference.models.summarising import first_reaching, show_by_component, show_correlation
from bayesfrag.inference.prepare.design import hats
from bayesfrag.inference.sampling.graphs import Tensor
from bayesfrag.tuning import CORRELATION_NODES, WEIGHT_OF_DISTANT_RUNS

_FAR = 30.0  # in ln IM or ln demand: how far the end pieces go on straight


@dataclass(frozen=True, eq=False)
class Trend:
    """One part's normal distributions with the covariates at their averages. All are by margin."""

    margins: Margins
    level: Tensor
    slopes: Tensor
    scale: Tensor
    spread: Tensor | None
    log_periods: Tensor | None

    def at(self, x: np.ndarray) -> tuple[Tensor, Tensor]:
        """The mean and the sd (point, margin)."""
        low, high = self.margins.trend_nodes[[0, -1]]
        beyond = np.column_stack([np.minimum(x - low, 0), np.maximum(x - high, 0)])
        outer_slopes = self.margins.end_slopes(pt, self.slopes)
        mean = self.level + self.margins.trend_basis(x) @ self.slopes.T + beyond @ outer_slopes.T
        if self.spread is None:
            return mean, self.scale * pt.ones_like(mean)
        return mean, self.scale * pt.exp(self.margins.spread_basis(x) @ self.spread.T)


def show_lines(levels: Sequence[tuple[Trend, Tensor]], components: int) -> None:
    """From each level's trend, and the slopes (margin, piece) of its transformation."""
    lines = [_nearest_line(trend, slopes) for trend, slopes in levels]
    show_by_component(
        {name: pt.stack([own[name] for own in lines]).mean(axis=0)[:components] for name in lines[0]}
    )
    periods = [trend.log_periods for trend, _ in levels if trend.log_periods is not None]
    if periods:
        centres = pt.exp(pt.stack(periods).mean(axis=0))[:components]
        show_by_component({"period_when_weak": centres[:, 0], "period_when_strong": centres[:, -1]})


def _nearest_line(trend: Trend, slopes: Tensor) -> dict[str, Tensor]:
    design, knots = trend.margins.design, trend.margins.knots.copy()
    middle = knots[:, [(knots.shape[1] - 1) // 2]]
    knots[:, [0, -1]] += -_FAR, _FAR
    low, high = knots[:, None, :-1], knots[:, None, 1:]
    heights = (slopes[:, None] * (knots[..., None].clip(low, high) - middle[..., None].clip(low, high))).sum(
        -1
    )

    x = np.array([design.low, 0, design.high]).clip(*trend.margins.trend_nodes[[0, -1]])
    mean, sd = trend.at(x)
    asked = pt.concatenate([mean, (mean - sd)[1:2], (mean + sd)[1:2]])
    log_demand = first_reaching(knots, heights, asked)
    slope = (log_demand[2] - log_demand[0]) / np.ptp(x)
    intercept, sigma = log_demand[1] - slope * (design.centre + x[1]), (log_demand[4] - log_demand[3]) / 2
    return {"intercept": intercept, "slope": slope, "sigma": sigma}


def show_collapse(trend: Trend) -> None:
    low, high = trend.margins.trend_nodes[[0, -1]]
    x = np.concatenate([[low - _FAR], np.linspace(low, high, 26), [high + _FAR]])
    found = first_reaching(x, pt.true_div(*trend.at(x))[:, 0], np.array([-1.0, 0.0, 1.0]))
    pm.Deterministic("collapse_median_im", pt.exp(trend.margins.design.centre + found[1]))
    pm.Deterministic("collapse_dispersion", (found[2] - found[0]) / 2)


def show_score_correlation(scores: Tensor, x: np.ndarray, exact: np.ndarray) -> None:
    """Near the central intensity, from normal scores (run, component) of the runs that are all `exact`."""
    nodes = intensity_nodes(x, CORRELATION_NODES)
    weights = exact * (hats(x, nodes) @ hats(np.array(0.0), nodes) + WEIGHT_OF_DISTANT_RUNS)
    weights = weights / max(weights.sum(), 1e-9)
    centred = scores - weights @ scores
    show_correlation((centred.T * weights) @ centred + 1e-9 * pt.eye(scores.shape[1]))
