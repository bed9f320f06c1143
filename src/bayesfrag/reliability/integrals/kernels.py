"""Compiled integrals of the multivariate normal over failure regions.

They share one file because the compiler's cache notices changes only within a file. Throughout, `z` is
the mean of ln(demand/capacity) over its standard deviation, and `spread` is that deviation times N.
"""

import math

import numpy as np

from bayesfrag.reliability.integrals.compiled import kernel

_FAR = 8.5  # standard deviations; beyond this a probability is 0 or 1 in double precision
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_MOST_NODES = 32
# Row n holds the n-point Gauss–Legendre rule on (0, 1).
_NODES, _WEIGHTS = np.zeros((2, _MOST_NODES + 1, _MOST_NODES))
for _n in (5, 6, 8, 12, 20, 32):
    _x, _w = np.polynomial.legendre.leggauss(_n)
    _NODES[_n, :_n], _WEIGHTS[_n, :_n] = (_x + 1) / 2, _w / 2


@kernel
def _cdf(z: float) -> float:
    return 0.5 * math.erfc(-z * 0.7071067811865476)


@kernel
def both(a: float, b: float, rho: float) -> float:
    """P(X < a, Y < b) for standard normals, by Drezner and Wesolowsky's method as Genz refined it."""
    if min(a, b) < -_FAR:
        return 0.0
    if max(a, b) > _FAR:
        return _cdf(min(a, b))
    n = 6 if abs(rho) < 0.3 else 12 if abs(rho) < 0.75 else 20
    total = 0.0
    if abs(rho) < 0.925:
        # Plackett's identity: the derivative in the correlation is the density.
        for i in range(n):
            r = rho * _NODES[n, i]
            rest = 1 / (1 - r * r)
            total += _WEIGHTS[n, i] * math.exp((r * a * b - (a * a + b * b) / 2) * rest) * math.sqrt(rest)
        return max(0.0, _cdf(a) * _cdf(b) + total * rho / (2 * math.pi))
    other = b if rho > 0 else -b
    if abs(rho) < 1:
        # The same from the perfectly correlated end, with the singular part taken out as a series.
        room, gap, product = math.sqrt(1 - rho * rho), abs(a - other), a * other
        c, d = (4 - product) / 8, (12 - product) / 16
        lead = 1 - d * gap**2 / 5
        total = room * math.exp(-((gap / room) ** 2 + product) / 2)
        total *= 1 - c * (gap**2 - room**2) * lead / 3 + c * d * room**4 / 5
        total -= math.exp(-product / 2) * _ROOT_TWO_PI * _cdf(-gap / room) * gap * (1 - c * gap**2 * lead / 3)
        for i in range(n):
            x2 = (room * _NODES[n, i]) ** 2
            r = math.sqrt(1 - x2)
            exact = math.exp(-product * (1 - r) / (2 * (1 + r))) / r
            total += (
                room
                * _WEIGHTS[n, i]
                * math.exp(-(gap**2 / x2 + product) / 2)
                * (exact - 1 - c * x2 * (1 + d * x2))
            )
    together = _cdf(min(a, other)) - total / (2 * math.pi)
    return max(0.0, together if rho > 0 else _cdf(a) - together)


@kernel
def second_order(z: np.ndarray, rho: np.ndarray) -> tuple[float, float, float]:
    """Ditlevsen's lower and upper bounds on a series system, and the sum less the largest joint term."""
    order = np.argsort(-z)
    lower = upper = total = largest = 0.0
    for place, i in enumerate(order):
        single, joint_sum, joint_max = _cdf(z[i]), 0.0, 0.0
        for j in order[:place]:
            joint = both(z[i], z[j], rho[i, j])
            joint_sum += joint
            joint_max = max(joint_max, joint)
        lower += max(0.0, single - joint_sum)
        upper += max(0.0, single - joint_max)
        total += single
        largest = max(largest, joint_max)
    return lower, min(1.0, upper), min(1.0, total - largest)


@kernel
def _all_safe(z: np.ndarray, rho: np.ndarray) -> float:
    """P(no component fails) for three or four components.

    Each is coupled in turn to those before it, by scaling its correlations from zero to their values.
    By Plackett's identity the derivative along that path needs at most a bivariate normal.
    """
    safe = both(-z[0], -z[1], rho[0, 1])
    for new in range(2, len(z)):
        safe *= _cdf(-z[new])
        for j in range(new):
            p = 1 if j == 0 else 0
            q = 3 - j - p if new == 3 else p
            strength, jp, jq = rho[new, j], rho[j, p], rho[j, q]
            # Conditioning on j first leaves terms that the path only scales.
            new_p, new_q = rho[new, p] - strength * jp, rho[new, q] - strength * jq
            n = 20 if max(abs(rho[new, 0]), abs(rho[new, 1]), abs(rho[new, new - 1])) > 0.97 else 12
            for i in range(n):
                # Nodes crowd toward the end of the path, where the matrix may be singular.
                u = _NODES[n, i]
                t = 1 - u * u * u
                rest = max(1 - (t * strength) ** 2, 1e-14)
                excess = t * strength * z[j] - z[new]
                weight = _WEIGHTS[n, i] * 3 * u * u * strength * math.exp(-(z[j] ** 2 + excess**2 / rest) / 2)
                weight /= 2 * math.pi * math.sqrt(rest)
                if abs(weight) < 1e-14:
                    continue
                sd_p = math.sqrt(max(1 - jp * jp - (t * new_p) ** 2 / rest, 1e-14))
                limit_p = (jp * z[j] - z[p] - t * new_p * excess / rest) / sd_p
                if new == 2:
                    safe += weight * _cdf(limit_p)
                else:
                    sd_q = math.sqrt(max(1 - jq * jq - (t * new_q) ** 2 / rest, 1e-14))
                    limit_q = (jq * z[j] - z[q] - t * new_q * excess / rest) / sd_q
                    partial = (rho[p, q] - jp * jq - t * t * new_p * new_q / rest) / (sd_p * sd_q)
                    safe += weight * both(limit_p, limit_q, min(1.0, max(-1.0, partial)))
    return safe


@kernel
def _boundary(d: float, z: np.ndarray, spread: np.ndarray) -> tuple[float, float, float]:
    """The point of the two-component surface at d = N₁y₁ − N₂y₂, in standard deviations.

    Returns the difference and the sum of its two coordinates, and the difference's derivative in d.
    """
    e = math.exp(-abs(d))
    soft = math.log(1 + e)
    first, second = (min(d, 0.0) - soft) / spread[0] - z[0], (min(-d, 0.0) - soft) / spread[1] - z[1]
    share = (e if d > 0 else 1.0) / (1 + e)
    return first - second, first + second, share / spread[0] + (1 - share) / spread[1]


@kernel
def _find_on_boundary(difference: float, z: np.ndarray, spread: np.ndarray) -> float:
    """The d at which `_boundary` has this difference. It is convex or concave, so Newton's method holds."""
    offset = difference + z[0] - z[1]
    d = offset * (spread[1] if offset > 0 else spread[0])
    for _ in range(60):
        value, _, slope = _boundary(d, z, spread)
        d -= (value - difference) / slope
        if abs(value - difference) < 1e-9:
            break
    return d


@kernel
def _two_interacting(z: np.ndarray, spread: np.ndarray, rho: float) -> float:
    """Integrates along the surface, with the normal CDF taken exactly in the direction that loads both."""
    across, along = math.sqrt(max(2 * (1 - rho), 1e-12)), math.sqrt(2 * (1 + rho))
    # Panels end at even steps across that direction, and around the corner of the surface.
    panels = int(5 * max(1.0, 0.8 * across / along))
    reach = 6.5 * across
    start, end = _find_on_boundary(-reach, z, spread), _find_on_boundary(reach, z, spread)
    step, total, mass = 2 * reach / panels, 0.0, 0.0
    while start < end:
        value, _, slope = _boundary(start, z, spread)
        stop = min(end, start + step / slope)
        for corner in (-12.0, -7.0, -3.5, -1.2, 1.2, 3.5, 7.0, 12.0):
            if start < corner < stop:
                stop = corner
        for _ in range(30):
            reached, _, slope = _boundary(stop, z, spread)
            if reached - value < 1.1 * step:
                break
            stop -= (reached - value - step) / slope
        if not stop > start:  # the step is lost in rounding
            break
        for i in range(6):
            value, load, slope = _boundary(start + (stop - start) * _NODES[6, i], z, spread)
            weight = (stop - start) * _WEIGHTS[6, i] * slope * math.exp(-0.5 * (value / across) ** 2)
            total += weight * _cdf(-load / along)
            mass += weight
        start = stop
    return total / mass if mass > 0 else _cdf(-_boundary(end, z, spread)[1] / along)


@kernel
def _series_of_few(z: np.ndarray, rho: np.ndarray) -> float:
    if len(z) == 2:
        return _cdf(z[0]) + _cdf(z[1]) - both(z[0], z[1], rho[0, 1])
    lower, upper, _ = second_order(z, rho)
    if upper - lower <= 1e-6 * lower:
        return (lower + upper) / 2
    return min(upper, max(lower, 1 - _all_safe(z, rho)))


@kernel
def series_few(z: np.ndarray, which: np.ndarray, out: np.ndarray, rho: np.ndarray) -> None:
    """Series systems of two to four components. `rho[which[n]]` is the correlation of case n."""
    for n in range(len(z)):
        out[n] = _series_of_few(z[n], rho[which[n]])


@kernel
def interaction_two(z: np.ndarray, spread: np.ndarray, rho: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(z)):
        a, b = z[n, 0], z[n, 1]
        # Failure needs one term above a half, and either term above one is enough.
        if max(a, b) > _FAR or max(a + math.log(2) / spread[n, 0], b + math.log(2) / spread[n, 1]) < -_FAR:
            out[n] = _cdf(max(a, b))
        else:
            out[n] = max(_two_interacting(z[n], spread[n], rho[n]), _cdf(a) + _cdf(b) - both(a, b, rho[n]))


@kernel
def second_order_all(z: np.ndarray, which: np.ndarray, out: np.ndarray, rho: np.ndarray) -> None:
    for n in range(len(z)):
        out[n, 0], out[n, 1], out[n, 2] = second_order(z[n], rho[which[n]])
