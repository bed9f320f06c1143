"""The system's damage states: their order, and the values given for them."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

from bayesfrag.arguments import check_number
from bayesfrag.errors import InputError, caution, listing, suggestion

SYSTEM = "system"
_USUAL_ORDER = ("slight", "minor", "moderate", "major", "extensive", "severe", "complete", "collapse")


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
