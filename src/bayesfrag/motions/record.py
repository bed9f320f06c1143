"""One component of ground acceleration."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bayesfrag.errors import InputError


@dataclass(frozen=True, eq=False)
class Record:
    """Ground acceleration in g, sampled every `dt` seconds from time zero."""

    name: str
    dt: float
    acceleration: np.ndarray
    vertical: bool = False
    synthetic: bool = False

    def __post_init__(self) -> None:
        values = np.asarray(self.acceleration, dtype=float)
        object.__setattr__(self, "acceleration", values)
        if not 0 < self.dt < np.inf:
            raise InputError(f"Record {self.name}: the time step must be positive, not {self.dt}.")
        if values.ndim != 1 or len(values) < 2 or not np.isfinite(values).all() or not values.any():
            raise InputError(f"Record {self.name}: the acceleration must be finite numbers, not all zero.")

    @property
    def time(self) -> np.ndarray:
        return np.arange(len(self.acceleration)) * self.dt


class RecordSet(list[Record]):
    """A list of records, with `notes` on what was assumed or left out in gathering them."""

    def __init__(self, records: Iterable[Record] = (), notes: Iterable[str] = ()) -> None:
        super().__init__(records)
        self.notes = list(notes)
