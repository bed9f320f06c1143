"""The flexible model's posterior, evaluated at any intensity, covariates and damage state."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from bayesfrag.inference.models.flexible.clustering import clustered
from bayesfrag.inference.models.flexible.data import margin_name
from bayesfrag.inference.models.flexible.dependence import Dependence
from bayesfrag.inference.models.flexible.parameters import Parameters
from bayesfrag.inference.prepare.design import hats
from bayesfrag.reliability.demands import LEAST_SLOPE, Condition, Demands, Warp

# The log sd of the factor on each slope that carries a curve beyond the data.
_DOUBT_IN_INTENSITY, _DOUBT_IN_DEMAND = 0.25, 0.4


class FlexibleDraws(Demands):
    """`fitted` holds the sampled parameters of the demands and, if there were any, of the collapses."""

    def __init__(self, fitted: list[Parameters], units: int) -> None:
        self.fitted, self._units = fitted, units
        self.margins, self.size = fitted[0].margins, len(fitted[0].theta)

    @cached_property
    def parameters(self) -> list[Parameters]:
        """The draws that the curves come from."""
        return clustered(self.fitted, self._units)

    @cached_property
    def dependence(self) -> Dependence:
        return Dependence(self.margins, self.fitted[0].average().standardised(self.margins)[0][0])

    @cached_property
    def _correlations(self) -> np.ndarray:
        return self.dependence.correlations(self.size)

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
            slopes.append(usual * np.exp(_DOUBT_IN_INTENSITY * rng.normal(size=usual.shape)))
        return slopes

    @cached_property
    def _warp(self) -> Warp:
        """With one more piece at each end, along the chord of the quarter of the pieces nearest to it."""
        knots, heights = self.margins.knots, self.parameters[0].heights
        outer, inner = [0, -1], [knots.shape[1] // 4, -1 - knots.shape[1] // 4]
        chords = (heights[..., outer] - heights[..., inner]) / (knots[:, outer] - knots[:, inner])
        slopes = chords * np.exp(_DOUBT_IN_DEMAND * np.random.default_rng(3).normal(size=chords.shape))
        return Warp(
            np.concatenate([knots[:, :1] - 1, knots, knots[:, -1:] + 1], axis=-1),
            np.concatenate(
                [heights[..., :1] - slopes[..., :1], heights, heights[..., -1:] + slopes[..., 1:]], axis=-1
            ),
        )

    def _index(self, members: Mapping[str, str]) -> list[int]:
        names = self.margins.names
        own = {name: margin_name(name, state) for name, state in members.items()}
        return [names.index(later if later in names else name) for name, later in own.items()]

    def normal(
        self, part: int, index: list[int], draws: np.ndarray, log_im: np.ndarray, condition: Condition | None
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
        self, draws: np.ndarray, log_im: np.ndarray, condition: Condition, members: Mapping[str, str]
    ) -> tuple[np.ndarray, np.ndarray]:
        mean, sd = self.normal(0, self._index(members), draws, log_im, condition)
        return mean, self.correlation(draws, log_im, members) * sd[..., None] * sd[..., None, :]

    def correlation(self, draws: np.ndarray, log_im: np.ndarray, members: Mapping[str, str]) -> np.ndarray:
        """Of the normal scores (draw, point, k, k)."""
        index, shape = self._index(members), (len(draws), len(log_im), len(members), len(members))
        if len(index) == 1:
            return np.ones(shape)
        weights = hats(log_im - self.margins.design.centre, self.dependence.nodes)
        at_nodes = self._correlations[draws][:, :, index][..., index]
        return np.asarray(weights @ at_nodes.reshape(*at_nodes.shape[:2], -1)).reshape(shape)

    def warp(self, draws: np.ndarray, members: Mapping[str, str]) -> Warp:
        index = self._index(members)
        return Warp(self._warp.knots[index], self._warp.heights[np.ix_(draws, np.array(index))])

    def kinks(self) -> np.ndarray:
        return self.margins.design.centre + self.margins.spread_nodes

    def collapse(self, draws: np.ndarray, log_im: np.ndarray, condition: Condition) -> np.ndarray | float:
        if len(self.fitted) == 1:
            return 0.0
        mean, sd = self.normal(1, [0], draws, log_im, condition)
        return np.asarray(ndtr(mean / sd)[..., 0])
