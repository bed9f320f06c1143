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
# Hazard curves on logarithmic axes: their slopes amid the fragility curves, and how fast they steepen.
_SLOPES, _BENDS = np.array([2.0, 2.0, 3.0]), np.array([0.0, 0.35, 0.5])
_FINE = 400


def rate_error(
    im: np.ndarray, curves: np.ndarray, function: Function, levels: np.ndarray | None = None
) -> float:
    """The largest relative error of any state's rate. `curves` (state, im) are the truth.

    `function` is the exported one, summed over `levels`; or, with none, over a finely spaced hazard curve.
    """
    fine = np.geomspace(im[0], 30 * im[-1], _FINE)
    true = np.array([np.interp(np.log(fine), np.log(im), curve, left=0) for curve in curves])
    middle = np.log(fine[np.argmin(np.abs(true.mean(axis=0) - true.mean(axis=0).max() / 2))])
    levels = fine if levels is None else np.maximum(levels, im[0])  # OpenQuake keeps to the hazard's range
    ratio = _rates(levels, function(levels), middle) / np.maximum(_rates(fine, true, middle), 1e-300)
    # A state that the curves never come near has no rate to miss.
    return float(np.abs(ratio[curves[:, -1] > 0.01] - 1).max(initial=0))


def _rates(levels: np.ndarray, probabilities: np.ndarray, middle: float) -> np.ndarray:
    """(state, site). A bent hazard curve is level below the intensity at which it peaks."""
    x = np.maximum(np.log(levels[:, None]) - middle, -_SLOPES / np.maximum(_BENDS, 1e-9))
    exceeded = np.pad(np.exp(-_SLOPES * x - _BENDS * x**2 / 2), ((1, 1), (0, 0)), mode="edge")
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
