"""What propagation needs from a posterior, whatever model or data it came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

type Condition = Mapping[str, float | str]

# The least slope of ln(median demand) against ln(intensity) that a curve may have.
LEAST_SLOPE = 0.05


@dataclass(frozen=True)
class Scope:
    """What the data cover.

    covariates: the distinct values of each. Those in `categorical` take no others.
    ratio_states: the states of components that are modelled as demand over capacity.
    demand_ranges: the median and the largest observed demand of the other components.
    """

    im_name: str
    im_unit: str
    im_range: tuple[float, float]
    components: tuple[str, ...]
    covariates: Mapping[str, Sequence[float | str]] = field(default_factory=dict)
    categorical: tuple[str, ...] = ()
    ratio_states: Mapping[str, Mapping[str, float | str]] = field(default_factory=dict)
    demand_ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    demand_units: Mapping[str, str] = field(default_factory=dict)

    @property
    def im_label(self) -> str:
        return (
            self.im_name
            if self.im_unit in ("", "-") or "(" + self.im_unit + ")" in self.im_name
            else f"{self.im_name} ({self.im_unit})"
        )


class Demands(Protocol):
    """Draws of a demand model. `draws` (n,) picks among them, and `log_im` is (n, m) or (1, m)."""

    @property
    def models(self) -> np.ndarray:
        """For each draw, the number of the model it came from."""

    @property
    def turning_points(self) -> np.ndarray:
        """Log intensities at which to check that curves rise; empty if the scatter never changes."""

    def moments(
        self, draws: np.ndarray, log_im: np.ndarray, condition: Condition, members: Mapping[str, str]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Mean (n, m, k) and covariance (n, m or 1, k, k) of ln demand, for the components in `members`.

        `members` also gives each one's state, which matters where demand over capacity is modelled.
        """

    def collapse(self, draws: np.ndarray, log_im: np.ndarray, condition: Condition) -> np.ndarray | float:
        """The probability of collapse (n, m)."""


class Mixture:
    """Draws taken from several models in proportion to their weights."""

    def __init__(self, parts: Sequence[Demands], weights: Sequence[float]) -> None:
        size = min(len(part.models) for part in parts)
        shares = np.diff(np.round(size * np.cumsum([0, *weights]) / sum(weights))).astype(int)
        self._parts = parts
        self.models = np.repeat(np.arange(len(parts)), shares)
        self._within = np.concatenate(
            [evenly(len(part.models), n) for part, n in zip(parts, shares, strict=True)]
        )
        self.turning_points = np.unique(np.concatenate([part.turning_points for part in parts]))

    def _split(
        self, draws: np.ndarray, log_im: np.ndarray
    ) -> list[tuple[Demands, np.ndarray, np.ndarray, np.ndarray]]:
        masks = [self.models[draws] == number for number in range(len(self._parts))]
        return [
            (part, mask, self._within[draws[mask]], log_im if len(log_im) == 1 else log_im[mask])
            for part, mask in zip(self._parts, masks, strict=True)
            if mask.any()
        ]

    def moments(
        self, draws: np.ndarray, log_im: np.ndarray, condition: Condition, members: Mapping[str, str]
    ) -> tuple[np.ndarray, np.ndarray]:
        n, m, k = len(draws), log_im.shape[1], len(members)
        mean, cov = np.empty((n, m, k)), np.empty((n, m if len(self.turning_points) else 1, k, k))
        for part, mask, own, x in self._split(draws, log_im):
            mean[mask], cov[mask] = part.moments(own, x, condition, members)
        return mean, cov

    def collapse(self, draws: np.ndarray, log_im: np.ndarray, condition: Condition) -> np.ndarray:
        probability = np.empty((len(draws), log_im.shape[1]))
        for part, mask, own, x in self._split(draws, log_im):
            probability[mask] = part.collapse(own, x, condition)
        return probability


def evenly(size: int, wanted: int) -> np.ndarray:
    """Up to `wanted` indices spread over `size`."""
    wanted = min(size, wanted)
    return np.arange(wanted) * size // max(wanted, 1)


def rising_parabola(
    a: np.ndarray, b: np.ndarray, c: np.ndarray, x: np.ndarray, low: float, high: float
) -> np.ndarray:
    """a + b·x + c·x², made to rise everywhere and to fall without bound as x does.

    Between `low` and `high` its slope is kept from dropping under LEAST_SLOPE. Beyond either end it goes on
    straight, along the steeper of its tangent there and its chord over that range.
    """
    if not c.any():
        return a + np.maximum(b, LEAST_SLOPE) * x
    with np.errstate(all="ignore"):
        turn = np.clip(np.nan_to_num((LEAST_SLOPE - b) / (2 * c)), low, high)
    start, end = np.where(c > 0, turn, low), np.where(c < 0, turn, high)
    inside = np.clip(x, low, high)
    kept = np.clip(inside, start, end)
    slope_below = np.maximum(b + c * np.where(c > 0, low + high, 2 * low), LEAST_SLOPE)
    slope_above = np.maximum(b + c * np.where(c > 0, 2 * high, low + high), LEAST_SLOPE)
    beyond = x - inside
    return (
        a
        + (b + c * kept) * kept
        + LEAST_SLOPE * (inside - kept)
        + np.where(beyond < 0, slope_below, slope_above) * beyond
    )
