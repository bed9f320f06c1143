"""Ground acceleration: one component, and the components that a station recorded together."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesfrag.errors import InputError


@dataclass(frozen=True, eq=False)
class Record:
    """Ground acceleration in g, sampled every `dt` seconds from time zero.

    `station` is shared by the components of one recording: one instrument in one earthquake.
    `orientation` is the file's name for its direction, such as 090, EW or L.
    """

    name: str
    dt: float
    acceleration: np.ndarray
    vertical: bool = False
    synthetic: bool = False
    station: str | None = None
    orientation: str | None = None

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

    @property
    def components(self) -> tuple["Record", ...]:
        return (self,)


@dataclass(frozen=True, eq=False)
class RecordPair:
    """Two horizontal components at right angles, and perhaps the vertical. All start at the same instant."""

    name: str
    first: Record
    second: Record
    up: Record | None = None

    @property
    def components(self) -> tuple[Record, ...]:
        return (self.first, self.second, self.up) if self.up else (self.first, self.second)

    @property
    def station(self) -> str:
        return self.first.station or self.name

    @property
    def dt(self) -> float:
        return min(record.dt for record in self.components)

    @cached_property
    def time(self) -> np.ndarray:
        return np.arange(round(max(record.time[-1] for record in self.components) / self.dt) + 1) * self.dt

    def aligned(self, angle: float = 0.0) -> np.ndarray:
        """Accelerations (axis, time) along two horizontal axes, and then upward.

        The first component acts `angle` degrees from the first axis toward the second. All components take
        the finest step, and a short one ends in zeros.
        """
        rows = np.array([np.interp(self.time, r.time, r.acceleration, right=0.0) for r in self.components])
        if angle:
            cos, sin = np.round([np.cos(np.radians(angle)), np.sin(np.radians(angle))], 14)
            rows[:2] = cos * rows[0] - sin * rows[1], sin * rows[0] + cos * rows[1]
        return rows


type Motion = Record | RecordPair


class RecordSet[T: Motion](list[T]):
    """A list of records or pairs, with `notes` on what was assumed or left out in gathering them."""

    def __init__(self, records: Iterable[T] = (), notes: Iterable[str] = ()) -> None:
        super().__init__(records)
        self.notes = list(notes)
