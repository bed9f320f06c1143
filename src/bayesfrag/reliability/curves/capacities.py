"""The limit state that the user asks for, checked against the demands that were fitted."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bayesfrag.capacity import Capacities, Capacity, as_capacities
from bayesfrag.errors import InputError, caution, listing, note, suggestion
from bayesfrag.interaction import Interaction
from bayesfrag.reliability.demands.scope import Scope
from bayesfrag.reliability.limit_state import LimitState


def limit_state_for(
    scope: Scope,
    capacities: Capacities | LimitState | None,
    system: Interaction | None,
    correlation: ArrayLike,
    states: Sequence[str] | None,
) -> tuple[LimitState, list[str]]:
    """From the arguments of `fragility`, with what the user must be told."""
    if isinstance(capacities, LimitState):
        if system is not None or states is not None or np.any(correlation):
            raise InputError(
                "A fitted limit state brings its own system, states and capacity correlation. Leave them out."
            )
        limit_state = capacities
    else:
        given = as_capacities(capacities)
        given |= {name: Capacity(own) for name, own in scope.ratio_states.items() if name not in given}
        limit_state = LimitState.of(given, system, correlation, states)
    notes = [*limit_state.notes, *_checked(limit_state, scope)]
    if limit_state.posterior is None and limit_state.unknown_exponents:
        notes.append(
            caution(
                f"The exponent N of {listing(limit_state.unknown_exponents)} is prior only: demands say "
                "nothing about it, and no system damage was observed."
            )
        )
    return limit_state, notes


def _checked(limit_state: LimitState, scope: Scope) -> list[str]:
    notes = []
    for name, capacity in limit_state.capacities.items():
        if name not in scope.components:
            raise InputError(
                f"Capacities are given for '{name}', which was not fitted. "
                f"{suggestion(name, scope.components)}"
            )
        fitted = scope.ratio_states.get(name)
        if fitted is not None and list(capacity.medians.items()) != list(fitted.items()):
            raise InputError(
                f"'{name}' was modelled as demand over the capacities {dict(fitted)}, so it takes no others."
            )
        if fitted is None and capacity.per_run:
            raise InputError(
                f"The capacities of '{name}' name columns. Pass them to read_responses() too, and fit again."
            )
        if name in scope.demand_ranges:
            typical, largest = scope.demand_ranges[name]
            values = [float(value) for value in capacity.medians.values()]
            if values[-1] < typical / 10 or values[0] > max(20 * typical, 3 * largest):
                notes.append(
                    caution(
                        f"The capacities of '{name}' ({listing(f'{v:g}' for v in values)}) are far from its "
                        f"demands (median {typical:.3g}, largest {largest:.3g}). Check that they are in the "
                        "same units."
                    )
                )
    if unused := [name for name in scope.components if name not in limit_state.capacities]:
        notes.append(
            caution(f"No capacities are given for {listing(unused)}, so the system leaves them out.")
        )
    exact = [name for name, c in limit_state.capacities.items() if not c.dispersion and not c.per_run]
    if exact:
        notes.append(note(f"The capacities of {listing(exact)} have no scatter (dispersion 0)."))
    if (
        sum(bool(c.dispersion) for c in limit_state.capacities.values()) > 1
        and not np.triu(limit_state.correlation, 1).any()
    ):
        notes.append(
            note("The scatter of capacities is independent between components (capacity_correlation 0).")
        )
    return notes
