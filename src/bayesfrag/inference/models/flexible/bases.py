"""Where the flexible model's curves may bend, and how smooth the priors make them."""

import numpy as np

from bayesfrag.tuning import KNOTS_BY_VALUE

_NARROWEST = 0.0025  # of the range of the demand


def demand_knots(values: np.ndarray, pieces: int) -> np.ndarray:
    """The ends of that many pieces, from the least of the values to the greatest."""
    ordered = np.sort(values)
    narrowest = _NARROWEST * np.ptp(ordered)
    # A value that many runs share needs a narrow piece of its own.
    distinct, first, ties = np.unique(ordered, return_index=True, return_counts=True)
    shared = ties >= max(3, len(ordered) / pieces)
    for value, start, size in zip(distinct[shared], first[shared], ties[shared], strict=True):
        ordered[start : start + size] = value + np.where(np.arange(size) < size / 2, -0.51, 0.51) * narrowest
    ordered.sort()

    rank, value = np.linspace(0, 1, len(ordered)), (ordered - ordered[0]) / np.ptp(ordered)
    nearest = np.interp(
        np.linspace(0, 1, pieces + 1),
        (1 - KNOTS_BY_VALUE) * rank + KNOTS_BY_VALUE * value,
        np.arange(len(ordered)),
    )
    knots = [ordered[0]]
    for knot in ordered[np.round(nearest).astype(int)]:
        if knot - knots[-1] >= narrowest:
            knots.append(knot)
    knots[-1] = ordered[-1]
    # Every component has as many pieces. Any left over halve the widest that have runs in them.
    while len(knots) <= pieces:
        inside = np.searchsorted(ordered, knots[1:]) - np.searchsorted(ordered, knots[:-1], side="right")
        widest = int(np.argmax(np.diff(knots) * (inside + 0.01)))
        knots.insert(widest + 1, (knots[widest] + knots[widest + 1]) / 2)
    return np.array(knots)


def intensity_nodes(x: np.ndarray, number: int) -> np.ndarray:
    """Halfway between even steps and quantiles."""
    steps = np.linspace(0, 1, number)
    return np.asarray((x.min() + steps * np.ptp(x) + np.quantile(x, steps)) / 2)


def ramps(x: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The integrals of `design.hats` from the first node to x, or to the last node if x is beyond it."""
    steps = np.diff(nodes)
    part = np.clip((x[..., None] - nodes[:-1]) / steps, 0, 1)
    left, right = np.eye(len(nodes))[:-1], np.eye(len(nodes))[1:]
    return np.asarray((steps * (part - part**2 / 2)) @ left + (steps * part**2 / 2) @ right)


def waves(size: int) -> np.ndarray:
    """Orthonormal cosines (place, wave), which together make any sequence that sums to zero."""
    return np.sqrt(2 / size) * np.cos(np.pi * np.outer(np.arange(size) + 0.5, np.arange(1, size)) / size)


def wave_sds(size: int, drift: float, jitter: float = 0.0) -> np.ndarray:
    """The sd of each wave, in a random walk that moves by `drift` from end to end, plus white noise."""
    return np.sqrt(drift**2 / size / (2 * np.sin(np.pi * np.arange(1, size) / (2 * size))) ** 2 + jitter**2)
