"""How far OpenQuake's damage rates would be from the true ones, at sites like most.

Its classical damage calculator sums over the hazard's own levels. With `steps_per_interval` above 1 it sums
over the fragility function's instead, which for a continuous one are evenly spaced from minIML to maxIML.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.special import ndtr

type Function = Callable[[np.ndarray], np.ndarray]

TOLERATED = 0.1
USUAL_POINTS = 20
_SLOPES = np.array([1.5, 2.5, 3.5])  # of hazard curves, on logarithmic axes
_FINE = 400


def rate_error(
    im: np.ndarray, curves: np.ndarray, function: Function, levels: np.ndarray | None = None
) -> float:
    """The largest relative error of any state's rate. `curves` (state, im) are the truth.

    `function` is the exported one, summed over `levels`; or, with none, over a finely spaced hazard curve.
    """
    fine = np.geomspace(im[0] / 4, 30 * im[-1], _FINE)
    truth = _rates(fine, np.array([np.interp(np.log(fine), np.log(im), curve, left=0) for curve in curves]))
    levels = fine if levels is None else levels
    reached = curves[:, -1] > 0.01  # a state that the curves never come near has no rate to miss
    return float(np.abs(_rates(levels, function(levels))[reached] / truth[reached] - 1).max(initial=0))


def _rates(levels: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    exceeded = np.pad(levels[:, None] ** -_SLOPES, ((1, 1), (0, 0)), mode="edge")
    return np.asarray(probabilities @ (exceeded[:-2] - exceeded[2:]) / 2)


def continuous(lognormals: np.ndarray, least: float, most: float) -> Function:
    """Medians and dispersions (state, 2) as OpenQuake evaluates them between minIML and maxIML."""

    def function(levels: np.ndarray) -> np.ndarray:
        z = np.log(np.clip(levels, least, most) / lognormals[:, :1]) / lognormals[:, 1:]
        return np.asarray(ndtr(z) * (levels > 1.001 * least))

    return function


def best_range(lognormals: np.ndarray) -> tuple[float, float]:
    """The minIML and maxIML that err least, of those that change no probability by more than 0.003."""
    medians, dispersions = lognormals.T
    im = np.geomspace(
        (medians * np.exp(-5 * dispersions)).min(), (medians * np.exp(5 * dispersions)).max(), 200
    )
    curves = continuous(lognormals, 0, np.inf)(im)

    def error(limits: tuple[float, float]) -> tuple[bool, float]:
        function = continuous(lognormals, *limits)
        # The default calculation must not be spoilt for the sake of the other.
        return rate_error(im, curves, function) > 0.03, rate_error(
            im, curves, function, np.linspace(*limits, USUAL_POINTS)
        )

    lows = [float((medians * np.exp(-z * dispersions)).min()) for z in np.arange(2.75, 6, 0.25)]
    highs = [float((medians * np.exp(z * dispersions)).max()) for z in np.arange(2.75, 6, 0.25)]
    return min(product(lows, highs), key=error)
