"""What propagation needs from a posterior, whatever model or data it came from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

type Condition = Mapping[str, Any]

# The least slope of ln(median demand) against ln(intensity) that a curve may have.
LEAST_SLOPE = 0.05
# Collapse is weighed like a component, under a name that none is likely to have.
OF_COLLAPSE = "(collapse)"
# Under this key, a condition may name a record for each intensity. A model that knows their spectra then
# gives the demands under those records, and not under the site's.
OF_RECORDS = "(records)"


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


@dataclass(frozen=True, eq=False)
class Warp:
    """A rising function of each component's ln demand, straight between its knots and beyond them.

    `knots` is (k, knot), and `heights` (n, k, knot) holds each draw's values there.
    """

    knots: np.ndarray
    heights: np.ndarray

    def __call__(self, log_demand: np.ndarray) -> np.ndarray:
        """From and to arrays (n, m, k)."""
        return _interpolate(log_demand, np.broadcast_to(self.knots, self.heights.shape), self.heights)

    def inverse(self, height: np.ndarray) -> np.ndarray:
        return _interpolate(height, self.heights, np.broadcast_to(self.knots, self.heights.shape))


def _interpolate(x: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    piece = np.zeros(x.shape, dtype=int)
    for knot in range(1, xs.shape[-1] - 1):
        piece += x >= xs[:, None, :, knot]
    draw, component = np.arange(len(xs))[:, None, None], np.arange(xs.shape[1])
    (x0, x1), (y0, y1) = ([values[draw, component, piece + end] for end in (0, 1)] for values in (xs, ys))
    return np.asarray(y0 + (y1 - y0) * (x - x0) / np.maximum(x1 - x0, 1e-300))


class Demands(ABC):
    """`size` draws of a demand model. `draws` (n,) picks among them, and `log_im` is (m,).

    `members` names k components with a state each, which matters where demand over capacity is modelled.
    """

    size: int

    @abstractmethod
    def moments(
        self, draws: np.ndarray, log_im: np.ndarray, condition: Condition, members: Mapping[str, str]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Mean (n, m, k) and covariance (n, m or 1, k, k) of ln demand, or of its warp, which is normal."""

    def warp(self, draws: np.ndarray, members: Mapping[str, str], condition: Condition) -> Warp | None:
        """None for lognormal demands."""
        return None

    def kinks(self) -> np.ndarray:
        """The log intensities within the data at which the moments change their slope abruptly."""
        return np.empty(0)

    def collapse(self, draws: np.ndarray, log_im: np.ndarray, condition: Condition) -> np.ndarray | float:
        """The probability of collapse (n, m)."""
        return 0.0

    def origin(self, members: Mapping[str, str]) -> object:
        """Equal for parts of a mixture whose curves of these members are alike enough to share a table."""
        return self


class Mixture:
    """Draws taken from several models in proportion to their weights.

    For each draw, `models` holds the number of its part, and `within` its place there.
    """

    def __init__(self, parts: Sequence[Demands], weights: Sequence[float], size: int | None = None) -> None:
        self.parts, self.size = parts, size or min(part.size for part in parts)
        shares = np.diff(np.round(self.size * np.cumsum([0, *weights]) / sum(weights))).astype(int)
        self.models = np.repeat(np.arange(len(parts)), shares)
        self.within = np.concatenate([evenly(part.size, n) for part, n in zip(parts, shares, strict=True)])

    def map(self, derive: Callable[[Demands], Demands]) -> "Mixture":
        derived = copy(self)
        derived.parts = list(map(derive, self.parts))
        return derived

    def origins(self, members: Mapping[str, str]) -> np.ndarray:
        """For each draw, a number that neighbouring parts share if they have one `origin`."""
        origins = [part.origin(members) for part in self.parts]
        return np.cumsum([0, *(a != b for a, b in pairwise(origins))])[self.models]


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
