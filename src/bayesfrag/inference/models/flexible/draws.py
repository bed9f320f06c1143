"""The flexible model's posterior, evaluated at any intensity, covariates and damage state."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from bayesfrag.inference.models.flexible.data import Margins, margin_name
from bayesfrag.inference.models.flexible.levels import Levels
from bayesfrag.inference.models.flexible.parameters import Parameters
from bayesfrag.inference.models.kind import Posteriors
from bayesfrag.inference.prepare.design import hats
from bayesfrag.inference.sampling.arrays import flat
from bayesfrag.reliability.demands.base import Demands, Warp
from bayesfrag.reliability.demands.scope import Condition

_FLAT = 0.01  # of a transformation's slope, below the least demand that is not zero


class FlexibleDraws(Demands):
    """From the `widened` draws of the demands at each level, and then those of any collapses.

    `margins` holds the runs of all levels.
    """

    def __init__(
        self, parts: Mapping[str, Margins], widened: Posteriors, margins: Margins, levels: Levels
    ) -> None:
        self.margins, self.levels, posteriors = margins, levels, [widened[name] for name in parts]
        self.parameters = [Parameters.of(part, widened[name]) for name, part in parts.items()]
        self.size, self.collapses = len(self.parameters[0].theta), len(parts) > levels.size
        self._outer_slopes = [flat(own, "slope_beyond_intensities") for own in posteriors]
        of_demands = posteriors[: levels.size]
        self._correlations = [
            (own["correlation_at"].values, flat(own, "score_correlation")) for own in of_demands
        ]
        self.warps = [
            _continued(parameters, flat(own, "slope_beyond_demands"))
            for parameters, own in zip(self.parameters, of_demands, strict=False)
        ]

    @cached_property
    def _typical_demands(self) -> np.ndarray:
        """The median ln demand (level, margin) at the central intensity."""
        found = []
        for own in (parameters.average() for parameters in self.parameters[: self.levels.size]):
            mean = own.mean_and_log_sd(np.zeros(1), np.empty(0))[0].mT
            found.append(Warp(own.margins.knots, own.heights).inverse(mean)[0, 0])
        return np.array(found)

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
        """Mean and sd (draw, point, margin) in one of the parts. No condition is the average one."""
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
        nodes, correlations = self._correlations[level]
        at_nodes = correlations[draws][:, :, index][..., index]
        between = hats(x, nodes) @ at_nodes.reshape(*at_nodes.shape[:2], -1)
        return np.asarray(between).reshape(len(draws), len(x), len(index), len(index))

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
        nodes = [own.margins.spread_nodes for own in self.parameters[: self.levels.size]]
        return self.margins.design.centre + np.unique(nodes)

    def collapse(self, draws: np.ndarray, log_im: np.ndarray, condition: Condition) -> np.ndarray | float:
        if not self.collapses:
            return 0.0
        mean, sd = self.normal(-1, [0], draws, log_im, condition)
        return np.asarray(ndtr(mean / sd)[..., 0])


def _continued(parameters: Parameters, slopes: np.ndarray) -> Warp:
    """The transformation, with one more piece at each end."""
    knots, heights = parameters.margins.knots, parameters.heights
    below, above = heights[..., :1] - slopes[..., :1], heights[..., -1:] + slopes[..., 1:]
    return Warp(
        np.concatenate([knots[:, :1] - 1, knots, knots[:, -1:] + 1], axis=-1),
        np.concatenate([below, heights, above], axis=-1),
    )
