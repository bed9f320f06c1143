"""All the numbers that a PyMC model needs, prepared without loading PyMC."""

import hashlib
import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Problem:
    """Problems of one `kind` share a compiled log density.

    `modules` name all the source that defines it. The first has `likelihood(kind, data)`.
    """

    kind: str
    modules: tuple[str, ...]
    coords: Mapping[str, Sequence[object]]
    data: Mapping[str, np.ndarray]

    def fingerprint(self) -> str:
        content = [(name, value.shape, value.tobytes()) for name, value in self.data.items()]
        return hashlib.sha256(pickle.dumps([self.kind, repr(self.coords), content])).hexdigest()

    @classmethod
    def of(
        cls,
        kind: str,
        modules: tuple[str, ...],
        coords: Mapping[str, Sequence[object]],
        *,
        indices: Mapping[str, object],
        **numbers: object,
    ) -> "Problem":
        """Fixes each array's type and layout, on which the compiled code depends."""
        data = {name: np.array(value, dtype=np.float64, order="C") for name, value in numbers.items()}
        data |= {name: np.array(value, dtype=np.int64, order="C") for name, value in indices.items()}
        return cls(kind, modules, coords, data)
