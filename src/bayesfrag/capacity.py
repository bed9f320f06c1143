"""Component capacities and the system's limit state. Light to import, so a study is checked at once."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real

from bayesfrag.errors import InputError, caution, listing, suggestion
from bayesfrag.surface import Public

SYSTEM = "system"
_USUAL_ORDER = ("slight", "minor", "moderate", "major", "extensive", "severe", "complete", "collapse")


def check_number(value: object, what: str, *, allow_zero: bool = False) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{what} must be a finite number, not {value!r}.")
    if float(value) < 0 or (value == 0 and not allow_zero):
        raise InputError(f"{what} must be {'zero or more' if allow_zero else 'positive'}, not {value!r}.")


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


@dataclass(frozen=True)
class Exponent:
    """An exponent that is not known: a lognormal prior with this median and log standard deviation.

    >>> Interaction(column=1, bearing=Exponent(median=2, dispersion=0.5))
    """

    median: float = 2.0
    dispersion: float = 0.5

    def __post_init__(self) -> None:
        check_number(self.median, "An exponent's median")
        check_number(self.dispersion, "An exponent's dispersion")


class Interaction(Public):
    """The system fails where Σ (demand / capacity) ** N > 1. Give each component's N by name.

    >>> fitted.fragility(capacities, system=Interaction(column=1, bearing=2))
    """

    _public = ("exponents",)

    def __init__(self, /, **exponents: float | Exponent) -> None:
        for component, exponent in exponents.items():
            if not isinstance(exponent, Exponent):
                check_number(exponent, f"The exponent of '{component}'")
        self.exponents = exponents

    def __repr__(self) -> str:
        return f"Interaction({', '.join(f'{name}={value!r}' for name, value in self.exponents.items())})"

    def check_covers(self, components: Sequence[str]) -> None:
        for name in self.exponents:
            if name not in components:
                raise InputError(
                    f"An exponent is given for '{name}', which has no capacity. "
                    f"{suggestion(name, components)}"
                )
        if lacking := [name for name in components if name not in self.exponents]:
            raise InputError(f"No exponent is given for {listing(lacking)}. Give one for every component.")


def system_states(
    by_component: Mapping[str, Sequence[str]], order: Sequence[str] | None = None
) -> tuple[str, ...]:
    """All the components' states in one order, mildest first."""
    remaining = list(dict.fromkeys(state for states in by_component.values() for state in states))
    if len({state.casefold() for state in remaining}) < len(remaining):
        raise InputError(
            f"Some damage states differ only in letter case ({listing(remaining)}). Spell them alike."
        )
    if order is not None and sorted(order) != sorted(remaining):
        raise InputError(f"`states` must list each of these once, mildest first: {listing(remaining)}.")
    steps = {pair for states in [*by_component.values(), order or ()] for pair in pairwise(states)}
    merged: list[str] = []
    while remaining:
        ready = [state for state in remaining if not any((other, state) in steps for other in remaining)]
        if not ready:
            raise InputError(
                f"The states {listing(remaining)} are listed in conflicting orders. Put the mildest first."
            )
        if len(ready) > 1:
            if any(state.casefold() not in _USUAL_ORDER for state in ready):
                raise InputError(
                    f"The components do not show which of the states {listing(ready)} is worse. Check their "
                    "spelling, or list all states, mildest first, as `states` (under [system] in a study)."
                )
            ready.sort(key=lambda state: _USUAL_ORDER.index(state.casefold()))
        merged.append(ready[0])
        remaining.remove(ready[0])
    return tuple(merged)


def check_consequences(values: Mapping[str, float], states: Sequence[str], what: str) -> None:
    """One number for each of the system's states: the whole loss if the bridge ends in it."""
    if not isinstance(values, Mapping):
        raise InputError(f"{what} take a value for each state, such as {{'{states[0]}': 10000}}.")
    for state, value in values.items():
        if state not in states:
            raise InputError(
                f"{what} name '{state}', which is not a damage state. {suggestion(state, states)}"
            )
        check_number(value, f"{what}: the value for '{state}'", allow_zero=True)
    if missing := [state for state in states if state not in values]:
        raise InputError(
            f"{what} have no value for {listing(missing)}. Give one for each state, even if it is 0."
        )
    for milder, worse in pairwise(states):
        if values[worse] < values[milder]:
            caution(
                f"{what} are less for '{worse}' than for '{milder}'. Each value is the whole loss in that "
                "state, and not what the state adds."
            )


def check_discount_rate(rate: float) -> None:
    check_number(rate, "`discount_rate`", allow_zero=True)
    if rate >= 0.5:
        raise InputError(f"`discount_rate` is a fraction, such as 0.03 for 3% a year, not {rate:g}.")
