"""The failure probability of a system whose margins, ln(demand/capacity), are jointly normal."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from bayesfrag.errors import InputError
from bayesfrag.simulation.running.executors import cores

BOUNDS = (
    "first_order_lower",
    "first_order_upper",
    "independent",
    "second_order_lower",
    "second_order_upper",
    "second_order_estimate",
)
_SEQUENCES, _LONGEST = 8, 2**15


def failure_probability(mean: ArrayLike, cov: ArrayLike, exponents: ArrayLike | None = None) -> np.ndarray:
    """P(Σ (demand/capacity)^N > 1), or with `exponents=None` P(any demand exceeds its capacity).

    `mean` (..., k) and `cov` (..., k, k) describe ln(demand/capacity), and `exponents` (..., k) holds N.
    They broadcast, and the result has the shape (...). The covariance may be singular. The same input
    always gives the same result.

    >>> failure_probability([-0.5, -0.8], [[0.16, 0.1], [0.1, 0.25]], exponents=[1, 2])
    """
    mean, cov = np.asarray(mean, dtype=float), np.asarray(cov, dtype=float)
    powers = None if exponents is None else np.asarray(exponents, dtype=float)
    if mean.ndim < 1 or not mean.shape[-1] or cov.shape[-2:] != mean.shape[-1:] * 2:
        raise InputError(
            f"`mean` must have the shape (..., k) and `cov` (..., k, k), not {mean.shape} and {cov.shape}."
        )
    if np.isnan(mean).any() or not np.isfinite(cov).all():
        raise InputError("`mean` and `cov` must not hold NaN, and `cov` must be finite.")
    if powers is not None and (
        powers.shape[-1:] != mean.shape[-1:] or not (np.isfinite(powers) & (powers > 0)).all()
    ):
        raise InputError(
            f"`exponents` must hold {mean.shape[-1]} positive, finite numbers: one for each component."
        )
    try:
        np.broadcast_shapes(mean.shape, cov.shape[:-1], mean.shape if powers is None else powers.shape)
    except ValueError:
        raise InputError("The leading dimensions of `mean`, `cov` and `exponents` do not match.") from None
    _check_covariance(cov)
    return system_probability(mean, cov, powers)


def _check_covariance(cov: np.ndarray) -> None:
    # Broadcast views repeat one matrix along an axis; checking it once is enough.
    distinct = cov[tuple(slice(None) if stride else slice(1) for stride in cov.strides[:-2])]
    slack = 1e-7 * np.abs(distinct).max(axis=(-2, -1), keepdims=True, initial=0) + 1e-300
    try:
        np.linalg.cholesky(distinct + slack * np.eye(cov.shape[-1]))
    except np.linalg.LinAlgError:
        raise InputError(
            "`cov` is not positive semi-definite: no variables can have these correlations."
        ) from None
    if (np.abs(distinct - distinct.swapaxes(-1, -2)) > slack).any():
        raise InputError("`cov` is not symmetric.")


class _Cases:
    """Margins in standard deviations, flattened, each pointing at one of the distinct correlations."""

    def __init__(self, mean: np.ndarray, cov: np.ndarray, exponents: np.ndarray | None) -> None:
        k = mean.shape[-1]
        full = np.broadcast_shapes(
            mean.shape, cov.shape[:-1], mean.shape if exponents is None else exponents.shape
        )
        cov = cov[tuple(slice(None) if stride else slice(1) for stride in cov.strides[:-2])]
        variance = np.diagonal(cov, axis1=-2, axis2=-1)
        # A certain margin is a very narrow one; at exactly zero it has not failed.
        sd = np.sqrt(np.maximum(variance, 1e-12))
        mean = np.clip(mean, -1e3, 1e3) - np.where(variance > 0, 0, 1e-5)
        self.shape = full[:-1]
        self.z = np.array(np.broadcast_to(mean / sd, full), order="C").reshape(-1, k)
        self.spread = np.array(
            np.broadcast_to(sd * (1 if exponents is None else exponents), full), order="C"
        ).reshape(-1, k)
        self.rho = np.array(np.clip(cov / sd[..., None] / sd[..., None, :], -1, 1), order="C").reshape(
            -1, k, k
        )
        self.rho[:, range(k), range(k)] = 1
        self.which = np.broadcast_to(np.arange(len(self.rho)).reshape(cov.shape[:-2]), self.shape).flatten()


def system_probability(
    mean: np.ndarray, cov: np.ndarray, exponents: np.ndarray | None, *, most_points: int = _LONGEST
) -> np.ndarray:
    """`failure_probability` for input known to be sound. `most_points` caps each Sobol' sequence."""
    cases = _Cases(mean, cov, exponents)
    k = mean.shape[-1]
    if k == 1:
        return ndtr(cases.z).reshape(cases.shape)
    from bayesfrag.reliability.integrals import kernels

    out = np.empty(len(cases.z))
    if exponents is None and k <= 4:
        in_threads(kernels.series_few, (cases.z, cases.which, out), cases.rho)
    elif k == 2 and cases.rho[:, 0, 1].min(initial=0) > -0.999 and cases.spread.min(initial=1) > 1e-7:
        in_threads(kernels.interaction_two, (cases.z, cases.spread, cases.rho[cases.which, 0, 1], out))
    else:
        shared = cases.rho, _line_factors(cases.rho), _sobol(k - 1, most_points), exponents is not None
        in_threads(kernels.sampled, (cases.z, cases.spread, cases.which, out), *shared, chunk=64)
    return np.clip(out, 0, 1).reshape(cases.shape)


def series_bounds(mean: np.ndarray, cov: np.ndarray) -> np.ndarray:
    """The bounds and estimates named in `BOUNDS`, along a new last axis.

    "independent" is the first-order upper bound that holds only if no correlation is negative.
    """
    from bayesfrag.reliability.integrals import kernels

    cases = _Cases(mean, cov, None)
    single, second = ndtr(cases.z), np.empty((len(cases.z), 3))
    in_threads(kernels.second_order_all, (cases.z, cases.which, second), cases.rho)
    first = single.max(axis=1), np.minimum(1, single.sum(axis=1)), 1 - np.prod(1 - single, axis=1)
    return np.column_stack([*first, second]).reshape(*cases.shape, len(BOUNDS))


def in_threads(
    function: Callable[..., None], by_case: Sequence[np.ndarray], *shared: Any, chunk: int = 4096
) -> None:
    """Call a kernel on chunks of the arrays `by_case`, on all cores."""
    starts = range(0, len(by_case[0]), chunk)

    def run(start: int) -> None:
        function(*(array[start : start + chunk] for array in by_case), *shared)

    if len(starts) == 1:
        return run(0)
    with ThreadPoolExecutor(cores()) as threads:
        list(threads.map(run, starts))


def _line_factors(rho: np.ndarray) -> np.ndarray:
    """F with F Fᵀ = rho, whose first column loads all components and whose others fall in importance."""
    values, vectors = np.linalg.eigh(rho)
    principal = vectors[..., -1] * np.sqrt(values[..., -1:])
    principal *= np.where(principal.sum(axis=-1, keepdims=True) < 0, -1, 1)
    variance_of_sum = rho.sum(axis=(-2, -1))[:, None]
    # Where negative correlations cancel the sum, the principal axis serves instead.
    line = np.where(
        variance_of_sum > 0.5, rho.sum(axis=-1) / np.sqrt(np.maximum(variance_of_sum, 0.5)), principal
    )
    values, vectors = np.linalg.eigh(rho - line[:, :, None] * line[:, None, :])
    across = (vectors * np.sqrt(np.maximum(values, 0))[:, None, :])[..., :0:-1]
    return np.ascontiguousarray(np.concatenate([line[..., None], across], axis=-1))


@cache
def _sobol(dimensions: int, length: int) -> np.ndarray:
    from scipy.stats import qmc

    sequences = [qmc.Sobol(dimensions, rng=seed).random(length) for seed in range(_SEQUENCES)]
    return ndtri(np.clip(sequences, 1e-12, 1 - 1e-12))
