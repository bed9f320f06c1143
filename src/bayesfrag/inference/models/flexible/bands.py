"""The band of periods that drives a demand. `xp` is `pytensor.tensor` or NumPy."""

from typing import Any

import numpy as np

from bayesfrag.inference.models.flexible.bases import waves

# A structure softens as it yields. From the least intensity to the greatest, the priors expect ln period and
# ln width to rise by so much.
LENGTHENING, BROADENING = 0.3, 0.4
NARROWEST = 0.08  # in ln period: a narrower band would fall between the ordinates
FAINTEST = -50.0  # ln weight. Processors are very slow with numbers that are nearly zero.


def along_nodes(start: Any, drift: Any, rise: float, nodes: int) -> Any:
    """A logarithm (…, node) that is `start` (…, 1) on average, and rises by `rise` but for its `drift`."""
    return start + rise * np.linspace(-0.5, 0.5, nodes) + drift @ waves(nodes).T


def bells(xp: Any, log_periods: np.ndarray, log_centre: Any, log_width: Any) -> Any:
    """Weights (…, node, period) that sum to 1."""
    distance = (log_periods - log_centre[..., None]) / (NARROWEST + xp.exp(log_width))[..., None]
    heights = -(distance**2) / 2
    weights = xp.exp(xp.maximum(heights - heights.max(axis=-1, keepdims=True), FAINTEST))
    return weights / weights.sum(axis=-1, keepdims=True)
