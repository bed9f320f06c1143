"""Capacities and exponents as one probability model, shared by propagation and by inference on N."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesfrag.capacity import Capacities, Capacity, as_capacities
from bayesfrag.damage_states import system_states
from bayesfrag.errors import InputError, listing
from bayesfrag.interaction import Exponent, Interaction
from bayesfrag.reliability.sources.table import Kind, Sources


@dataclass(frozen=True)
class Resistance:
    """Draws (n, component) of the log factor on each median capacity, and of the exponents."""

    shift: np.ndarray
    exponents: np.ndarray | None

    def take(self, rows: np.ndarray) -> "Resistance":
        return Resistance(self.shift[rows], None if self.exponents is None else self.exponents[rows])


@dataclass(frozen=True, eq=False)
class LimitState:
    """`posterior` holds `exponent` and `log_capacity_factor` where observations have informed them."""

    capacities: Mapping[str, Capacity]
    system: Interaction | None
    correlation: np.ndarray
    states: tuple[str, ...]
    posterior: xr.Dataset | None = None
    notes: Sequence[str] = field(default=())

    @classmethod
    def of(
        cls,
        capacities: Capacities,
        system: Interaction | None,
        correlation: ArrayLike,
        states: Sequence[str] | None,
    ) -> "LimitState":
        checked = as_capacities(capacities)
        if not checked:
            raise InputError(
                "Give the capacities of at least one component, such as {'pier': {'slight': 0.005}}."
            )
        if system is not None:
            system.check_covers(list(checked))
        order = system_states({name: list(capacity.medians) for name, capacity in checked.items()}, states)
        return cls(
            checked, system, correlation_matrix(correlation, list(checked), "capacity_correlation"), order
        )

    @property
    def learned_from(self) -> str:
        """The identity of the observations behind `posterior`."""
        return ""

    @property
    def components(self) -> list[str]:
        return list(self.capacities)

    @property
    def unknown_exponents(self) -> dict[str, Exponent]:
        given = self.system.exponents if self.system else {}
        return {name: prior for name in self.capacities if isinstance(prior := given.get(name), Exponent)}

    @property
    def uncertain_medians(self) -> dict[str, float]:
        return {name: c.median_uncertainty for name, c in self.capacities.items() if c.median_uncertainty}

    def members(self, state: str) -> dict[str, str]:
        """The components that can put the system in `state` or a worse one, each with its own state.

        One that lacks this state takes part through its next worse state, which implies this one.
        """
        worse = self.states[self.states.index(state) :]
        own = {name: next((s for s in worse if s in c.medians), None) for name, c in self.capacities.items()}
        return {name: s for name, s in own.items() if s is not None}

    def of_members(
        self, members: Mapping[str, str], resistance: Resistance
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Draws (n, k) of the mean ln capacity, its covariance (k, k), and draws of the exponents."""
        index = [self.components.index(name) for name in members]
        medians = [self.capacities[name].medians[state] for name, state in members.items()]
        # Per-run capacities are already divided out of the demand.
        logs = [
            0.0 if self.capacities[name].per_run else np.log(m)
            for name, m in zip(members, medians, strict=True)
        ]
        scatter = np.array([self.capacities[name].dispersion_of(state) for name, state in members.items()])
        return (
            logs + resistance.shift[:, index],
            self.correlation[np.ix_(index, index)] * np.outer(scatter, scatter),
            None if resistance.exponents is None else resistance.exponents[:, index],
        )

    def resistance(self, exponents: np.ndarray, shifts: np.ndarray) -> Resistance:
        """Fill in the fixed values around draws of the unknown exponents and the uncertain medians."""
        shift = np.zeros((len(shifts), len(self.capacities)))
        shift[:, [self.components.index(name) for name in self.uncertain_medians]] = shifts
        if self.system is None:
            return Resistance(shift, None)
        drawn = dict(zip(self.unknown_exponents, exponents.T, strict=True))
        columns = [drawn.get(name, self.system.exponents[name]) for name in self.capacities]
        return Resistance(
            shift, np.column_stack([np.broadcast_to(np.asarray(c, dtype=float), len(shift)) for c in columns])
        )

    def resistance_in(self, sources: Sources) -> Resistance:
        def columns(kind: Kind, names: Iterable[str]) -> np.ndarray:
            return np.reshape([sources[kind, name].values for name in names], (-1, sources.size)).T

        factors = columns(Kind.CAPACITY, self.uncertain_medians)
        return self.resistance(columns(Kind.EXPONENT, self.unknown_exponents), np.log(factors))


def correlation_matrix(value: ArrayLike, names: Sequence[str], argument: str) -> np.ndarray:
    """A checked matrix, from one coefficient for all pairs or from a full matrix."""
    k = len(names)
    try:
        matrix = np.asarray(value, dtype=float)
    except ValueError:
        matrix = np.empty(0)
    if matrix.ndim == 0 and abs(matrix) <= 1:
        matrix = np.where(np.eye(k), 1.0, matrix)
    valid = matrix.shape == (k, k) and np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
    if not valid or np.linalg.eigvalsh(matrix)[0] < -1e-9:
        raise InputError(
            f"`{argument}` must be one coefficient, or a matrix in the order {listing(names, k)}, "
            "that these components can really have (symmetric, unit diagonal, positive semi-definite)."
        )
    return matrix
