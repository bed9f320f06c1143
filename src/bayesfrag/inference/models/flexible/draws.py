"""The flexible model's posterior, evaluated at any intensity, covariates and damage state."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtr

from bayesfrag.inference.models.clustering import Block, clustered, clustered_as_released
from bayesfrag.inference.models.flexible.blocks import CollapseBlock, MarginBlock
from bayesfrag.inference.models.flexible.data import Margins, margin_name
from bayesfrag.inference.models.flexible.dependence import Dependence
from bayesfrag.inference.models.flexible.levels import Levels
from bayesfrag.inference.models.flexible.parameters import Parameters
from bayesfrag.inference.prepare.design import hats
from bayesfrag.inference.prepare.runs import Runs
from bayesfrag.reliability.demands.base import Demands, Warp
from bayesfrag.reliability.demands.scope import Condition
from bayesfrag.tuning import LEAST_SLOPE, LIKENESS_POWER, SLOPE_SD_BEYOND_DEMANDS, SLOPE_SD_BEYOND_INTENSITIES

_FLAT = 0.01  # of a transformation's slope, below the least demand that is not zero


class FlexibleDraws(Demands):
    """`fitted` holds the sampled parameters of the demands at each level, and then those of any collapses.

    `margins` holds the runs of all levels.
    """

    def __init__(self, fitted: list[Parameters], runs: Runs, margins: Margins, levels: Levels) -> None:
        self.fitted, self.margins, self.levels, self._runs = fitted, margins, levels, runs
        self.size, self.collapses = len(fitted[0].theta), len(fitted) > levels.size

    @cached_property
    def scores(self) -> np.ndarray:
        """The runs' normal scores (run, margin) under the average parameters."""
        scores = np.empty(self.margins.y.shape)
        for own in self.fitted[: self.levels.size]:
            scores[np.isin(self.margins.rows, own.margins.rows)] = own.average().standardised(own.margins)[0][
                0
            ]
        return scores

    @cached_property
    def collapse_scores(self) -> np.ndarray:
        return np.asarray(self.fitted[-1].average().standardised(self.fitted[-1].margins)[0][0])

    @cached_property
    def dependence(self) -> Dependence:
        return Dependence(self.margins, self.scores)

    @cached_property
    def _dependence_by_level(self) -> list[Dependence]:
        if self.levels.size == 1:
            return [self.dependence]
        inside = (np.isin(self.margins.rows, own.margins.rows) for own in self.fitted[: self.levels.size])
        return [Dependence(self.margins.subset(own), self.scores[own]) for own in inside]

    @cached_property
    def parameters(self) -> list[Parameters]:
        """The draws that the curves come from: those of `fitted`, with the spread that clusters call for."""
        margins, demands = range(len(self.margins.names)), self.fitted[: self.levels.size]
        blocks: list[Block] = [MarginBlock(own, margin) for own in demands for margin in margins]
        blocks += [CollapseBlock(own) for own in self.fitted[self.levels.size :]]
        if self._runs.as_released:
            moved = iter(clustered_as_released(blocks, self._runs.clusters))
        else:
            # Two margins with the same scores have the same shape, whatever it is. That soon fades.
            likeness = [dependence.correlation**LIKENESS_POWER for dependence in self._dependence_by_level]
            moved = iter(
                clustered(blocks, self._runs.clusters, block_diag(*likeness, *[1.0] * self.collapses))
            )
        return [
            replace(own, theta=np.stack([next(moved) for _ in own.margins.names], axis=1))
            for own in self.fitted
        ]

    @cached_property
    def _correlations(self) -> list[np.ndarray]:
        return [dependence.correlations(self.size) for dependence in self._dependence_by_level]

    @cached_property
    def _outer_slopes(self) -> list[np.ndarray]:
        """Of each mean below and above the data (draw, margin, 2)."""
        rng, slopes = np.random.default_rng(2), []
        for parameters in self.parameters:
            ends = parameters.margins.trend_nodes[[0, -1]]
            chord = (
                parameters.mean_slopes
                @ np.diff(parameters.margins.trend_basis(ends), axis=0).T
                / np.ptp(ends)
            )
            usual = np.maximum(np.maximum(parameters.mean_slopes[..., [0, -1]], chord / 2), LEAST_SLOPE)
            slopes.append(usual * np.exp(SLOPE_SD_BEYOND_INTENSITIES * self._doubts(rng, usual.shape)))
        return slopes

    def _doubts(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Normal draws (draw, margin, 2), which the margins share: a copy must not go its own way."""
        return rng.normal(size=shape if self._runs.as_released else (shape[0], 1, 2))

    @cached_property
    def warps(self) -> list[Warp]:
        """For each level: with one more piece at each end, along the chord of the nearest quarter."""
        warps = []
        for parameters in self.parameters[: self.levels.size]:
            knots, heights = parameters.margins.knots, parameters.heights
            outer, inner = [0, -1], [knots.shape[1] // 4, -1 - knots.shape[1] // 4]
            chords = (heights[..., outer] - heights[..., inner]) / (knots[:, outer] - knots[:, inner])
            slopes = chords * np.exp(
                SLOPE_SD_BEYOND_DEMANDS * self._doubts(np.random.default_rng(3), chords.shape)
            )
            below, above = heights[..., :1] - slopes[..., :1], heights[..., -1:] + slopes[..., 1:]
            warps.append(
                Warp(
                    np.concatenate([knots[:, :1] - 1, knots, knots[:, -1:] + 1], axis=-1),
                    np.concatenate([below, heights, above], axis=-1),
                )
            )
        return warps

    @cached_property
    def _typical_demands(self) -> np.ndarray:
        """The median ln demand (level, margin) at the central intensity."""
        means = (own.average().mean_and_log_sd(np.zeros(1), np.empty(0))[0].mT for own in self.fitted)
        warps = (Warp(own.margins.knots, own.average().heights) for own in self.fitted[: self.levels.size])
        return np.array([warp.inverse(mean)[0, 0] for warp, mean in zip(warps, means, strict=False)])

    def _index(self, members: Mapping[str, str]) -> list[int]:
        names = self.margins.names
        own = {name: margin_name(name, state) for name, state in members.items()}
        return [names.index(later if later in names else name) for name, later in own.items()]

    def _levels_of(self, condition: Condition | None) -> list[tuple[int, float]]:
        return [(level, weight) for level, weight in enumerate(self.levels.weights(condition)) if weight]

    def normal(
        self,
        part: int,
        index: Sequence[int],
        draws: np.ndarray,
        log_im: np.ndarray,
        condition: Condition | None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Mean and sd (draw, point, margin) in one of the `fitted` parts. No condition is the average one."""
        parameters, chosen = self.parameters[part], np.ix_(draws, np.array(index))
        margins = parameters.margins
        x, (low, high) = log_im - margins.design.centre, margins.trend_nodes[[0, -1]]
        beyond = self._outer_slopes[part][chosen] @ np.stack(
            [np.minimum(x - low, 0), np.maximum(x - high, 0)]
        )
        mean, log_sd = Parameters(margins, parameters.theta[chosen], parameters.places).mean_and_log_sd(
            x, np.empty(0) if condition is None else margins.design.covariate_columns(condition), beyond
        )
        return mean.mT, np.exp(log_sd).mT

    def moments(
        self, draws: np.ndarray, log_im: np.ndarray, condition: Condition | None, members: Mapping[str, str]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Between levels all is interpolated, the knots too, so that a kink moves from one to the next."""
        index, x = self._index(members), log_im - self.margins.design.centre
        mean, sd = np.zeros((2, len(draws), len(x), len(index)))
        correlation = np.zeros((len(draws), len(x), len(index), len(index)))
        for level, weight in self._levels_of(condition):
            own_mean, own_sd = self.normal(level, index, draws, log_im, condition)
            mean, sd = mean + weight * own_mean, sd + weight * own_sd
            correlation += weight * self._correlation(level, index, draws, x)
        return mean, correlation * sd[..., None] * sd[..., None, :]

    def loadings(
        self, draws: np.ndarray, log_im: np.ndarray, condition: Condition | None, members: Mapping[str, str]
    ) -> np.ndarray:
        """The rise of each mean with the spectrum's shape (draw, point, k, period), in the spectral model."""
        index, levels = self._index(members), self._levels_of(condition)
        first, *others = (self._loadings(level, index, draws, log_im, condition, w) for level, w in levels)
        return sum(others, first)

    def collapse_loadings(
        self, draws: np.ndarray, log_im: np.ndarray, condition: Condition | None
    ) -> np.ndarray:
        return self._loadings(-1, [0], draws, log_im, condition)

    def _loadings(
        self,
        part: int,
        index: Sequence[int],
        draws: np.ndarray,
        log_im: np.ndarray,
        condition: Condition | None,
        weight: float = 1.0,
    ) -> np.ndarray:
        parameters, design = self.parameters[part], self.parameters[part].margins.design
        chosen = replace(parameters, theta=parameters.theta[np.ix_(draws, np.array(index))])
        covariates = np.empty(0) if condition is None else design.covariate_columns(condition)
        return weight * chosen.loadings(log_im - design.centre, covariates)

    def _correlation(
        self, level: int, index: list[int], draws: np.ndarray, x: np.ndarray
    ) -> np.ndarray | float:
        """Of the normal scores (draw, point, k, k)."""
        if len(index) == 1:
            return 1.0
        at_nodes = self._correlations[level][draws][:, :, index][..., index]
        flat = hats(x, self._dependence_by_level[level].nodes) @ at_nodes.reshape(*at_nodes.shape[:2], -1)
        return np.asarray(flat).reshape(len(draws), len(x), len(index), len(index))

    def warp(self, draws: np.ndarray, members: Mapping[str, str], condition: Condition | None = None) -> Warp:
        index = self._index(members)
        chosen, levels = np.ix_(draws, np.array(index)), self._levels_of(condition)
        knots = np.sum([weight * self.warps[level].knots[index] for level, weight in levels], axis=0)
        heights = np.sum([weight * self.warps[level].heights[chosen] for level, weight in levels], axis=0)
        # Outside the levels the shape holds, and the demands go on as they went from the last level but one.
        if (further := self.levels.weights(condition, beyond=True) - self.levels.weights(condition)).any():
            knots = knots + (further @ self._typical_demands)[index, None]
        # Any capacity under the least demand is passed by all the runs that are not zero, and by no more.
        has_zeros = (self.margins.side[:, index] < 0).any(axis=0)
        heights[:, has_zeros, 0] += (1 - _FLAT) * np.diff(heights[:, has_zeros, :2])[..., 0]
        return Warp(knots, heights)

    def kinks(self) -> np.ndarray:
        nodes = [own.margins.spread_nodes for own in self.fitted[: self.levels.size]]
        return self.margins.design.centre + np.unique(nodes)

    def collapse(self, draws: np.ndarray, log_im: np.ndarray, condition: Condition) -> np.ndarray | float:
        if not self.collapses:
            return 0.0
        mean, sd = self.normal(-1, [0], draws, log_im, condition)
        return np.asarray(ndtr(mean / sd)[..., 0])
