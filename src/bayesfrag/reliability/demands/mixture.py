"""Draws that come from several models."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from itertools import pairwise

import numpy as np

from bayesfrag.numerics import evenly
from bayesfrag.reliability.demands.base import Demands


class Mixture:
    """Draws taken from several models in proportion to their weights.

    For each draw, `models` holds the number of its part, and `within` its place there.
    """

    def __init__(self, parts: Sequence[Demands], weights: Sequence[float], size: int | None = None) -> None:
        self.parts, self.size = parts, size or min(part.size for part in parts)
        shares = np.diff(np.round(self.size * np.cumsum([0, *weights]) / sum(weights))).astype(int)
        self.models = np.repeat(np.arange(len(parts)), shares)
        self.within = np.concatenate([evenly(part.size, n) for part, n in zip(parts, shares, strict=True)])

    def map(self, derive: Callable[[Demands], Demands]) -> "Mixture":
        derived = copy(self)
        derived.parts = list(map(derive, self.parts))
        return derived

    def origins(self, members: Mapping[str, str]) -> np.ndarray:
        """For each draw, a number that neighbouring parts share if they have one `origin`."""
        origins = [part.origin(members) for part in self.parts]
        return np.cumsum([0, *(a != b for a, b in pairwise(origins))])[self.models]
