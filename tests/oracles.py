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
