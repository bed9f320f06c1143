"""The log density of `model.py` and its gradient, written out. The tests hold the two equal.

A cell is one intensity, set of covariates and outcome. Intensity is measured from a pivot among the damaged
runs. There the probit is known best, and nearly independently of the slope, even if damage is rare.
"""

import math

import numpy as np
from scipy.special import log_ndtr

from bayesfrag.inference.models.damage.formulas import MOST_RECORD_SHARE, SHARPNESS
from bayesfrag.inference.sampling.packed import BETA, LOGNORMAL, NORMAL, SPREADS, PackedDensity, Prior
from bayesfrag.inference.sampling.problem import Problem
from bayesfrag.reliability.integrals.compiled import kernel

_ROOT_TWO, _ROOT_TWO_PI = math.sqrt(2), math.sqrt(2 * math.pi)
_UNTILTED = math.log1p(math.exp(SHARPNESS))
_CERTAIN, _LEAST = 1e3, 1e-300  # the probit of reaching no damage; and the least chance of anything
_ARRAYS = ("anchor", "cell_level", "cell_x", "cell_error", "cell_covariates", "cell_along", "after")
_ARRAYS_OF_COUNTS = ("inner_count", "entry_history", "entry_cell", "entry_count", "history_size", "nodes")
# ln Φ is asked for at every node of every cell, so it is read from a table. The error is under 1e-10.
_LOWEST, _HIGHEST, _STEP = -38.0, 8.5, 1 / 64
_SCORES = np.arange(_LOWEST, _HIGHEST + 2 * _STEP, _STEP)
_LOGS = log_ndtr(_SCORES)
_RISES = _STEP * np.exp(-(_SCORES**2) / 2 - _LOGS) / _ROOT_TWO_PI


def density(problem: Problem) -> PackedDensity:
    data = problem.data
    priors = {
        "dispersion": Prior(LOGNORMAL, (), *data["prior_dispersion"]),
        "first_cut": Prior(NORMAL, (), 0, np.inf),  # its prior is that of the median, in the kernel
        "state_gap": Prior(LOGNORMAL, ("step",), *data["prior_state_gap"]),
        "state_tilt": Prior(NORMAL, ("tilted_step",), 0, data["prior_state_tilt"]),
        "probit_change": Prior(NORMAL, ("covariate",), 0, data["prior_probit_sd"], data["probit_pool"]),
        "dispersion_change": Prior(NORMAL, ("covariate",), 0, data["prior_scatter_sd"], data["scatter_pool"]),
        "record_share": Prior(BETA, ("record_effect",), *data["prior_record_share"]),
        SPREADS: Prior(LOGNORMAL, ("damage_pool",), *data["prior_group_scale"]),
    }
    arrays = (data[name] for name in (*_ARRAYS, *_ARRAYS_OF_COUNTS))
    return PackedDensity(problem, priors, _ordered_probit, len(problem.coords["tilted_step"]), *arrays)


@kernel
def _ordered_probit(
    point: np.ndarray,
    gradient: np.ndarray,
    tilts: int,
    anchor: np.ndarray,
    level: np.ndarray,
    x: np.ndarray,
    error: np.ndarray,
    covariates: np.ndarray,
    along: np.ndarray,
    after: np.ndarray,
    inner_count: np.ndarray,
    entry_history: np.ndarray,
    entry_cell: np.ndarray,
    entry_count: np.ndarray,
    history_size: np.ndarray,
    nodes: np.ndarray,
) -> tuple[float, float]:
    """`anchor` has the pivot, and the prior's sd of the first state's ln median."""
    (cells, effects), steps = covariates.shape, len(after)
    tilt = 2 + steps
    shift = tilt + tilts
    widening = shift + effects
    share_place = widening + effects
    dispersion = math.exp(point[0])
    far = (anchor[0] + dispersion * point[1]) / anchor[1]
    gradient[0] += 1 - far * dispersion * point[1] / anchor[1]
    gradient[1] -= far * dispersion / anchor[1]

    # Each cell's probits of reaching its own level and the next, with their derivatives in the parameters.
    bounds, slopes = np.empty((cells, 2)), np.zeros((cells, 2, share_place))
    gaps, grown, gain, d_own = np.exp(point[2:tilt]), np.ones(steps), np.zeros(steps), np.empty(share_place)
    for c in range(cells):
        moved, widened = 0.0, point[0]
        for e in range(effects):
            moved += covariates[c, e] * point[shift + e]
            widened += covariates[c, e] * point[widening + e]
        slope = math.exp(-widened)
        for j in range(tilts):
            sharp = SHARPNESS * (1 + point[tilt + j] * along[c, j] / gaps[j])
            small = math.exp(-abs(sharp))
            grown[j] = (max(sharp, 0.0) + math.log1p(small)) / _UNTILTED
            gain[j] = SHARPNESS / _UNTILTED * along[c, j] * (1.0 if sharp > 0 else small) / (1 + small)
        for side in range(2):
            state = level[c] - 1 + side
            if state < 0 or state > steps:
                bounds[c, side] = _CERTAIN if state < 0 else -_CERTAIN
                continue
            probit, own, d = moved + slope * x[c] - point[1], slope, slopes[c, side]
            d_own[:] = 0.0
            d[0], d[1], d_own[0] = -slope * x[c], -1.0, -slope
            for e in range(effects):
                d[shift + e], d[widening + e] = covariates[c, e], -slope * x[c] * covariates[c, e]
                d_own[widening + e] = -slope * covariates[c, e]
            for j in range(steps):
                earlier = 1.0 if j < state else 0.0
                weight = (earlier - after[j]) / dispersion
                cut = gaps[j] * (earlier / dispersion + (grown[j] - 1) * weight)
                probit -= cut
                d[0] += cut
                d[2 + j] = -cut
                if tilts:
                    d[2 + j] += weight * gain[j] * point[tilt + j]
                    d[tilt + j], d_own[tilt + j] = -weight * gain[j], -weight
                    own -= weight * point[tilt + j]
                    d_own[0] += weight * point[tilt + j]
            if error[c]:
                blur = math.sqrt(1 + (own * error[c]) ** 2)
                probit /= blur
                for i in range(share_place):
                    d[i] = (d[i] - probit * own * error[c] ** 2 / blur * d_own[i]) / blur
            bounds[c, side] = probit

    likelihood, d_bounds = 0.0, np.zeros((cells, 2))
    for c in range(cells):
        if inner_count[c]:
            tail = 1.0 if bounds[c, 0] + bounds[c, 1] > 0 else -1.0  # the nearer one keeps the digits
            between = (
                tail
                * (math.erfc(tail * bounds[c, 1] / _ROOT_TWO) - math.erfc(tail * bounds[c, 0] / _ROOT_TWO))
                / 2
            )
            likelihood += inner_count[c] * math.log(abs(between) + _LEAST)
            d_between = inner_count[c] / math.copysign(abs(between) + _LEAST, between) / _ROOT_TWO_PI
            d_bounds[c, 0] = d_between * math.exp(-(bounds[c, 0] ** 2) / 2)
            d_bounds[c, 1] = -d_between * math.exp(-(bounds[c, 1] ** 2) / 2)

    share = MOST_RECORD_SHARE / (1 + math.exp(-point[share_place])) if len(nodes) > 1 else 0.0
    outer, d_share = _outer(
        bounds,
        d_bounds,
        share,
        level,
        inner_count,
        entry_history,
        entry_cell,
        entry_count,
        history_size,
        nodes,
    )
    if len(nodes) > 1:
        gradient[share_place] += d_share * share * (1 - share / MOST_RECORD_SHARE)
    for c in range(cells):
        for i in range(share_place):
            gradient[i] += d_bounds[c, 0] * slopes[c, 0, i] + d_bounds[c, 1] * slopes[c, 1, i]
    return point[0] - far * far / 2, likelihood + outer


@kernel
def _outer(
    bounds: np.ndarray,
    d_bounds: np.ndarray,
    share: float,
    level: np.ndarray,
    inner_count: np.ndarray,
    entry_history: np.ndarray,
    entry_cell: np.ndarray,
    entry_count: np.ndarray,
    history_size: np.ndarray,
    nodes: np.ndarray,
) -> tuple[float, float]:
    """The log likelihood of the mildest and the worst outcomes, and its derivative in the record's `share`.

    Collapse has only these, so only they need the record effect. It is summed out over `nodes` (node, 2),
    each with its log weight, once for all records with the same history.
    """
    cells, size = len(level), len(nodes)
    of_record, of_run = math.sqrt(share), math.sqrt(1 - share)
    # A run's normal score at a node is its cell's centre plus its stride times the node.
    centres, strides = np.zeros(cells), np.zeros(cells)
    logs, hazards = np.empty((cells, size)), np.empty((cells, size))
    for c in range(cells):
        if not inner_count[c]:
            sign = 1.0 if level[c] else -1.0
            centres[c], strides[c] = (
                sign * bounds[c, 0 if level[c] else 1] / of_run,
                sign * of_record / of_run,
            )
            for n in range(size):
                logs[c, n], hazards[c, n] = _log_cdf(centres[c] + strides[c] * nodes[n, 0])

    total, weights = 0.0, np.zeros((len(history_size), size))
    for entry in range(len(entry_cell)):
        history, times, c = entry_history[entry], entry_count[entry], entry_cell[entry]
        for n in range(size):
            weights[history, n] += times * logs[c, n]
    for history in range(len(history_size)):
        largest, summed = -math.inf, 0.0
        for n in range(size):
            largest = max(largest, weights[history, n] + nodes[n, 1])
        for n in range(size):
            weights[history, n] = math.exp(weights[history, n] + nodes[n, 1] - largest)
            summed += weights[history, n]
        total += history_size[history] * (largest + math.log(summed))
        for n in range(size):
            weights[history, n] *= history_size[history] / summed

    d_share = 0.0
    for entry in range(len(entry_cell)):
        history, times, c = entry_history[entry], entry_count[entry], entry_cell[entry]
        d_centre, d_stride = 0.0, 0.0
        for n in range(size):
            d_score = times * weights[history, n] * hazards[c, n]
            d_centre += d_score
            d_stride += d_score * nodes[n, 0]
        d_bounds[c, 0 if level[c] else 1] += d_centre * (1.0 if level[c] else -1.0) / of_run
        if share:
            d_share += (d_centre * centres[c] + d_stride * strides[c] / share) / (2 * (1 - share))
    return total, d_share


@kernel
def _log_cdf(score: float) -> tuple[float, float]:
    """ln Φ and its derivative, by the cubic through the values and slopes on either side."""
    if not _LOWEST < score < _HIGHEST:
        return _LOGS[0] if score < 0 else 0.0 if score > 0 else math.nan, 0.0
    place = (score - _LOWEST) / _STEP
    i = int(place)
    t, gap, before, behind = place - i, _LOGS[i + 1] - _LOGS[i], _RISES[i], _RISES[i + 1]
    square, cube = 3 * gap - 2 * before - behind, before + behind - 2 * gap
    value = _LOGS[i] + t * (before + t * (square + t * cube))
    return value, (before + t * (2 * square + 3 * t * cube)) / _STEP
