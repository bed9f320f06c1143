"""The joint density of each record's normal residuals, with some of them missing or only bounded."""

from functools import cache
from typing import Any

import numpy as np

from bayesfrag.inference.models.normal.bounds import arrange, filter_runs
from bayesfrag.inference.prepare.values import BOUND, MISSING
from bayesfrag.inference.sampling.arrays import sum_by

LOG_TWO_PI = np.log(2 * np.pi)


def record_log_density(
    z: np.ndarray,
    kinds: np.ndarray,
    x: np.ndarray,
    record: np.ndarray,
    pattern: np.ndarray,
    within: np.ndarray,
    between: np.ndarray | None,
) -> np.ndarray:
    """For each draw, and each record in the order of their numbers.

    `z` is (draw, run, component), and `x` each run's intensity. Runs of one `pattern` lack the same
    components. They share the covariance `within` (draw, pattern, k, k) and the factor `between` of the
    record effect's.
    """
    size, patterns, k, _ = within.shape
    identity, seen = np.eye(k), np.zeros((patterns, k))
    seen[pattern] = kinds != MISSING
    plain = ~(kinds >= BOUND).any(axis=1)
    within = within * seen[:, :, None] * seen[:, None, :] + identity * (1 - seen[:, None, :])
    precision, log_det = np.linalg.inv(within), np.linalg.slogdet(within)[1]

    def times(vectors: np.ndarray, matrices: np.ndarray) -> np.ndarray:
        if patterns == 1:
            return np.asarray(vectors @ matrices[:, 0])
        return np.asarray(np.einsum("dni,dnij->dnj", vectors, matrices[:, pattern]))

    residual = np.where((kinds != MISSING) & plain[:, None], z, 0)
    weighted = times(residual, precision)
    constant = (log_det + LOG_TWO_PI * seen.sum(axis=1))[:, pattern] * plain
    total = sum_by(np.einsum("dnk,dnk->dn", weighted, residual) + constant, record)
    loading = np.empty((size, patterns, k, 0)) if between is None else between * seen[:, :, None]
    inner, score = np.empty((*total.shape, 0, 0)), np.empty((*total.shape, 0))
    if between is not None:
        gain = (loading.mT @ precision @ loading)[:, pattern] * plain[:, None, None]
        inner, score = identity + sum_by(gain, record), sum_by(times(weighted, loading), record)
        total = total + np.linalg.slogdet(inner)[1]
        total -= (np.linalg.solve(inner, score[..., None])[..., 0] * score).sum(axis=-1)
    total = -0.5 * total
    if plain.all():
        return total

    # The draws pass through the filter as if they were more records.
    runs, starts = arrange(kinds, record, x)
    places, draw = np.searchsorted(np.unique(record), record[runs[starts[:-1]]]), np.arange(size)[:, None]
    covs = np.linalg.inv(inner[:, places])
    means = (covs @ score[:, places, :, None])[..., 0]
    arrays = [np.nan_to_num(z[:, runs]), means, covs, within, loading]
    total[:, places] += compiled_filter()(
        *(np.array(a.reshape(size * a.shape[1], *a.shape[2:]), order="C") for a in arrays),
        np.tile(kinds[runs], (size, 1)),
        (pattern[runs] + patterns * draw).ravel(),
        np.append(starts[:-1] + len(runs) * draw, size * len(runs)),
        False,
    )[0].reshape(size, -1)
    return total


@cache
def compiled_filter() -> Any:
    """`filter_runs` as machine code. Loading numba waits until some demand needs it."""
    from bayesfrag.reliability.integrals.compiled import kernel

    return kernel(filter_runs)
