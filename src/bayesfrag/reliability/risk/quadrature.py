"""Turning a hazard into intensities, each with the annual rate of the events that it stands for."""

from dataclasses import dataclass

import numpy as np

from bayesfrag.data.hazard.curve import Hazard
from bayesfrag.reliability.uncertainty.unknowns import quantiles_of

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True, eq=False)
class Events:
    """`rates` (branch, intensity), with their `mean`, and the `branch` that each draw takes."""

    im: np.ndarray
    rates: np.ndarray
    mean: np.ndarray
    branch: np.ndarray

    @classmethod
    def at_one(cls, im: float, draws: int) -> "Events":
        return cls(np.array([float(im)]), np.ones((1, 1)), np.ones(1), np.zeros(draws, dtype=int))

    @classmethod
    def of(cls, hazard: Hazard, factor: float, widest: float, draws: int) -> "Events":
        """`factor` multiplies the intensities. No panel is wider than `widest` in ln IM."""
        stated = hazard.stated_mean or not hazard.branches
        curves = [_continued(curve, factor) for curve in (*hazard.branches, *[hazard] * stated)]
        edges = _edges(curves, widest)
        points = edges[:-1, None] + np.diff(edges)[:, None] * (_NODES + 1) / 2
        # The first point carries no events. It shows whether the curve starts low enough.
        log_im = np.array([edges[0], *points.ravel(), edges[-1]])
        rates = np.array([_rates(*curve, edges, points, log_im) for curve in curves])
        if not hazard.branches:
            return cls(np.exp(log_im), rates, rates[0], np.zeros(draws, dtype=int))
        branch = np.searchsorted(
            np.cumsum(hazard.weights)[:-1], quantiles_of("(hazard)", draws), side="right"
        )
        mean = rates[-1] if stated else hazard.weights @ rates
        return cls(np.exp(log_im), rates[: len(hazard.branches)], mean, branch)

    @property
    def uncertain(self) -> bool:
        return len(self.rates) > 1

    def total(self, chances: np.ndarray, draws: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Σ chance × rate, from (draw, …, intensity), with the branches of these draws."""
        if not self.uncertain:
            return np.asarray(chances @ self.rates[0])
        rates = self.rates[self.branch[draws]]
        return np.asarray((chances * rates.reshape(len(rates), *[1] * (chances.ndim - 2), -1)).sum(axis=-1))


def _continued(curve: Hazard, factor: float) -> tuple[np.ndarray, np.ndarray]:
    """ln IM and ln rate. The last piece goes on, though no event is stronger than the ceiling."""
    x, y = np.log(factor * curve.im), np.log(curve.rate)
    last_slope = (y[-2] - y[-1]) / (x[-1] - x[-2])
    tail = (
        min(9 / max(last_slope, 1e-9), 4.0, np.log(factor * curve.ceiling) - x[-1])
        if last_slope > 0
        else 1e-9
    )
    return np.append(x, x[-1] + tail), np.append(y, y[-1] - last_slope * tail)


def _edges(curves: list[tuple[np.ndarray, np.ndarray]], widest: float) -> np.ndarray:
    """Of panels within which each curve is one power law, and falls by no more than a factor of 20."""
    x = np.unique([*np.concatenate([own[:-1] for own, _ in curves]), max(own[-1] for own, _ in curves)])
    if len(curves) > 1:  # their points may differ only by rounding
        x = x[np.diff(x, prepend=-np.inf) > 1e-3]
    falls = np.max([-np.diff(np.interp(x, *curve)) for curve in curves], axis=0)
    parts = np.ceil(np.maximum(np.diff(x) / widest, falls / 3)).astype(int)
    inside = (np.linspace(a, b, n, endpoint=False) for a, b, n in zip(x, x[1:], parts, strict=False))
    return np.concatenate([*inside, x[-1:]])


def _rates(
    x: np.ndarray, y: np.ndarray, edges: np.ndarray, points: np.ndarray, log_im: np.ndarray
) -> np.ndarray:
    density = _WEIGHTS * np.exp(np.interp(points, x, y))
    in_panel = -np.diff(np.exp(np.interp(edges, x, y)))
    rates = np.array([0, *(density / density.sum(axis=1, keepdims=True) * in_panel[:, None]).ravel(), 0])
    rates[np.abs(log_im - x[-1]).argmin()] += np.exp(y[-1])  # all stronger events count at the curve's end
    return rates
