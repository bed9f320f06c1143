"""Exceedance probabilities for each posterior draw, and the intensities at which they are reached."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from bayesfrag.capacity import SYSTEM
from bayesfrag.reliability.demands import Condition, Demands, Scope
from bayesfrag.reliability.limit_state import LimitState, Resistance
from bayesfrag.reliability.system import system_probability

_CHUNK = 2_000_000  # numbers in the largest array of one pass
_REACH = 30.0  # in ln IM beyond the data; a level not reached by then is never reached


@dataclass(frozen=True, eq=False)
class Exceedance:
    """Pairs the demand draws `picks` with the rows of `resistance`."""

    scope: Scope
    demands: Demands
    picks: np.ndarray
    limit_state: LimitState
    resistance: Resistance
    _peaks: dict[tuple, np.ndarray] = field(default_factory=dict, init=False)

    @property
    def components(self) -> list[str]:
        return list(dict.fromkeys([*self.limit_state.components, SYSTEM]))

    def states(self, component: str) -> list[str]:
        return list(
            self.limit_state.states if component == SYSTEM else self.limit_state.capacities[component].medians
        )

    def margins(
        self,
        members: Mapping[str, str],
        log_im: np.ndarray,
        condition: Condition,
        draws: np.ndarray | None = None,
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray | None, np.ndarray | float]]:
        """Mean, covariance, exponents and collapse probability, in chunks of draws."""
        draws = np.arange(len(self.picks)) if draws is None else draws
        step = max(1, _CHUNK // (log_im.shape[1] * len(members) ** 2))
        for start in range(0, len(draws), step):
            rows, x = (
                draws[start : start + step],
                log_im if len(log_im) == 1 else log_im[start : start + step],
            )
            exponents = self.resistance.exponents
            resistance = Resistance(
                self.resistance.shift[rows], None if exponents is None else exponents[rows]
            )
            mean, cov = self.demands.moments(self.picks[rows], x, condition, members)
            yield (
                *self.limit_state.margins(members, mean, cov, resistance),
                self.demands.collapse(self.picks[rows], x, condition),
            )

    def _raw(
        self,
        component: str,
        state: str,
        log_im: np.ndarray,
        condition: Condition,
        draws: np.ndarray | None = None,
    ) -> np.ndarray:
        members = self.limit_state.members(state) if component == SYSTEM else {component: state}
        return np.concatenate(
            [
                collapse + (1 - collapse) * system_probability(mean, cov, exponents)
                for mean, cov, exponents, collapse in self.margins(members, log_im, condition, draws)
            ]
        )

    def _rising(
        self,
        component: str,
        state: str,
        log_im: np.ndarray,
        condition: Condition,
        draws: np.ndarray | None = None,
    ) -> np.ndarray:
        """Where changing scatter would make a curve dip, it keeps the highest value it has reached."""
        probability = self._raw(component, state, log_im, condition, draws)
        anchors = self.demands.turning_points
        if not len(anchors):
            return probability
        key = (component, state, *condition.items())
        if key not in self._peaks:
            peaks = np.maximum.accumulate(self._raw(component, state, anchors[None], condition), axis=1)
            self._peaks[key] = np.pad(peaks, ((0, 0), (1, 0)))
        passed = np.broadcast_to(np.searchsorted(anchors, log_im, side="right"), probability.shape)
        peaks = self._peaks[key] if draws is None else self._peaks[key][draws]
        return np.maximum(probability, np.take_along_axis(peaks, passed, axis=1))

    def curves(self, component: str, im: np.ndarray, condition: Condition) -> np.ndarray:
        """Probabilities (draw, the component's states, im) at rising intensities, which may start at 0."""
        positive = im > 0
        result = np.zeros((len(self.picks), len(self.states(component)), len(im)))
        if positive.any():
            for index, state in enumerate(self.states(component)):
                result[:, index, positive] = self._rising(
                    component, state, np.log(im[positive])[None], condition
                )
        # A worse state implies the milder ones.
        result = np.maximum.accumulate(result[:, ::-1], axis=1)[:, ::-1]
        return np.maximum.accumulate(result, axis=2)

    def log_intensities(self, component: str, levels: np.ndarray, condition: Condition) -> np.ndarray:
        """Where each curve first reaches each probability: (draw, state, level), infinite if never."""
        found = np.stack(
            [self._invert(component, state, levels, condition) for state in self.states(component)], axis=1
        )
        return np.minimum.accumulate(found[:, ::-1], axis=1)[:, ::-1]

    def _invert(self, component: str, state: str, levels: np.ndarray, condition: Condition) -> np.ndarray:
        """False position (Illinois) on the probit scale, where fragility curves are nearly straight."""

        def probit(log_im: np.ndarray, draws: np.ndarray | None = None) -> np.ndarray:
            return ndtri(np.clip(self._rising(component, state, log_im, condition, draws), 1e-15, 1 - 1e-15))

        low, high = np.log(self.scope.im_range)
        nodes = np.array([low - _REACH, low - 3, low, (low + high) / 2, high, high + 3, high + _REACH])
        draws, target = (
            np.repeat(np.arange(len(self.picks)), len(levels)),
            np.tile(ndtri(levels), len(self.picks)),
        )
        excess = probit(nodes[None])[draws] - target[:, None]
        first = np.argmax(excess >= 0, axis=1)
        root = np.where(excess[:, 0] >= 0, -np.inf, np.inf)
        active = np.flatnonzero(first > 0)
        a, b = nodes[first[active] - 1], nodes[first[active]]
        fa, fb = excess[active, first[active] - 1], excess[active, first[active]]
        for _ in range(60):
            if not len(active):
                break
            root[active] = x = b - fb * (b - a) / (fb - fa)
            fx = probit(x[:, None], draws[active])[:, 0] - target[active]
            crossed = fx * fb < 0
            a, fa = np.where(crossed, b, a), np.where(crossed, fb, fa / 2)
            going = (np.abs(fx) > 1e-4) & (np.abs(x - a) > 1e-4)
            active, a, fa, b, fb = active[going], a[going], fa[going], x[going], fx[going]
        return root.reshape(-1, len(levels))
