"""The failure probability of a system whose margins, ln(demand/capacity), are jointly normal."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from bayesfrag.errors import InputError
from bayesfrag.simulation.running.executors import cores
from bayesfrag.streams import fixed_stream

BOUNDS = (
    "first_order_lower",
    "first_order_upper",
    "independent",
    "second_order_lower",
    "second_order_upper",
    "second_order_estimate",
)
_SEQUENCES, _SHORTEST, _LONGEST = 8, 128, 2**15
_STANDARD_ERROR = 1.5e-4
_POOL = 2**17  # points in all sequences together, which fix the accuracy of the mean curve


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
        out = _sampled(cases, exponents is not None, most_points)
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


def _sampled(cases: _Cases, interacting: bool, most_points: int) -> np.ndarray:
    """By line sampling, kept within what is known exactly of the series system."""
    from bayesfrag.reliability.integrals import kernels

    size, k = cases.z.shape
    second_order = np.empty((size, 3))
    if k <= 4:
        in_threads(kernels.series_few, (cases.z, cases.which, exact := np.empty(size)), cases.rho)
        second_order[:] = exact[:, None]
    else:
        in_threads(kernels.second_order_all, (cases.z, cases.which, second_order), cases.rho)
    lower, upper = second_order[:, 0], np.ones(size) if interacting else second_order[:, 1]

    found, points = (lower + upper) / 2, min(_SHORTEST, most_points)
    unsettled = np.flatnonzero(upper - lower > 2e-4 * lower if not interacting else lower < 1 - 1e-9)
    while len(unsettled) and points <= most_points:
        estimates = np.column_stack(
            [_one_estimate(cases, unsettled, interacting, points, number) for number in range(_SEQUENCES)]
        )
        found[unsettled] = estimates.mean(axis=1)
        standard_error = estimates.std(axis=1, ddof=1) / np.sqrt(_SEQUENCES)
        unsettled, points = unsettled[standard_error > _STANDARD_ERROR], 4 * points
    return np.asarray(np.clip(found, lower, upper))


def _one_estimate(
    cases: _Cases, chosen: np.ndarray, interacting: bool, points: int, number: int
) -> np.ndarray:
    """From one of the independent sequences. The margins are demands, against capacities of 1."""
    from bayesfrag.reliability.integrals import lines

    n, k = len(chosen), cases.z.shape[1]
    z, rho, out = cases.z[chosen, None], cases.rho[cases.which[chosen], None], np.empty((n, 1))
    exponents = cases.spread[chosen] if interacting else np.empty((n, 0))
    knots, heights = np.tile([0.0, 1.0], (k, 1)), np.tile([0.0, 1.0], (n, k, 1))
    sequences = sobol_normals(k, points)[0]
    by_case = plain(z, rho, heights, np.zeros((n, k)), exponents, z, np.ones((n, k)))
    taken = np.full(n, number), np.ones((n, 2, k))
    in_threads(lines.systems, (*by_case, *taken, out), knots, np.zeros((k, k)), sequences, chunk=64)
    return out[:, 0]


def plain(*arrays: np.ndarray) -> list[np.ndarray]:
    """One layout for all, so that each kernel is compiled once."""
    return [np.require(array, float, ["C", "W"]) for array in arrays]


@lru_cache(maxsize=8)
def sobol_normals(k: int, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Sobol' normals (sequence, 2, component, point), each shifted at random; and signs to vary them."""
    from scipy.stats import qmc

    rng = fixed_stream()
    digits = (qmc.Sobol(2 * k, rng=rng).random(points).T * 2**30).astype(np.int64)
    shifted = digits ^ rng.integers(2**30, size=(max(_POOL // points, _SEQUENCES), 2 * k, 1))
    normals = ndtri((shifted + 0.5) / 2**30).reshape(-1, k, 2, points).swapaxes(1, 2)
    return np.ascontiguousarray(normals), rng.choice([-1.0, 1.0], (4099, 2, k))
