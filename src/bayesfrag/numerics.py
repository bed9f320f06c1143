"""Small numerical steps that several layers take."""

import numpy as np
from numpy.typing import ArrayLike


def evenly(size: int, wanted: int) -> np.ndarray:
    """Up to `wanted` indices spread over `size`."""
    wanted = min(size, wanted)
    return np.arange(wanted) * size // max(wanted, 1)


def matrix_power(matrix: np.ndarray, exponent: float, least: float = 0.0) -> np.ndarray:
    """Of a symmetric matrix, once its eigenvalues are raised to at least `least`."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.maximum(values, least) ** exponent @ vectors.T)


def bootstrap_weights(rng: np.random.Generator, resamplings: int, counts: ArrayLike) -> np.ndarray:
    """Rubin's Bayesian bootstrap: weights (resampling, group) that sum to 1.

    `counts` says how many independent observations each group stands for.
    """
    weights = rng.standard_gamma(np.asarray(counts, dtype=float), (resamplings, np.size(counts)))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
