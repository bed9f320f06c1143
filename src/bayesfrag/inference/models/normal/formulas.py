"""Formulas that serve both the PyMC models and their draws. `xp` is `pytensor.tensor` or NumPy."""

from typing import Any

import numpy as np

# Added to the variance of ln demand, so that exactly proportional demands still have a density. It must
# not scale with sigma: such data would then reward a small sigma without limit.
NUGGET = 1e-6


def pair_places(k: int) -> np.ndarray:
    """A (k, k) matrix with each pair's number, from 1, below the diagonal and 0 elsewhere."""
    places = np.zeros((k, k), dtype=np.int64)
    places[np.tril_indices(k, -1)] = np.arange(1, k * (k - 1) // 2 + 1)
    return places


def correlation_factor(xp: Any, partial: Any, change: Any, places: Any, identity: Any) -> Any:
    """Cholesky factors (..., k, k) of correlation matrices, from partial correlations.

    `partial` (..., pair) is on (0, 1) for (−1, 1), and `change` shifts its Fisher transform. Beta priors
    on it give the LKJ distribution.
    """
    fisher = (xp.log(partial) - xp.log1p(-partial)) / 2 + change
    padded = xp.concatenate([xp.zeros_like(fisher.sum(axis=-1, keepdims=True)), fisher], axis=-1)
    lower = padded[..., places]
    log_rest = -xp.log(xp.cosh(lower))
    # A masked sum over the earlier columns, because cumsum is slow to compile.
    before = (log_rest[..., None, :] * (places > 0)).sum(axis=-1)
    return (xp.tanh(lower) + identity) * xp.exp(before)
