"""Independent ways to the right answer, sharing no code with the package."""

import numpy as np
from scipy import integrate, stats
from scipy.special import ndtr


def covariance(sds, correlation):
    sds = np.asarray(sds, dtype=float)
    if np.ndim(correlation) == 0:
        correlation = correlation + (1 - correlation) * np.eye(len(sds))
    return np.outer(sds, sds) * correlation


def two_component_quadrature(mean, sds, rho, exponents):
    """Adaptive quadrature over the first margin, with the second conditioned on it."""
    rest = sds[1] * np.sqrt(1 - rho**2)
    top = -mean[0] / sds[0]

    def integrand(u):
        room = np.log(max(-np.expm1(exponents[0] * sds[0] * (u - top)), 1e-300)) / exponents[1]
        return np.exp(-u * u / 2) / np.sqrt(2 * np.pi) * ndtr((mean[1] + rho * sds[1] * u - room) / rest)

    if top < -9:
        return 1.0
    breaks = [u for u in [*np.arange(-8, 9, 0.5), *(top - 10.0 ** -np.arange(1, 7))] if -9 < u < min(top, 9)]
    area = integrate.quad(
        integrand, -9, min(top, 9), points=breaks or None, limit=400, epsabs=1e-12, epsrel=1e-8
    )[0]
    return ndtr(-top) + area


def brute_force(mean, cov, exponents=None, power=21):
    """The share of 2**power quasi-random margins that fail."""
    values, vectors = np.linalg.eigh(cov)
    normals = stats.norm.ppf(stats.qmc.Sobol(len(mean), rng=99).random(2**power).clip(1e-12))
    margins = mean + normals @ (vectors * np.sqrt(values.clip(0))).T
    if exponents is None:
        return np.mean(margins.max(axis=1) > 0)
    return np.mean(np.exp(margins * exponents).sum(axis=1) > 1)


def random_correlation(rng, k):
    """From nearly independent to nearly singular, sometimes with negative entries."""
    loadings = rng.normal(size=(k, rng.integers(1, k + 2))) + rng.choice([0, 1, 3])
    matrix = loadings @ loadings.T + rng.choice([0, 0.05, 1, 30]) * np.eye(k)
    return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))


def simulated_failures(fragility, draw, state, im, normals):
    """Whether each row of `normals` (sample, 2 × component) fails the system, in one posterior draw.

    Only the draw's distribution of the demands comes from the package. `im` may differ from row to row.
    """
    exceedance, limit_state = fragility.exceedance, fragility.limit_state
    members, k = limit_state.members(state), normals.shape[1] // 2
    demands = exceedance.mixture.parts[exceedance.models[draw]]
    own = exceedance.mixture.within[exceedance.picks[[draw]]]
    levels, level = np.unique(np.broadcast_to(im, len(normals)), return_inverse=True)
    (mean,), (cov,) = demands.moments(own, np.log(levels), {}, members)
    roots = np.broadcast_to(np.linalg.cholesky(cov), (len(levels), k, k))
    log_demand = np.empty((len(normals), k))
    for index in range(len(levels)):
        log_demand[level == index] = mean[index] + normals[level == index, :k] @ roots[index].T
    if warp := demands.warp(own, members, {}):
        for index, (knots, heights) in enumerate(zip(warp.knots, warp.heights[0], strict=True)):
            far = [
                np.concatenate([[v[0] + 99 * (v[0] - v[1])], v, [v[-1] + 99 * (v[-1] - v[-2])]])
                for v in (heights, knots)
            ]
            log_demand[:, index] = np.interp(log_demand[:, index], *far)
    capacities = [limit_state.capacities[name] for name in members]
    scatter = (
        normals[:, k:] @ np.linalg.cholesky(limit_state.correlation).T * [c.dispersion for c in capacities]
    )
    margins = (
        log_demand
        - np.log([c.medians[state] for c in capacities])
        - exceedance.resistance.shift[draw]
        - scatter
    )
    if limit_state.system is None:
        return margins.max(axis=1) > 0
    return np.exp(margins * exceedance.resistance.exponents[draw]).sum(axis=1) > 1
