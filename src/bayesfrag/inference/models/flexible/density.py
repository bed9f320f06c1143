"""The log density of `model.py` and its gradient, written out. The tests hold the two equal.

NUTS moves in coordinates in which the posterior is nearly a standard normal, found from its mode and
curvature. They cannot bias it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from bayesfrag.inference.models.flexible.bands import BROADENING, FAINTEST, LENGTHENING, NARROWEST
from bayesfrag.inference.sampling.problem import Problem
from bayesfrag.reliability.integrals.compiled import kernel

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_RUNS_FOR_A_BAND = 60
_ARRAYS = (
    "offset",
    "piece",
    "side",
    "cell",
    "knots",
    "shape_waves",
    "trend_waves",
    "trend_basis",
    "spread_basis",
    "covariates",
    "shapes",
    "node_weights",
    "log_periods",
)


class FlexibleDensity:
    adaptation: Literal["diag", "low_rank"] = "diag"
    thread_safe = True

    def __init__(
        self, problem: Problem, variables: Mapping[str, tuple[str, ...]], lognormal: Sequence[str]
    ) -> None:
        data, self.variables = problem.data, variables
        sizes = [len(problem.coords[dims[1]]) if dims[1:] else 1 for dims in self.variables.values()]
        names, margins = np.repeat(list(self.variables), sizes), len(data["knots"])
        self.size, self._pools = margins * len(names), names == "group_scale"
        self._positive = np.isin(names, [*lognormal, "rise"])
        numbers = np.arange(self.size).reshape(margins, -1)
        self._order = np.concatenate([numbers[:, names == name].ravel() for name in self.variables])

        # Each parameter's normal prior, and the place of the log scale that multiplies its sd, or 0.
        prior, pool = np.zeros((2, len(names))), np.zeros(len(names), dtype=np.int64)
        for name in ("level", "rise", "band_strength", *lognormal):
            centre, sd = data[f"prior_{name}"]
            prior[:, names == name] = [[np.log(centre) if name in lognormal else centre], [sd]]
        for name in ("shape", "trend", "spread", "period_drift", "width_drift"):
            prior[1, names == name] = data[f"prior_{name}"]
        for name in ("widening", "shift", "tilt"):
            prior[1, names == name], chosen = data[f"prior_{name}"], data[f"{name}_pool"]
            pool[names == name] = np.where(chosen, len(names) - self._pools.sum() + chosen - 1, 0)
        self._data = prior, pool, *(data[name] for name in _ARRAYS)

        start = np.where(np.isin(names, lognormal) | (names == "band_strength"), prior[0], 0.0)
        # The joint mode would shrink the spread between groups toward nothing. With a band and few runs, it
        # would do that to the scatter, by passing through every run.
        held = self._pools.copy()
        if len(data["cell"]) < _RUNS_FOR_A_BAND:
            held |= np.isin(names, ("band_period", "band_width", "period_drift", "width_drift"))
        self._mode, self._root = self._find_mode(np.tile(start, (margins, 1)), held)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient, _, _ = _log_density(point, self._mode, self._root, *self._data)
        return value, gradient

    def report(self, point: np.ndarray) -> np.ndarray:
        _, _, theta, terms = _log_density(point, self._mode, self._root, *self._data)
        prior, likelihood = terms.sum(axis=0)
        logs = theta[:, self._positive]
        theta[:, self._positive] = np.exp(logs)
        return np.concatenate([[prior - logs.sum(), likelihood], theta.ravel()[self._order]])

    def _find_mode(self, theta: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Newton's method for all margins at once. Returns the mode, and a root of the covariance there.

        The parameters that are `held` stay where they are.
        """
        margins, size = theta.shape
        identity, zero, free = np.tile(np.eye(size), (margins, 1, 1)), np.zeros(self.size), ~held

        def at(place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            _, gradient, _, terms = _log_density(zero, place, identity, *self._data)
            return terms.sum(axis=1), gradient.reshape(place.shape) * free

        for _ in range(40):
            value, gradient = at(theta)
            hessian = (
                np.stack([gradient - at(theta + 1e-6 * step)[1] for step in np.diag(free)], axis=1) / 1e-6
            )
            curvatures, axes = np.linalg.eigh((hessian + hessian.mT) / 2 + 4 * np.diag(held))
            root = axes / np.sqrt(np.maximum(np.abs(curvatures), 0.02))[:, None] @ axes.mT
            white_gradient = (root @ gradient[..., None])[..., 0]
            if np.abs(white_gradient).max() < 0.05:
                break
            step = (root @ white_gradient[..., None])[..., 0]
            for _ in range(30):
                if not (worse := ~(at(theta + step)[0] >= value)).any():
                    break
                step[worse] /= 2
            theta = theta + np.where(worse[:, None], 0, step)
        return theta, np.ascontiguousarray(root)


@kernel
def _fill_bells(band: np.ndarray, waves: np.ndarray, log_periods: np.ndarray, bells: np.ndarray) -> None:
    """`bells` (3, node, period) gets the weights, then the slopes of their logs in ln centre and ln width.

    `band` starts with the ln period, the ln width, the strength, and the two drifts.
    """
    nodes, periods = bells.shape[1:]
    for j in range(nodes):
        along = j / (nodes - 1) - 0.5
        centre, log_width = band[0] + LENGTHENING * along, band[1] + BROADENING * along
        for w in range(nodes - 1):
            centre += waves[j, w] * band[3 + w]
            log_width += waves[j, w] * band[2 + nodes + w]
        width, nearest, total = NARROWEST + math.exp(log_width), math.inf, 0.0
        for t in range(periods):
            distance = (log_periods[t] - centre) / width
            bells[0, j, t], nearest = distance * distance, min(nearest, distance * distance)
            bells[1, j, t], bells[2, j, t] = distance / width, distance * distance * (1 - NARROWEST / width)
        for t in range(periods):
            bells[0, j, t] = math.exp(max((nearest - bells[0, j, t]) / 2, FAINTEST))
            total += bells[0, j, t]
        for t in range(periods):
            bells[0, j, t] /= total


@kernel
def _through_bells(
    band: np.ndarray,
    waves: np.ndarray,
    bells: np.ndarray,
    d_bells: np.ndarray,
    mean_slope: np.ndarray,
    d_mean_slope: np.ndarray,
    d_band: np.ndarray,
) -> None:
    """Carries `d_bells`, the derivative in slope × strength × weight, back to those and to the band."""
    nodes, periods = d_bells.shape
    for j in range(nodes):
        d_whole, d_centre, d_width = 0.0, 0.0, 0.0
        for t in range(periods):
            d_whole += bells[0, j, t] * d_bells[j, t]
        for t in range(periods):
            d_log_weight = mean_slope[j] * band[2] * bells[0, j, t] * (d_bells[j, t] - d_whole)
            d_centre += d_log_weight * bells[1, j, t]
            d_width += d_log_weight * bells[2, j, t]
        d_mean_slope[j] += band[2] * d_whole
        d_band[0] += d_centre
        d_band[1] += d_width
        d_band[2] += mean_slope[j] * d_whole
        for w in range(nodes - 1):
            d_band[3 + w] += waves[j, w] * d_centre
            d_band[2 + nodes + w] += waves[j, w] * d_width


@kernel
def _log_density(
    point: np.ndarray,
    mode: np.ndarray,
    root: np.ndarray,
    prior: np.ndarray,
    pool: np.ndarray,
    offset: np.ndarray,
    piece: np.ndarray,
    side: np.ndarray,
    cell: np.ndarray,
    knots: np.ndarray,
    shape_waves: np.ndarray,
    trend_waves: np.ndarray,
    trend_basis: np.ndarray,
    spread_basis: np.ndarray,
    covariates: np.ndarray,
    shapes: np.ndarray,
    node_weights: np.ndarray,
    log_periods: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """At mode + root × point: the value, gradient, parameters, and each margin's prior and likelihood.

    `root` is symmetric. A name that starts with d_ holds the derivative of the value in that quantity.
    """
    margins, size = mode.shape
    pieces, nodes, (cells, effects) = len(shape_waves), len(trend_waves), covariates.shape
    shape, trend = 3, 2 + pieces
    spread = trend + nodes - 1
    shift = spread + spread_basis.shape[1]
    tilt, middle = shift + effects, pieces // 2
    band, periods = tilt + effects, len(log_periods)
    bells, d_bells = np.empty((3, nodes, periods)), np.empty((nodes, periods))

    total, gradient, parameters, terms = 0.0, np.zeros(len(point)), mode.copy(), np.zeros((margins, 2))
    d_theta, by_node, by_piece, by_cell = (
        np.empty(size),
        np.empty((2, nodes)),
        np.empty((7, pieces)),
        np.empty((7, cells)),
    )
    mean_slope, d_mean_slope = by_node[0], by_node[1]
    log_slope, slope, stretch, height = by_piece[0], by_piece[1], by_piece[2], by_piece[3]
    d_slope, d_height, exact = by_piece[4], by_piece[5], by_piece[6]
    mean, log_sd, precision, gain, climb = by_cell[0], by_cell[1], by_cell[2], by_cell[3], by_cell[4]
    d_mean, d_log_sd = by_cell[5], by_cell[6]

    for k in range(margins):
        theta = parameters[k]
        for j in range(size):
            moved = point[k * size + j]
            for i in range(size):
                theta[i] += root[k, j, i] * moved
            d_theta[j] = 0.0
        scale, rise = math.exp(theta[1]), math.exp(theta[2])
        intercept = theta[0] * scale

        for j in range(pieces):
            wave = 0.0
            for w in range(pieces - 1):
                wave += shape_waves[j, w] * theta[shape + w]
            log_slope[j], stretch[j] = wave - min(wave, 0.0) ** 2 / 2, 1 - min(wave, 0.0)
            slope[j], d_slope[j], d_height[j], exact[j] = math.exp(log_slope[j]), 0.0, 0.0, 0.0
        height[middle] = 0.0
        for j in range(middle + 1, pieces):
            height[j] = height[j - 1] + slope[j - 1] * (knots[k, j] - knots[k, j - 1])
        for j in range(middle - 1, -1, -1):
            height[j] = height[j + 1] - slope[j] * (knots[k, j + 1] - knots[k, j])
        for j in range(nodes):
            wave = 0.0
            for w in range(nodes - 1):
                wave += trend_waves[j, w] * theta[trend + w]
            mean_slope[j], d_mean_slope[j] = rise * math.exp(wave), 0.0
        if periods:
            _fill_bells(theta[band:], trend_waves, log_periods, bells)
            d_bells[:] = 0.0
        for c in range(cells):
            moved, tilted, widened, climbed = intercept, 0.0, theta[1], 0.0
            for j in range(nodes):
                climbed += trend_basis[c, j] * mean_slope[j]
                if periods and node_weights[c, j]:
                    index = 0.0
                    for t in range(periods):
                        index += bells[0, j, t] * shapes[c, t]
                    climbed += node_weights[c, j] * mean_slope[j] * theta[band + 2] * index
            for w in range(shift - spread):
                widened += spread_basis[c, w] * theta[spread + w]
            for e in range(effects):
                moved += covariates[c, e] * theta[shift + e] * scale
                tilted += covariates[c, e] * theta[tilt + e]
            gain[c] = math.exp(tilted) if effects else 1.0
            climb[c], log_sd[c], precision[c] = gain[c] * climbed, widened, math.exp(-widened)
            mean[c], d_mean[c], d_log_sd[c] = moved + climb[c], 0.0, 0.0

        likelihood = 0.0
        for run in range(len(cell)):
            above, j, c = offset[k, run], piece[k, run], cell[run]
            if j < 0:  # missing
                continue
            z = (height[j] + slope[j] * above - mean[c]) * precision[c]
            if side[k, run] == 0:
                likelihood += log_slope[j] - log_sd[c] - z * z / 2 - _LOG_ROOT_TWO_PI
                d_z = -z
                exact[j] += 1
                d_log_sd[c] -= 1
            else:
                short = z * side[k, run]
                if short < 30:
                    chance = math.erfc(short / math.sqrt(2)) / 2
                    hazard = math.exp(-short * short / 2 - _LOG_ROOT_TWO_PI) / chance
                    likelihood += math.log(chance)
                else:
                    hazard = short + 1 / (short + 2 / short)
                    likelihood -= short * short / 2 + _LOG_ROOT_TWO_PI + math.log(hazard)
                d_z = -hazard * side[k, run]
            d_h = d_z * precision[c]
            d_height[j] += d_h
            d_slope[j] += d_h * above
            d_mean[c] -= d_h
            d_log_sd[c] -= d_z * z

        d_intercept = 0.0
        for c in range(cells):
            d_here, d_wider = d_mean[c], d_log_sd[c]
            d_intercept += d_here
            d_theta[1] += d_wider
            for j in range(nodes):
                d_mean_slope[j] += d_here * gain[c] * trend_basis[c, j]
                if periods and node_weights[c, j]:
                    for t in range(periods):
                        d_bells[j, t] += d_here * gain[c] * node_weights[c, j] * shapes[c, t]
            for w in range(shift - spread):
                d_theta[spread + w] += d_wider * spread_basis[c, w]
            for e in range(effects):
                d_theta[shift + e] += d_here * covariates[c, e] * scale
                d_theta[1] += d_here * covariates[c, e] * scale * theta[shift + e]
                d_theta[tilt + e] += d_here * climb[c] * covariates[c, e]
        if periods:
            _through_bells(
                theta[band:], trend_waves, bells, d_bells, mean_slope, d_mean_slope, d_theta[band:]
            )
        for j in range(nodes):
            d_wave = d_mean_slope[j] * mean_slope[j]
            d_theta[2] += d_wave
            for w in range(nodes - 1):
                d_theta[trend + w] += d_wave * trend_waves[j, w]
        for j in range(pieces - 1, middle, -1):
            d_slope[j - 1] += d_height[j] * (knots[k, j] - knots[k, j - 1])
            d_height[j - 1] += d_height[j]
        for j in range(middle):
            d_slope[j] -= d_height[j] * (knots[k, j + 1] - knots[k, j])
            d_height[j + 1] += d_height[j]
        for j in range(pieces):
            d_wave = (d_slope[j] * slope[j] + exact[j]) * stretch[j]
            for w in range(pieces - 1):
                d_theta[shape + w] += d_wave * shape_waves[j, w]

        # The priors of the intercept and the rise are on those quantities, so each brings a Jacobian.
        far, steep = (intercept - prior[0, 0]) / prior[1, 0], (rise - prior[0, 2]) / prior[1, 2]
        log_prior = theta[1] + theta[2] - (far * far + steep * steep) / 2
        d_intercept -= far / prior[1, 0]
        d_theta[0] += d_intercept * scale
        d_theta[1] += d_intercept * intercept + 1
        d_theta[2] += 1 - steep * rise / prior[1, 2]
        for j in range(size):
            if j in (0, 2):
                continue
            sd = prior[1, j] * math.exp(theta[pool[j]]) if pool[j] else prior[1, j]
            sd = sd / scale if shift <= j < tilt else sd
            far = (theta[j] - prior[0, j]) / sd
            log_prior -= far * far / 2
            d_theta[j] -= far / sd
            if shift <= j < tilt:
                log_prior += theta[1]
                d_theta[1] += 1 - far * far
            if pool[j]:
                log_prior -= theta[pool[j]]
                d_theta[pool[j]] += far * far - 1

        terms[k, 0], terms[k, 1] = log_prior, likelihood
        total += log_prior + likelihood
        own = gradient[k * size : (k + 1) * size]
        for j in range(size):
            moved = d_theta[j]
            for i in range(size):
                own[i] += root[k, j, i] * moved
    return total, gradient, parameters, terms
