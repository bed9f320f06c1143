"""The demand model's log likelihood for each record, which cross-validation needs."""

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from bayesfrag.inference.arrays import sum_by
from bayesfrag.inference.lognormal.data import Regression
from bayesfrag.inference.lognormal.draws import LognormalDraws

_LOG_TWO_PI = np.log(2 * np.pi)


def demand_log_likelihood(posterior: LognormalDraws, regression: Regression, draws: np.ndarray) -> np.ndarray:
    """For each draw and each record, in the order of their numbers. A run stands alone if none is reused."""
    records = np.unique(regression.record)
    stopped = np.unique(regression.record[regression.censored.any(axis=1)])
    result = np.empty((len(draws), len(records)))
    if len(stopped) < len(records):
        result[:, ~np.isin(records, stopped)] = _exact(
            posterior, regression.subset(~np.isin(regression.record, stopped)), draws
        )
    for record in stopped:
        runs = regression.subset(regression.record == record)
        parts = np.array_split(
            draws, min(len(draws), 1 + len(draws) * runs.y.size * (runs.y.size + 64) // 10**7)
        )
        result[:, np.searchsorted(records, record)] = np.concatenate(
            [_with_censoring(posterior, runs, part) for part in parts]
        )
    return result


def _exact(posterior: LognormalDraws, regression: Regression, draws: np.ndarray) -> np.ndarray:
    seen, basis, pattern = regression.patterns
    identity = np.eye(seen.shape[1])
    residual, log_sigma = posterior.standardised(regression, draws)
    within, between = posterior.factors(draws, basis[None])
    within = within * seen[:, :, None] * seen[:, None, :] + identity * (1 - seen[:, None, :])
    precision, log_det = np.linalg.inv(within), np.linalg.slogdet(within)[1]

    def times(vectors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        return (
            vectors @ matrices[:, 0]
            if len(seen) == 1
            else np.einsum("dni,dnij->dnj", vectors, matrices[:, pattern])
        )

    residual[:, np.isnan(regression.y)] = 0
    weighted = times(residual, precision)
    by_run = np.einsum("dnk,dnk->dn", weighted, residual) + log_det[:, pattern]
    by_run += np.einsum(
        "dnk,nk->dn", np.broadcast_to(2 * log_sigma + _LOG_TWO_PI, residual.shape), seen[pattern]
    )
    total = sum_by(by_run, regression.record)
    if between is not None:
        loading = between * seen[:, :, None]
        inner = identity + sum_by((loading.mT @ precision @ loading)[:, pattern], regression.record)
        pull = sum_by(times(weighted, loading), regression.record)
        total = (
            total
            + np.linalg.slogdet(inner)[1]
            - (np.linalg.solve(inner, pull[..., None])[..., 0] * pull).sum(axis=-1)
        )
    return -0.5 * total


def _with_censoring(posterior: LognormalDraws, runs: Regression, draws: np.ndarray) -> np.ndarray:
    """One record: the density of its exact demands, times the chance that the rest pass their limits."""
    from scipy.stats import qmc

    (n, k), size = runs.y.shape, len(draws)
    residual, log_sigma = posterior.standardised(runs, draws)
    within, between = posterior.factors(draws, runs.intensity_basis[None])
    cov = np.einsum("dnij,nm->dnimj", within, np.eye(n)).reshape(size, n * k, n * k)
    if between is not None:
        cov += between.reshape(size, n * k, k) @ between.reshape(size, n * k, k).mT
    exact, bounded = np.flatnonzero(np.isfinite(runs.y) & ~runs.censored), np.flatnonzero(runs.censored)
    order, m = np.concatenate([exact, bounded]), len(exact)
    root = np.linalg.cholesky(cov[:, order][:, :, order])
    residual = residual.reshape(size, -1)[:, order]
    whitened = np.linalg.solve(root[:, :m, :m], residual[:, :m, None])
    density = -0.5 * (whitened[..., 0] ** 2 + _LOG_TWO_PI).sum(axis=1) - np.log(
        np.diagonal(root, axis1=1, axis2=2)[:, :m]
    ).sum(axis=1)
    density -= np.broadcast_to(log_sigma, (size, n, k)).reshape(size, -1)[:, exact].sum(axis=1)

    # The Geweke–Hajivassiliou–Keane simulator, which is exact for a single limit.
    uniforms = qmc.Sobol(len(bounded), rng=0).random(64 if len(bounded) > 1 else 1)
    limits = np.repeat(residual[:, m:, None] - root[:, m:, :m] @ whitened, len(uniforms), axis=2)
    log_chance = np.zeros((size, len(uniforms)))
    for i in range(len(bounded)):
        log_tail = log_ndtr(-limits[:, i] / root[:, m + i, m + i, None])
        log_chance += log_tail
        limits += root[:, m:, m + i, None] * ndtri_exp(log_tail + np.log(uniforms[:, i]))[:, None]
    return np.asarray(density + logsumexp(log_chance, axis=1) - np.log(len(uniforms)))
