"""A fragility curve in every draw, computed at a few intensities and interpolated on the probit scale."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
from scipy.special import ndtr

_OUTSIDE = np.array([0.5, 1.25, 2.5, 5, 12, 30])  # in ln IM; a level not reached by then is never reached
_FINEST = 0.012
_SMALL = 1e-5  # down to this probability, the relative error is controlled too


def kinks_within(span: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """The ends of the span, and between them those of `inner` that are not too close to follow."""
    kinks = [span[0]]
    for kink in np.sort(inner):
        if min(kink - kinks[-1], span[1] - kink) > 3 * _FINEST:
            kinks.append(kink)
    return np.array([*kinks, span[1]])


def first_nodes(kinks: np.ndarray) -> np.ndarray:
    """Four or more from each kink to the next, as a cubic needs."""
    inside = [
        np.linspace(a, b, max(3, round(6 * (b - a) / np.ptp(kinks))), endpoint=False)
        for a, b in pairwise(kinks)
    ]
    return np.concatenate([kinks[0] - _OUTSIDE[::-1], *inside, kinks[-1:], kinks[-1] + _OUTSIDE])


def even_nodes(span: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes that serve curves wherever they have been moved to, and the ends of their even part."""
    ends = np.array([span[0] - 1, span[1] + 1])
    inside = np.linspace(ends[0], ends[1], int(np.clip(np.ptp(ends) / 0.06, 40, 120)))
    return np.concatenate([ends[0] - _OUTSIDE[::-1], inside, ends[1] + _OUTSIDE]), ends


def choose_nodes(
    probits: Callable[[np.ndarray], np.ndarray], kinks: np.ndarray, tolerance: float
) -> np.ndarray:
    """Log intensities between which a few draws' curves, given by `probits`, can be interpolated.

    Intervals are halved until the RMS error at their middle is under `tolerance`, and for small
    probabilities under 20 times that share of the probability.
    """
    nodes = first_nodes(kinks)
    known, middles = probits(nodes), (nodes[:-1] + nodes[1:]) / 2
    while len(middles):
        found, place = probits(middles), np.searchsorted(nodes, middles)
        # A dip is levelled in the table, so it need not be followed.
        highest = np.maximum.accumulate(known, axis=1)[:, place - 1]
        truth = ndtr(np.maximum(found, highest))
        error = np.sqrt(np.mean((ndtr(ProbitTable(nodes, known, kinks).at(middles)) - truth) ** 2, axis=0))
        allowed = tolerance * np.minimum(1, 20 * np.maximum(truth.mean(axis=0), _SMALL))
        half = middles - nodes[place - 1]
        poor = (error > allowed) & (half > _FINEST)
        nodes, known = (
            np.insert(nodes, place[poor], middles[poor]),
            np.insert(known, place[poor], found[:, poor], axis=1),
        )
        middles = np.sort(np.concatenate([middles[poor] - half[poor] / 2, middles[poor] + half[poor] / 2]))
    return nodes


class ProbitTable:
    """`probits` is (draw, node). Between nodes a curve is a rising cubic; it may bend sharply at `kinks`.

    Where changing scatter would make a curve dip, it keeps the highest value it has reached.
    """

    def __init__(self, nodes: np.ndarray, probits: np.ndarray, kinks: np.ndarray) -> None:
        self.nodes, self.probits = nodes, np.maximum.accumulate(probits, axis=1)
        # Each interval's end slopes, from the cubic through four nodes on its side of any kink.
        corners, interval = np.searchsorted(nodes, kinks - 1e-12), np.arange(len(nodes) - 1)
        side = np.searchsorted(corners, interval, side="right")
        first, last = np.array([0, *corners])[side], np.array([*corners, len(nodes) - 1])[side]
        stencil = np.clip(interval - 1, first, last - 3)[:, None] + np.arange(4)
        steps = (nodes[stencil] - nodes[:-1, None]) / np.diff(nodes)[:, None]
        weights = np.array([[0, 1, 0, 0], [0, 1, 2, 3]]) @ np.linalg.inv(steps[..., None] ** np.arange(4))
        self._stencil, self._slope_weights = stencil, weights

    def at(self, log_im: np.ndarray) -> np.ndarray:
        """Probits (draw, intensity)."""
        interval, t = self._places(log_im)
        distinct, place = np.unique(interval, return_inverse=True)
        return _cubic([terms[:, place] for terms in self._cubics(self.probits, distinct)], t)

    def at_each(self, rows: np.ndarray, log_im: np.ndarray) -> np.ndarray:
        """Probits (row, point) of these draws, each at intensities (row, point) of its own."""
        (interval, t), every = self._places(log_im), np.arange(len(self.nodes) - 1)
        place = interval + len(every) * np.arange(len(rows))[:, None]
        return _cubic([terms.ravel()[place] for terms in self._cubics(self.probits[rows], every)], t)

    def reaching(self, levels: np.ndarray) -> np.ndarray:
        """The log intensities (draw, level) at which these probits are first reached; infinite if never."""
        below = (self.probits[:, None] < levels[:, None]).sum(axis=-1)
        interval, draw = np.clip(below - 1, 0, len(self.nodes) - 2), np.arange(len(below))[:, None]
        around = self.probits[draw[..., None], self._stencil[interval]]
        slopes = np.einsum("dlen,dln->edl", self._slope_weights[interval], around)
        terms = _rising_cubic(self.probits[draw, interval], self.probits[draw, interval + 1], slopes)
        t = np.full(below.shape, 0.5)
        for halvings in range(2, 26):
            t += np.where(_cubic(terms, t) < levels, 1, -1) / 2**halvings
        found = self.nodes[interval] + t * np.diff(self.nodes)[interval]
        return np.select([below == 0, below == len(self.nodes)], [-np.inf, np.inf], found)

    def _places(self, log_im: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's interval, and how far along it the point lies."""
        interval = np.clip(np.searchsorted(self.nodes, log_im, side="right") - 1, 0, len(self.nodes) - 2)
        return interval, np.clip((log_im - self.nodes[interval]) / np.diff(self.nodes)[interval], 0, 1)

    def _cubics(self, probits: np.ndarray, interval: np.ndarray) -> list[np.ndarray]:
        """Coefficients (draw, interval)."""
        to_slopes = np.zeros((2, len(self.nodes), len(interval)))
        columns = np.arange(len(interval))[:, None]
        to_slopes[:, self._stencil[interval], columns] = self._slope_weights[interval].swapaxes(0, 1)
        return _rising_cubic(probits.take(interval, 1), probits.take(interval + 1, 1), probits @ to_slopes)


def _rising_cubic(first: np.ndarray, last: np.ndarray, slopes: np.ndarray) -> list[np.ndarray]:
    """Its coefficients, with the two ends' `slopes` limited as by Fritsch and Carlson so that it rises."""
    rise = last - first
    start, end = np.minimum(np.maximum(slopes, 0), 3 * rise)
    return [first, start, 3 * rise - 2 * start - end, start + end - 2 * rise]


def _cubic(terms: list[np.ndarray], t: np.ndarray) -> np.ndarray:
    return np.asarray(terms[0] + t * (terms[1] + t * (terms[2] + t * terms[3])))


class CurveDraws:
    """One curve in all draws, which `tables` hold between them. `ranks` has each draw's place there."""

    def __init__(self, tables: Sequence[ProbitTable], ranks: np.ndarray) -> None:
        self.tables, self._ranks = tables, ranks
        self.numbers = sum(table.probits.size for table in tables)

    def at(self, log_im: np.ndarray) -> np.ndarray:
        return np.asarray(np.concatenate([table.at(log_im) for table in self.tables])[self._ranks])

    def reaching(self, levels: np.ndarray) -> np.ndarray:
        return np.asarray(np.concatenate([table.reaching(levels) for table in self.tables])[self._ranks])

    def at_each(self, rows: np.ndarray, log_im: np.ndarray) -> np.ndarray:
        found, ranks, start = np.empty(log_im.shape), self._ranks[rows], 0
        for table in self.tables:
            own = (ranks >= start) & (ranks < start + len(table.probits))
            found[own] = table.at_each(ranks[own] - start, log_im[own])
            start += len(table.probits)
        return found


def linear_between(
    nodes: np.ndarray, values: np.ndarray, points: np.ndarray, rows: np.ndarray | None = None
) -> np.ndarray:
    """These `rows` of `values` (any, node), each at `points` (row, point) of its own. Level outside."""
    place = np.interp(points, nodes, np.arange(len(nodes))).clip(max=len(nodes) - 1.000001)
    below, flat = place.astype(int), values.ravel()
    start = below + len(nodes) * (np.arange(len(values)) if rows is None else rows)[:, None]
    return np.asarray(flat[start] + (place - below) * (flat[start + 1] - flat[start]))
