"""Compiled integrals for any system of demands that are normal after a rising, piecewise-linear warp.

Each is exact along a line that loads demands and weakens capacities together, and sampled across it.
`knots` (component, knot) are ln demands, and `heights` (draw, component, knot) their warped values.
"""

import math

import numpy as np
from scipy.special import ndtr

from bayesfrag.reliability.integrals.compiled import kernel

_FAR, _STEPS = 8.5, 256
_CDF = ndtr(np.arange(-_FAR * _STEPS, _FAR * _STEPS + 2) / _STEPS)
_CDF[0] = 0
_RISE = np.diff(_CDF)
_ACROSS = np.linspace(-6.3, 6.3, 43)
_ACROSS_WEIGHTS = np.exp(-(_ACROSS**2) / 2) / np.exp(-(_ACROSS**2) / 2).sum()


@kernel
def _cdf(z: float) -> float:
    """Φ from a table, to 1e-6, and to 1e-4 of itself."""
    place = (min(z if z > -_FAR else -_FAR, _FAR) + _FAR) * _STEPS
    below = np.uint32(place)
    return _CDF[below] + (place - below) * _RISE[below]


@kernel
def scattered(
    mean: np.ndarray,
    sd: np.ndarray,
    heights: np.ndarray,
    capacity: np.ndarray,
    out: np.ndarray,
    knots: np.ndarray,
    scatter: np.ndarray,
) -> None:
    """Each component's probability (draw, intensity, component), where its capacity has `scatter`.

    Turned by 45°, the boundary between demand and capacity has no slope over 1, however the warp kinks.
    """
    last = knots.shape[1] - 2
    for n in range(mean.shape[0]):
        for k in range(mean.shape[2]):
            if scatter[k] == 0:
                continue
            by_capacity = math.sqrt(0.5) / scatter[k]
            for m in range(mean.shape[1]):
                by_demand, total, j = math.sqrt(0.5) / sd[n, m, k], 0.0, -1
                a1, b1 = (
                    (heights[n, k, 0] - mean[n, m, k]) * by_demand,
                    (knots[k, 0] - capacity[n, k]) * by_capacity,
                )
                a0, b0, slope = a1, b1, 0.0
                for i in range(len(_ACROSS)):
                    if j < 0 or (j < last and a1 + b1 < _ACROSS[i]):
                        while j < 0 or (j < last and a1 + b1 < _ACROSS[i]):
                            j, a0, b0 = j + 1, a1, b1
                            a1 = (heights[n, k, j + 1] - mean[n, m, k]) * by_demand
                            b1 = (knots[k, j + 1] - capacity[n, k]) * by_capacity
                        slope = (b1 - a1 - b0 + a0) / (a1 + b1 - a0 - b0)
                    total += _ACROSS_WEIGHTS[i] * _cdf(b0 - a0 + slope * (_ACROSS[i] - a0 - b0))
                out[n, m, k] = total


@kernel
def _factor(cov: np.ndarray, out: np.ndarray) -> None:
    """Cholesky's, of a matrix that may be singular."""
    for i in range(len(cov)):
        for j in range(i + 1):
            rest = cov[i, j]
            for c in range(j):
                rest -= out[i, c] * out[j, c]
            out[i, j] = math.sqrt(max(rest, 0.0) + 1e-10 * cov[i, i] + 1e-18) if i == j else rest / out[j, j]


@kernel
def _correlate(factor: np.ndarray, normals: np.ndarray, signs: np.ndarray, out: np.ndarray) -> None:
    """From independent normals (component, point) to correlated ones."""
    for i in range(len(factor)):
        for p in range(out.shape[1]):
            out[i, p] = 0.0
        for j in range(i + 1):
            weight = factor[i, j] * signs[j]
            for p in range(out.shape[1]):
                out[i, p] += weight * normals[j, p]


@kernel
def _direction(
    cov: np.ndarray, factor: np.ndarray, weights: np.ndarray, move: np.ndarray, unit: np.ndarray
) -> float:
    """How each variable moves as their weighted sum grows, made positive; and that in independent normals.

    Returns the squared length of the latter.
    """
    length, most = 0.0, 0.0
    for i in range(len(cov)):
        move[i] = 0.0
        for j in range(len(cov)):
            move[i] += cov[i, j] * weights[j]
        # Opposed variables can cancel in the sum, which would leave no direction at all.
        most = max(most, move[i] / math.sqrt(cov[i, i] + 1e-300), 1e-3 * weights[i] * math.sqrt(cov[i, i]))
    for i in range(len(cov)):
        rest = move[i] = max(move[i], 0.02 * most * math.sqrt(cov[i, i]))
        for j in range(i):
            rest -= factor[i, j] * unit[j]
        unit[i] = rest / factor[i, i]
        length += unit[i] ** 2
    return length


@kernel
def _heights_at(
    levels: np.ndarray,
    centre: float,
    reach: float,
    knots: np.ndarray,
    heights: np.ndarray,
    slopes: np.ndarray,
    rise: float,
    fall: float,
    out: np.ndarray,
) -> None:
    """The warped values at which rise × ln demand + fall × its warp has `levels`, all near `centre`.

    A sum of ramps needs no search, so the processor takes several points at once.
    """
    j = 0
    while j < len(slopes) - 1 and knots[j + 1] * rise + heights[j + 1] * fall < centre - reach:
        j += 1
    height, corner, gain = heights[j], knots[j] * rise + heights[j] * fall, 1 / (slopes[j] * rise + fall)
    for p in range(len(out)):
        out[p] = height + gain * (levels[p] - corner)
    for later in range(j + 1, len(slopes)):
        corner, change = knots[later] * rise + heights[later] * fall, 1 / (slopes[later] * rise + fall) - gain
        if corner > centre + reach:
            break
        gain += change
        for p in range(len(out)):
            past = levels[p] - corner
            out[p] += change * (past if past > 0 else 0.0)


@kernel
def systems(
    mean: np.ndarray,
    cov: np.ndarray,
    heights: np.ndarray,
    capacity: np.ndarray,
    exponents: np.ndarray,
    z: np.ndarray,
    lean: np.ndarray,
    sequence: np.ndarray,
    signs: np.ndarray,
    out: np.ndarray,
    knots: np.ndarray,
    capacity_cov: np.ndarray,
    points: np.ndarray,
) -> None:
    """The system's probability (draw, intensity). `exponents` (draw, component) is empty for a series.

    z: each component's exact probit. It steers the line, and takes out part of the sampling error.
    lean: how ln demand changes with its warped value near the capacity (draw, component).
    points: sequences (sequence, 2, component, point) of normals, for the demands and the capacities. A draw
        uses one `sequence` with its `signs` at every intensity, so its curve is smooth.
    """
    k, size, last, interacting = mean.shape[2], points.shape[3], knots.shape[1] - 2, exponents.shape[1] > 0
    factor, capacity_factor = np.zeros((k, k)), np.zeros((k, k))
    demand, weakness, along = np.empty((k, size)), np.empty((k, size)), np.empty(size)
    piece, slopes, roots = np.zeros((size, k), np.int64), np.empty((k, last + 1)), np.empty(size)
    levels, met, firsts, alones = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    work = np.zeros((9, k))
    weights, warped, rise, fall, rise_unit, fall_unit = work[0], work[1], work[2], work[3], work[4], work[5]
    start, short, terms = work[6], work[7], work[8]
    _factor(capacity_cov, capacity_factor)

    for n in range(len(mean)):
        own, h = points[sequence[n]], heights[n]
        _correlate(capacity_factor, own[1], signs[n, 1], weakness)
        for i in range(k):
            for j in range(last + 1):
                slopes[i, j] = (knots[i, j + 1] - knots[i, j]) / max(h[i, j + 1] - h[i, j], 1e-300)
        factored, warm = -1, False
        for m in range(mean.shape[1]):
            here = min(m, cov.shape[1] - 1)
            top, added, reach = -np.inf, 0.0, 0.0
            for i in range(k):
                top, added = max(top, z[n, m, i]), added + _cdf(z[n, m, i])
                if interacting:
                    far = _unwarp(
                        mean[n, m, i] + 7 * math.sqrt(cov[n, here, i, i]), knots[i], h[i], slopes[i]
                    )
                    reach += math.exp(
                        exponents[n, i] * (far - capacity[n, i] + 7 * math.sqrt(capacity_cov[i, i]))
                    )
            least = _cdf(top)
            if top > 5 or (reach < 1 if interacting else added <= least * (1 + 1e-4)):
                out[n, m], warm = least, False
                continue
            if factored != here:
                _factor(cov[n, here], factor)
                _correlate(factor, own[0], signs[n, 0], demand)
                factored = here

            # The line leans on the likeliest failures and, under interaction, on the largest terms.
            total, total_terms = 0.0, 1e-300
            for i in range(k):
                sd = math.sqrt(lean[n, i] ** 2 * cov[n, here, i, i] + capacity_cov[i, i])
                weights[i] = math.exp((min(top, 0.0) ** 2 - min(z[n, m, i], 0.0) ** 2) / 4) / sd
                total += weights[i]
                if interacting:
                    typical = _unwarp(mean[n, m, i], knots[i], h[i], slopes[i]) - capacity[n, i] + sd
                    terms[i] = exponents[n, i] * math.exp(exponents[n, i] * min(typical, 0.0))
                    total_terms += terms[i]
            for i in range(k):
                weights[i] = weights[i] / total + 2 * terms[i] / total_terms
                warped[i] = weights[i] * lean[n, i]
            length = _direction(cov[n, here], factor, warped, rise, rise_unit)
            length = math.sqrt(length + _direction(capacity_cov, capacity_factor, weights, fall, fall_unit))
            for p in range(size):
                along[p] = 0.0
            for i in range(k):
                rise[i], fall[i] = max(rise[i] / length, 1e-12), fall[i] / length
                a, b = rise_unit[i] * signs[n, 0, i] / length, fall_unit[i] * signs[n, 1, i] / length
                for p in range(size):
                    along[p] += a * own[0, i, p] + b * own[1, i, p]

            # Where each component alone fails on each point's line.
            for p in range(size):
                firsts[p], alones[p] = np.inf, 0.0
            for i in range(k):
                up, down, middle = rise[i], fall[i], mean[n, m, i]
                centre = capacity[n, i] * up + middle * down
                for p in range(size):
                    levels[p] = centre - weakness[i, p] * up + demand[i, p] * down
                reach = 6 * math.sqrt(capacity_cov[i, i] * up**2 + cov[n, here, i, i] * down**2)
                _heights_at(levels, centre, reach, knots[i], h[i], slopes[i], up, down, met)
                per_rise = 1 / up
                for p in range(size):
                    met[p] = s = (met[p] - middle - demand[i, p]) * per_rise + along[p]
                    firsts[p] = s if s < firsts[p] else firsts[p]
                for p in range(size):
                    alones[p] += _cdf(-met[p])

            failed = single = crossed = squared = moved = 0.0
            for p in range(size):
                first, alone = firsts[p], alones[p]
                if interacting and first > -_FAR:
                    for i in range(k):
                        start[i] = mean[n, m, i] + demand[i, p] - rise[i] * along[p]
                        short[i] = capacity[n, i] - weakness[i, p] + fall[i] * along[p]
                    # Newton's method on the log of the sum, kept within a bracket because the warp has kinks.
                    low, high = -_FAR - 1, min(first, _FAR + 1)
                    s = min(roots[p] + moved / p, high) if warm and p else high
                    for attempt in range(40):
                        total = slope = 1e-300
                        for i in range(k):
                            j, t = piece[p, i], start[i] + s * rise[i]
                            while j > 0 and h[i, j] > t:
                                j -= 1
                            while j < last and h[i, j + 1] < t:
                                j += 1
                            piece[p, i] = j
                            margin = knots[i, j] + slopes[i, j] * (t - h[i, j]) - short[i] + s * fall[i]
                            term = math.exp(exponents[n, i] * margin)
                            total += term
                            slope += term * exponents[n, i] * (slopes[i, j] * rise[i] + fall[i])
                        low, high = (low, s) if total > 1 else (s, high)
                        step = math.log(total) * total / slope
                        if abs(step) < 0.02 and abs(total - 1) < 0.03:
                            s -= step
                            break
                        s = s - step if low < s - step < high and attempt < 6 else (low + high) / 2
                        if high - low < 0.004:
                            break
                    first = min(s, first)
                moved += max(first, -_FAR) - roots[p]
                roots[p], chance = max(first, -_FAR), _cdf(-first)
                failed, single = failed + chance, single + alone
                crossed, squared = crossed + chance * alone, squared + alone * alone
            failed, single, crossed, squared = failed / size, single / size, crossed / size, squared / size
            warm = True
            # The components' sampled probabilities err with the system's, and their exact sum is known.
            share = min(max((crossed - failed * single) / max(squared - single * single, 1e-300), 0.0), 1.0)
            estimate = max(failed + share * (added - single), least)
            out[n, m] = min(estimate, 1.0 if interacting else min(added, 1.0))


@kernel
def _unwarp(height: float, knots: np.ndarray, heights: np.ndarray, slopes: np.ndarray) -> float:
    j = 0
    while j < len(slopes) - 1 and heights[j + 1] < height:
        j += 1
    return knots[j] + slopes[j] * (height - heights[j])
