"""Which rows are not independent: those that share a record, a sampled structure, a site or an earthquake."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesfrag.data.columns import groupings
from bayesfrag.errors import caution, count, note
from bayesfrag.tuning import FEWEST_CLUSTERS


@dataclass(frozen=True, eq=False)
class Clusters:
    """Numbers from 0 for each row of a dataset, and −1 for a row that is not used.

    `units` are what the likelihood keeps together and cross-validation leaves out, and `name` is what they
    are. `crossing` holds any other groups, which cut across the units.
    """

    name: str
    units: np.ndarray
    crossing: tuple[np.ndarray, ...]
    notes: tuple[str, ...]

    @classmethod
    def of(cls, data: xr.Dataset, used: np.ndarray, row_name: str) -> "Clusters":
        found, notes = {}, []
        for name, labels in groupings(data).items():
            numbers = np.unique(labels[used], return_inverse=True)[1]
            if (size := numbers.max() + 1) == len(used):
                continue
            if size >= FEWEST_CLUSTERS or name in ("record", "station"):
                found[name] = numbers
            else:
                told = f"With {count(size, name)}, the scatter between {name}s cannot be judged"
                notes.append(caution(f"{told}. The curves and their bands hold for these {name}s only."))
        # Groups that lie within larger ones need no allowance of their own.
        for name in list(found):
            if any(other != name and _within(found[name], found[other]) for other in found):
                del found[name]
        if found:
            shared = " and ".join(count(numbers.max() + 1, name) for name, numbers in found.items())
            notes.append(note(f"The {len(used)} {row_name}s share {shared}, which the bands allow for."))

        def for_all_rows(numbers: np.ndarray) -> np.ndarray:
            spread = np.full(data.sizes["run"], -1)
            spread[used] = numbers
            return spread

        units, *crossing = map(for_all_rows, found.values() or [np.arange(len(used))])
        return cls(next(iter(found), row_name), units, tuple(crossing), tuple(notes))

    @property
    def size(self) -> int:
        return int(self.units.max()) + 1

    def repeat(self, rows: np.ndarray) -> bool:
        """Whether any of these rows share a unit."""
        return len(np.unique(self.units[rows])) < len(rows)

    @property
    def fewest(self) -> int | None:
        """The number of groups of the kind that has fewest. None if all rows are independent."""
        shared = self.repeat(np.flatnonzero(self.units >= 0))
        return min(int(groups.max()) + 1 for groups in (self.units, *self.crossing)) if shared else None


def _within(inner: np.ndarray, outer: np.ndarray) -> bool:
    return len(np.unique(np.column_stack([inner, outer]), axis=0)) == inner.max() + 1
