"""What a record file states, and how that becomes one unit and one time step."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesfrag.errors import InputError, listing
from bayesfrag.motions.headers import Header
from bayesfrag.units import size_in_g

# No recorded earthquake passes these.
STRONGEST, WEAKEST = 5.0, 1e-6  # g
LONGEST_STEP, SHORTEST_STEP = 0.1, 1e-4  # s
LONGEST, SHORTEST = 1800.0, 1.0  # s
FEWEST_VALUES = 100


class NotARecordError(InputError):
    """The file holds something other than an acceleration history; folders may contain such files."""


class StrayFileError(NotARecordError):
    """The file cannot be read, and is too unlike a record to be one that is merely damaged."""


@dataclass(frozen=True)
class Parsed:
    """`steps` and `units` (with their sizes in g) hold every reading that the file allows, if any."""

    values: np.ndarray
    steps: list[float]
    units: dict[str, float]
    vertical: bool = False
    name: str | None = None
    remarks: list[str] = field(default_factory=list)
    station: str | None = None
    orientation: str | None = None
    start: float | None = None
    downward: bool | None = None

    def with_time_column(self, start: float, step: float) -> "Parsed":
        other = [f"{stated:g}" for stated in self.steps if not np.isclose(stated, step, rtol=0.01)]
        told = (
            [f"that has a time column, which was followed, and a step of {other[0]} s in its header"]
            if other
            else []
        )
        return replace(self, start=start, steps=[step], remarks=[*self.remarks, *told])

    def step(self, given: float | None, source: str, advice: Callable[[], str]) -> tuple[float, list[str]]:
        """The file's own, if it has just one that is credible. With remarks for the user."""
        if len(self.steps) == 1 and self.steps[0] <= 1.001 * LONGEST_STEP:
            overruled = given is not None and not np.isclose(self.steps[0], given)
            return self.steps[0], [
                f"read at the time step in the file, not {given:g} s"
            ] * overruled if given else []
        if given is not None:
            return given, [f"read at {given:g} s, which settles the step in the file"] * bool(self.steps)
        shown = listing(f"{step:g}" for step in self.steps)
        problem = (
            "does not state its time step"
            if not self.steps
            else f"gives a time step of {shown}, too long to be in seconds"
            if len(self.steps) == 1
            else f"gives several time steps ({shown} s)"
        )
        raise InputError(f"{source} {problem}. {advice()}")

    def size(self, given: str | None, source: str) -> tuple[float, list[str]]:
        """Of its unit, in g. With remarks for the user."""
        if len(self.units) == 1:
            ((name, size),) = self.units.items()
            overruled = given is not None and not np.isclose(size_in_g(given) or 0, size)
            return size, [f"read in the unit of the header, {name}, not {given}"] * overruled
        if given is not None:
            return size_in_g(given) or 1.0, [
                f"read in {given}, which settles the units in the header"
            ] * bool(self.units)
        if self.units:
            raise InputError(
                f"{source} could be in {' or '.join(self.units)}: its header gives both. Say which with "
                "`unit` (--unit)."
            )
        if (peak := np.abs(self.values).max(initial=0)) > STRONGEST:
            raise InputError(f"{source} would peak at {peak:.4g} g. Give its `unit` (--unit), such as cm/s2.")
        return 1.0, ["with no stated unit, read as g (set `unit` to change this)"]


def described(
    values: np.ndarray, header: Header, source: str, *, remark: str | None = None, **more: Any
) -> Parsed:
    """Values under a header of free text."""
    if header.holds == "counts":
        raise InputError(f"{source} is in units of 'counts', not a known unit of acceleration. Convert it.")
    if header.holds:
        raise not_acceleration(source, header.holds)
    units, remarks = header.units, [f"that {remark}"] if remark else []
    # A stated peak shows the data's unit only if it is the data's peak.
    matching = [
        unit for peak, unit in header.peaks if np.isclose(peak, np.abs(values).max(initial=0), rtol=0.02)
    ]
    if matching and not units:
        units = {matching[0]: size_in_g(matching[0]) or 1.0}
        remarks.append(f"read in {matching[0]}, the unit of the peak in the header")
    return Parsed(values, header.steps, units, remarks=remarks, **more)


def not_acceleration(source: str, kind: str) -> NotARecordError:
    return NotARecordError(
        f"{source} holds {kind}, not acceleration. Use the acceleration file of this record."
    )


def tokens(line: str) -> list[str]:
    """Split a line of numbers, including fixed-width ones that run together."""
    line = re.sub(r"(?<=[\d.])(?=-\d*\.)|(?<=[EeDd][-+]\d\d)(?=\d?\.)", " ", line.replace("−", "-"))
    return line.replace('"', "").split()
