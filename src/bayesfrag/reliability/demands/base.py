"""What propagation needs from a posterior, whatever model or data it came from."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesfrag.reliability.demands.scope import Condition
from bayesfrag.tuning import LEAST_SLOPE

# Collapse is weighed like a component, under a name that none is likely to have.
OF_COLLAPSE = "(collapse)"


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
