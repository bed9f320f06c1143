"""What the PyMC model and its draws share. `xp` is `pytensor.tensor` or NumPy."""

from typing import Any

import numpy as np

# The share of collapse scatter that a record may carry; the nodes below resolve no more.
MOST_RECORD_SHARE = 0.9
RECORD_NODES = np.linspace(-4.2, 4.2, 23)
RECORD_LOG_WEIGHTS = -(RECORD_NODES**2) / 2 - np.log(np.exp(-(RECORD_NODES**2) / 2).sum())
SHARPNESS = 6.0


def across(low: float, high: float) -> np.ndarray:
    """Points between which the probits are as good as straight, as they are beyond the data."""
    return np.concatenate([[low - 100], np.linspace(low, high, 41), [high + 100]])


def log_between(xp: Any, erfc: Any, upper: Any, lower: Any) -> Any:
    """ln(Φ(upper) − Φ(lower)), taken from the nearer tail."""
    side = xp.where(upper + lower > 0, 1.0, -1.0) / np.sqrt(2)
    return xp.log(xp.abs(erfc(side * lower) - erfc(side * upper)) / 2 + 1e-300)


def cuts(xp: Any, first: Any, gaps: Any, tilts: Any, x: Any, earlier: Any, after: Any) -> Any:
    """κ (…, point, state): the first state's cut, and then each gap before a state, grown or shrunk with x.

    `gaps` and their slopes `tilts` are (…, step), and `x` is (point, step). `earlier` (state, step) marks the
    steps before each state. No gap can close, so the curves never cross, though their dispersions differ.
    The tilts leave the average state alone: `after` has the share of the states that lie after each step.
    """
    gaps, tilts = gaps[..., None, :], tilts[..., None, :]
    # A gap that is straight in x keeps each curve lognormal. It bends only where it would nearly close.
    factors = xp.logaddexp(0.0, SHARPNESS * (1 + tilts * x / gaps)) / np.logaddexp(0, SHARPNESS)
    growth = gaps * (factors - 1)
    return first + (gaps[..., None, :] * earlier + growth[..., None, :] * (earlier - after)).sum(axis=-1)


def blurred(xp: Any, probits: Any, slope: Any, tilts: Any, error: Any, earlier: Any, after: Any) -> Any:
    """The probits (…, point, state) where the true ln IM is normal about each point, with the sd `error`.

    `slope` (…, point) is the average state's, and `tilts` (…, step) make each state's own.
    """
    slopes = slope[..., None] - (tilts[..., None, None, :] * (earlier - after)).sum(axis=-1)
    return probits / xp.sqrt(1 + (slopes * error[..., None]) ** 2)
