"""Latin hypercube samples of uncertain parameters."""

from collections.abc import Mapping
from itertools import combinations, islice
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.errors import InputError, caution, suggestion


def latin_hypercube(
    distributions: Mapping[str, Any],
    count: int,
    *,
    correlations: Mapping[str, Mapping[str, float]] | None = None,
    random_seed: int = 0,
) -> pd.DataFrame:
    """`count` samples of parameters, given as frozen `scipy.stats` distributions.

    Each parameter takes the midpoints of `count` slices of equal probability. The pairing brings the
    sample as near to `correlations`, such as {"fy": {"fu": 0.8}}, as swapping values can. Others are 0.

    >>> latin_hypercube({"fy": stats.lognorm(0.08, scale=400e3), "gap": stats.uniform(0.02, 0.04)}, 10)
    """
    from scipy.special import ndtri
    from scipy.stats import qmc

    if count < 2 or not distributions:
        raise InputError("A Latin hypercube needs at least one parameter and two samples.")
    rng, target = np.random.default_rng(random_seed), _matrix(list(distributions), correlations or {})
    starts = (
        qmc.LatinHypercube(len(distributions), scramble=False, rng=rng).random(count) for _ in range(20)
    )
    candidates = []
    # Small samples get stuck in poor pairings, so they start afresh several times.
    for quantiles in islice(starts, 20 if count <= 30 else 1):
        # The ranks of correlated normals give the sample the shape of a Gaussian copula.
        ranks = (ndtri(quantiles) @ np.linalg.cholesky(target).T).argsort(axis=0).argsort(axis=0)
        paired = np.take_along_axis(np.sort(quantiles, axis=0), ranks, axis=0)
        values = np.column_stack([d.ppf(q) for d, q in zip(distributions.values(), paired.T, strict=True)])
        if not np.isfinite(values).all() or (np.ptp(values, axis=0) == 0).any():
            raise InputError("Each sampled parameter needs a distribution with a positive spread.")
        candidates.append(_swap_toward(target, values, rng))
    best = min(
        candidates, key=lambda values: np.sum((np.corrcoef(values.T) - target + np.eye(len(target))) ** 4)
    )
    if correlations and (gap := np.abs(np.corrcoef(best.T) - target).max()) > 0.05:
        caution(f"The {count} samples miss the given correlations by up to {gap:.2f}. Take more samples.")
    return pd.DataFrame(best, columns=list(distributions))


def _matrix(names: list[str], correlations: Mapping[str, Mapping[str, float]]) -> np.ndarray:
    matrix = np.eye(len(names))
    for first, row in correlations.items():
        for second, value in row.items():
            for name in (first, second):
                if name not in names:
                    raise InputError(
                        f"`correlations` names '{name}', which is not sampled. {suggestion(name, names)}"
                    )
            i, j = names.index(first), names.index(second)
            if not -1 < value < 1 or matrix[i, j] not in (0, value):
                raise InputError(f"Give the correlation of '{first}' and '{second}' once, between −1 and 1.")
            matrix[i, j] = matrix[j, i] = value
    if np.linalg.eigvalsh(matrix)[0] <= 1e-9:
        raise InputError(
            "These `correlations` cannot all hold at once. Those not given are 0: give them too."
        )
    return matrix


def _swap_toward(target: np.ndarray, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Swap values within columns for as long as that brings their correlations nearer to `target`."""
    count, width = values.shape
    scaled = (values - values.mean(axis=0)) / values.std(axis=0) / np.sqrt(count)
    for _ in range(200):
        improved = False
        for column in range(width):
            pairs = (
                np.array(list(combinations(range(count), 2)))
                if count <= 60
                else rng.integers(count, size=(2000, 2))
            )
            others = np.delete(scaled, column, axis=1)
            now = scaled[:, column] @ others - np.delete(target[column], column)
            first, second = pairs.T
            swapped = now - (scaled[first, column] - scaled[second, column])[:, None] * (
                others[first] - others[second]
            )
            best = np.argmin((swapped**2).sum(axis=1))
            if swapped[best] @ swapped[best] < now @ now - 1e-9:
                for array in (scaled, values):
                    array[pairs[best], column] = array[pairs[best][::-1], column]
                improved = True
        if not improved:
            break
    return values
