"""Whether two motions are one record, which their values say and their names do not."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesfrag.errors import listing, note
from bayesfrag.motions.record import Motion, Record, RecordSet

_ALIKE = 1 - 1e-6  # the cosine between two copies, of which one may be scaled and printed with fewer digits


def told_apart(sets: Sequence[Sequence[Motion]], levels: Sequence[float]) -> list[RecordSet]:
    """The sets of a plan, where each name stands for one motion, and copies of a motion share a station.

    Runs that share either are fitted as dependent. `levels` has the stripe of each set.
    """
    copies = _Copies()
    original_of: dict[str, Motion] = {}
    results, renamed, joined = [], [], []
    for own, level in zip(sets, levels, strict=True):
        result: RecordSet = RecordSet(notes=getattr(own, "notes", ()))
        for given in own:
            original, motion = copies.original(given), given
            if original_of.setdefault(given.name, original) is not original:
                motion = replace(given, name=f"{given.name} at {level:g}")
                motion = _at_station(motion, f"{given.station or given.name} at {level:g}")
                renamed.append(motion.name)
            if original is given:
                copies.stations[given] = motion.station or motion.name
            elif copies.stations[original] != (motion.station or motion.name):
                motion = _at_station(motion, copies.stations[original])
                joined.append(f"{given.name} and {original.name}")
            result.append(motion)
            if isinstance(motion, Record) and (pair := getattr(own, "pairs", {}).get(given)):
                result.pairs[motion] = pair
        results.append(result)
    if renamed:
        told = f"Different motions share a name, so the later ones are called {listing(renamed, 4)}."
        results[-1].notes.append(note(told))
    if joined := list(dict.fromkeys(joined)):
        told = f"These are copies of one motion, so their runs are not independent: {listing(joined, 4)}."
        results[-1].notes.append(note(told))
    return results


class _Copies:
    def __init__(self) -> None:
        self.stations: dict[Motion, str] = {}
        self._seen: dict[tuple, list[Motion]] = defaultdict(list)

    def original(self, motion: Motion) -> Motion:
        """The first motion seen that this one is a multiple of; else itself."""
        values = _direction(motion)
        alike = self._seen[len(values), round(motion.dt, 6), int(np.abs(values).argmax())]
        original = next((other for other in alike if values @ _direction(other) > _ALIKE), None)
        if original is None:
            alike.append(motion)
        return original or motion


def _direction(motion: Motion) -> np.ndarray:
    values = np.concatenate([record.acceleration for record in motion.components])
    return values / np.linalg.norm(values)


def _at_station(motion: Any, station: str) -> Motion:
    if isinstance(motion, Record):
        return replace(motion, station=station)
    return replace(motion, first=replace(motion.first, station=station))
