"""Ground acceleration: one component, and the components that a station recorded together."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesfrag.errors import InputError
from bayesfrag.motions.directions import anticlockwise
from bayesfrag.surface import Public


@dataclass(frozen=True, eq=False)
class Record(Public):
    """Ground acceleration in g, sampled every `dt` seconds from time zero.

    `station` is shared by the components of one recording: one instrument in one earthquake.
    `orientation` is the file's name for its direction, such as 090, EW or L. A vertical is positive upward.
    `start` is the time of the first sample, in seconds, on a clock that the station's components share.

    >>> Record("pulse", 0.01, [0.0, 0.2, -0.1, 0.0])
    """

    _public = ("time",)

    name: str
    dt: float
    acceleration: np.ndarray
    vertical: bool = False
    synthetic: bool = False
    station: str | None = None
    orientation: str | None = None
    start: float | None = None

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
class RecordPair(Public):
    """Two horizontal components at right angles, and perhaps the vertical.

    >>> RecordPair("station 1", north, east)
    """

    _public = ("time", "dt", "station", "components")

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

    @property
    def delays(self) -> list[float]:
        """How long after the earliest each component starts, to the nearest step. 0 where that is unknown."""
        starts = [record.start for record in self.components]
        earliest = min((start for start in starts if start is not None), default=0.0)
        return [0.0 if start is None else round((start - earliest) / self.dt) * self.dt for start in starts]

    @property
    def second_is_turned(self) -> bool:
        return anticlockwise(self.first.orientation, self.second.orientation)

    @cached_property
    def time(self) -> np.ndarray:
        end = max(delay + record.time[-1] for delay, record in zip(self.delays, self.components, strict=True))
        return np.arange(round(end / self.dt) + 1) * self.dt

    def aligned(self, angle: float = 0.0) -> np.ndarray:
        """Accelerations (axis, time) along two horizontal axes, and then upward.

        The first component acts `angle` degrees from the first axis toward the second. On the map, the second
        axis is clockwise of the first, so a second component that points the other way is turned.
        All components take the finest step, and have zeros before they start and after they end.
        """
        rows = np.zeros((len(self.components), len(self.time)))
        for row, delay, record in zip(rows, self.delays, self.components, strict=True):
            late = round(delay / self.dt)
            row[late:] = np.interp(self.time[: len(row) - late], record.time, record.acceleration, right=0.0)
        if self.second_is_turned:
            rows[1] = 0.0 - rows[1]
        if angle:
            cos, sin = np.round([np.cos(np.radians(angle)), np.sin(np.radians(angle))], 14)
            rows[:2] = cos * rows[0] - sin * rows[1], sin * rows[0] + cos * rows[1]
        return rows


type Motion = Record | RecordPair


class RecordSet[T: Motion](list[T]):
    """A list of records or pairs, with `notes` on what was assumed or left out in gathering them.

    Single records may bring their `pairs`, for measures such as RotD50.
    """

    def __init__(self, records: Iterable[T] = (), notes: Iterable[str] = ()) -> None:
        super().__init__(records)
        self.notes = list(notes)
        self.pairs: dict[Record, RecordPair] = {}
