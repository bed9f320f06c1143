"""Latin hypercube samples of uncertain parameters."""

from collections.abc import Mapping
from itertools import combinations, islice
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.errors import InputError


def latin_hypercube(distributions: Mapping[str, Any], count: int, *, random_seed: int = 0) -> pd.DataFrame:
    """`count` samples of independent parameters, given as frozen `scipy.stats` distributions.

    Each parameter takes the midpoints of `count` slices of equal probability. The pairing is chosen to
    leave as little correlation between parameters as swapping values can.
    """
    from scipy.stats import qmc

    if count < 2 or not distributions:
        raise InputError("A Latin hypercube needs at least one parameter and two samples.")
    rng = np.random.default_rng(random_seed)
    starts = (
        qmc.LatinHypercube(len(distributions), scramble=False, rng=rng).random(count) for _ in range(20)
    )
    candidates = []
    # Small samples get stuck in poor pairings, so they start afresh several times.
    for quantiles in islice(starts, 20 if count <= 30 else 1):
        values = np.column_stack([d.ppf(q) for d, q in zip(distributions.values(), quantiles.T, strict=True)])
        if not np.isfinite(values).all() or (np.ptp(values, axis=0) == 0).any():
            raise InputError("Each sampled parameter needs a distribution with a positive spread.")
        candidates.append(_decorrelate(values, rng))
    best = min(candidates, key=lambda values: np.sum(np.corrcoef(values.T) ** 4))
    return pd.DataFrame(best, columns=list(distributions))


def _decorrelate(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Swap values within columns for as long as that lowers the squared correlations."""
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
            now = scaled[:, column] @ others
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
