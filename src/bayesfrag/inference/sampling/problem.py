"""All the numbers that a PyMC model needs, prepared without loading PyMC."""

import hashlib
import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np


class Density(Protocol):
    """A problem's log density over `size` unconstrained numbers. `variables` gives each one's dimensions."""

    size: int
    variables: Mapping[str, tuple[str, ...]]
    adaptation: Literal["diag", "low_rank"]
    thread_safe: bool

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient."""

    def report(self, point: np.ndarray) -> np.ndarray:
        """The log prior, the log likelihood, and then the values of `variables`, flattened."""


@dataclass(frozen=True, eq=False)
class Problem:
    """`density` makes their log density, and compiles its code the first time."""

    kind: str
    density: Callable[["Problem"], Density]
    coords: Mapping[str, Sequence[object]]
    data: Mapping[str, np.ndarray]
    target_accept: float = 0.8

    def fingerprint(self) -> str:
        content = [(name, value.shape, value.tobytes()) for name, value in self.data.items()]
        return hashlib.sha256(pickle.dumps([self.kind, repr(self.coords), content])).hexdigest()

    @classmethod
    def of(
        cls,
        kind: str,
        density: Callable[["Problem"], Density],
        coords: Mapping[str, Sequence[object]],
        *,
        indices: Mapping[str, object],
        **numbers: object,
    ) -> "Problem":
        """Fixes each array's type and order, on which the compiled code depends."""
        data = {name: np.array(value, dtype=np.float64, order="C") for name, value in numbers.items()}
        data |= {name: np.array(value, dtype=np.int64, order="C") for name, value in indices.items()}
        return cls(kind, density, coords, data)
