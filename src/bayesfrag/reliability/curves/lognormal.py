"""The lognormal distribution function nearest to a curve."""

import numpy as np
from scipy.special import ndtr, ndtri


def best_lognormal(im: np.ndarray, probability: np.ndarray) -> tuple[float, float, float]:
    """The median and dispersion that make the largest error in probability least, and that error."""
    from scipy.optimize import minimize

    if np.isnan(probability).any():
        return np.nan, np.nan, np.nan
    x, z = np.log(im), ndtri(np.clip(probability, 1e-12, 1 - 1e-12))
    slope, intercept = np.polyfit(x, z, 1, w=np.exp(-(z**2) / 2))
    slope = max(slope, 0.05)

    def error(point: np.ndarray) -> float:
        return float(np.abs(ndtr((x - point[0]) / np.exp(point[1])) - probability).max())

    start = np.array([np.clip(-intercept / slope, x[0] - 10, x[-1] + 10), -np.log(slope)])
    options = {
        "initial_simplex": start + np.array([[0, 0], [0.03, 0], [0, 0.05]]),
        "xatol": 1e-5,
        "fatol": 1e-7,
    }
    best = minimize(error, start, method="Nelder-Mead", options=options)
    return float(np.exp(best.x[0])), float(np.exp(best.x[1])), float(best.fun)
