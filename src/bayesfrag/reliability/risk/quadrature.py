"""Turning a hazard into intensities, each with the annual rate of the events that it stands for."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from bayesfrag.data.hazard.curve import Hazard
from bayesfrag.reliability.sources.distributions import Numbered
from bayesfrag.reliability.sources.table import Kind, Source, independent_scores
from bayesfrag.streams import identity_of

PAIRINGS = 16
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True, eq=False)
class Events:
    """`rates` (branch, intensity), with their `mean`. An uncertain `hazard` picks each draw's branch."""

    im: np.ndarray
    rates: np.ndarray
    mean: np.ndarray
    hazard: Source | None = None

    @classmethod
    def at_one(cls, im: float) -> "Events":
        return cls(np.array([float(im)]), np.ones((1, 1)), np.ones(1))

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
            return cls(np.exp(log_im), rates, rates[0])
        mean = rates[-1] if stated else hazard.weights @ rates
        return cls(np.exp(log_im), rates[: len(hazard.branches)], mean, _source_of(hazard, draws))

    def totals(self, chances: np.ndarray, hazard: Source | None, pairings: int = PAIRINGS) -> np.ndarray:
        """Σ chance × rate (pairing, draw, …), from (draw, …, intensity).

        The first pairing has the branches that `hazard` picks. The others move each draw on through the
        branches by even steps, which averages out the noise of pairing a site with a bridge at random.
        """
        if hazard is None:
            return np.asarray(chances @ self.rates[0])[None]
        moved_on = (ndtr(hazard.scores) + np.arange(pairings)[:, None] / pairings) % 1
        branches = hazard.distribution.at(ndtri(moved_on))
        by_cell = chances.reshape(len(chances), -1, len(self.im))
        totals = np.array([by_cell @ self.rates[own][..., None] for own in branches])
        return totals.reshape(pairings, -1, *chances.shape[1:-1])


def _source_of(hazard: Hazard, draws: int) -> Source:
    """Bridges under the same branches are at one site, in whatever unit and order those were given."""
    first_rates = [
        f"{branch.rate[0]:.5g} {weight:.5g}"
        for branch, weight in zip(hazard.branches, hazard.weights, strict=True)
    ]
    site = identity_of(first_rates, [f"{branch.rate[-1]:.5g}" for branch in hazard.branches])
    return Source(
        Kind.HAZARD, "", site, Numbered(hazard.weights, "branches"), independent_scores(site, draws)[:, 0]
    )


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
