"""Component capacities. Light to import, so a study is checked at once."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

from bayesfrag.arguments import check_number
from bayesfrag.errors import InputError, listing
from bayesfrag.surface import Public


@dataclass(frozen=True)
class Capacity(Public):
    """The lognormal capacities of one component.

    medians: by damage state, mildest first, in the unit of the demand. A string names a column of the
        responses that holds each run's own capacity.
    dispersion: the log standard deviation of the scatter between like components, for all states or
        by state. It flattens the curves.
    median_uncertainty: the log standard deviation of what is not known about the medians, as one factor
        on all states. It widens the band.

    >>> Capacity({"slight": 2.0, "complete": 12.0}, dispersion=0.3)
    """

    medians: Mapping[str, float | str]
    dispersion: float | Mapping[str, float] = 0.0
    median_uncertainty: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.medians, Mapping) or not self.medians:
            raise InputError("Give capacities by damage state, such as {'slight': 0.005, 'moderate': 0.01}.")
        numbers = [(state, value) for state, value in self.medians.items() if not isinstance(value, str)]
        for state, value in numbers:
            check_number(value, f"The capacity for '{state}'")
        for (lower, low), (higher, high) in pairwise(numbers):
            if high <= low:
                raise InputError(
                    f"Capacities must increase from the mildest state to the worst, but '{higher}' "
                    f"({high:g}) "
                    f"follows '{lower}' ({low:g}). Correct the values or their order."
                )
        if isinstance(self.dispersion, Mapping) and set(self.dispersion) != set(self.medians):
            raise InputError(
                f"The dispersion is given for {listing(self.dispersion)}, but the states are "
                f"{listing(self.medians)}. Give one for each state, or one number for all."
            )
        for state in self.medians:
            check_number(self.dispersion_of(state), "A capacity's dispersion", allow_zero=True)
        check_number(self.median_uncertainty, "median_uncertainty", allow_zero=True)

    @property
    def per_run(self) -> bool:
        return any(isinstance(value, str) for value in self.medians.values())

    def dispersion_of(self, state: str) -> float:
        return self.dispersion[state] if isinstance(self.dispersion, Mapping) else self.dispersion


type Capacities = Mapping[str, Capacity | Mapping[str, float | str]]


def as_capacities(capacities: Capacities | None) -> dict[str, Capacity]:
    """Turn plain {state: median} tables into capacities with no scatter."""
    result = {}
    for component, capacity in (capacities or {}).items():
        try:
            result[component] = capacity if isinstance(capacity, Capacity) else Capacity(capacity)
        except InputError as error:
            raise InputError(f"Component '{component}': {error}") from None
    return result
