"""What the written-out densities share: parameters packed in one vector, with their priors.

Throughout them, a name that starts with d_ holds the derivative of the log density in that quantity.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.special import expit, log_expit

from bayesfrag.inference.sampling.problem import Problem
from bayesfrag.reliability.integrals.compiled import kernel

NORMAL, LOGNORMAL, BETA = range(3)  # sampled as they are, as logarithms and as log odds
SPREADS = "group_scale"


@dataclass(frozen=True, eq=False)
class Prior:
    """`first` and `second` are the mean and the sd, the median and the log sd, or a beta's two shapes.

    Where `pool` is not 0, the sd is multiplied by that one of the `SPREADS`, counted from 1.
    """

    family: int
    dims: tuple[str, ...]
    first: Any
    second: Any
    pool: Any = 0


class PackedDensity:
    """`rest(point, gradient, *arguments)` adds its gradient, and returns further prior and likelihood."""

    adaptation: Literal["diag", "low_rank"] = "low_rank"
    thread_safe = True

    def __init__(
        self,
        problem: Problem,
        priors: Mapping[str, Prior],
        rest: Callable[..., tuple[float, float]],
        *arguments: Any,
    ) -> None:
        self.variables: Mapping[str, tuple[str, ...]] = {name: prior.dims for name, prior in priors.items()}
        shapes = [[len(problem.coords[dim]) for dim in prior.dims] for prior in priors.values()]

        def packed(part: str) -> np.ndarray:
            each = zip(priors.values(), shapes, strict=True)
            return np.concatenate(
                [np.broadcast_to(getattr(prior, part), shape).ravel() for prior, shape in each]
            )

        family, first, second, pool = map(packed, ("family", "first", "second", "pool"))
        first = np.log(first, out=first.astype(float), where=family == LOGNORMAL)
        names = np.repeat(list(priors), [math.prod(shape) for shape in shapes])
        spread = np.append(-1, np.flatnonzero(names == SPREADS))[pool.astype(np.int64)]
        self.size, self._family, self._rest, self._arguments = len(names), family, rest, arguments
        self._priors = np.array([family, first, second, spread], dtype=float)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        prior, gradient = _log_prior(point, self._priors)
        further, likelihood = self._rest(point, gradient, *self._arguments)
        return prior + further + likelihood, gradient

    def report(self, point: np.ndarray) -> np.ndarray:
        prior, gradient = _log_prior(point, self._priors)
        further, likelihood = self._rest(point, gradient, *self._arguments)
        values, logs, odds = point.copy(), self._family == LOGNORMAL, self._family == BETA
        values[logs], values[odds] = np.exp(point[logs]), expit(point[odds])
        jacobian = point[logs].sum() + (2 * log_expit(point[odds]) - point[odds]).sum()
        return np.concatenate([[prior + further - jacobian, likelihood], values])


@kernel
def _log_prior(point: np.ndarray, priors: np.ndarray) -> tuple[float, np.ndarray]:
    """With its Jacobians, but without constants; and its gradient."""
    total, gradient = 0.0, np.zeros(len(point))
    for i in range(len(point)):
        first, second, spread = priors[1, i], priors[2, i], int(priors[3, i])
        if priors[0, i] == BETA:
            log_share = min(point[i], 0.0) - math.log1p(math.exp(-abs(point[i])))
            total += (first + second) * log_share - second * point[i]
            gradient[i] += first - (first + second) * math.exp(log_share)
            continue
        sd = second * math.exp(point[spread]) if spread >= 0 else second
        far = (point[i] - first) / sd
        total -= far * far / 2
        gradient[i] -= far / sd
        if spread >= 0:
            total -= point[spread]
            gradient[spread] += far * far - 1
    return total, gradient
