"""What a model file hands back: the whole protocol between a model and a campaign."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Literal, get_args

from bayesfrag.surface import Public

type Command = tuple[str | float, ...]
type Statistic = Literal["magnitude", "positive", "negative", "residual"]


class ModelError(Exception):
    """The model runs, but its response cannot be right."""


@dataclass(frozen=True)
class Structure(Public):
    """Returned by a model file's `build(**parameters)`, once the model stands under gravity.

    demands: for each component, a function that returns its present response. It is called once a step.
    gravity: the acceleration of gravity in the model's units: 9.81 for metres, 386.1 for inches.
    direction: the degree of freedom along which the ground moves; or those of both horizontal components,
        such as (1, 2); or those and the vertical, such as (1, 2, 3), or (1, None, 2) for a plane model.
    time_step: of the analysis, in seconds. By default, the record's.
    collapse: demands at which the run stops and counts as a collapse.
    units: of the demands, for labels.
    properties: numbers to store with the run, such as this sample's capacities or period.
    constraints, system, integrator, algorithm, test: arguments of the OpenSees commands of those names.
        A handler that would get the model's tied nodes wrong is replaced, with a note.
    tolerance: on the norm of the displacement increment, in the model's units, where no `test` is given.
    statistics: how a component's response becomes its demand. By default its largest "magnitude";
        else its largest "positive" or "negative" excursion, or the "residual" that it comes to rest at.
    free_vibration: seconds for which the analysis goes on after the record.

    >>> Structure(demands={"pier": lambda: ops.nodeDisp(2, 1)}, gravity=9.81)
    """

    demands: Mapping[str, Callable[[], float]]
    gravity: float
    direction: int | Sequence[int | None] = 1
    time_step: float | None = None
    collapse: Mapping[str, float] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    properties: Mapping[str, float] = field(default_factory=dict)
    constraints: Command = ("Transformation",)
    system: tuple[str, ...] = ("BandGeneral",)
    tolerance: float = 1e-7
    statistics: Mapping[str, Statistic] = field(default_factory=dict)
    free_vibration: float = 0.0
    integrator: Command = ("Newmark", 0.5, 0.25)
    algorithm: Command = ("Newton",)
    test: Command | None = None

    def __post_init__(self) -> None:
        if not self.demands or not all(map(callable, self.demands.values())):
            raise ValueError(
                "Structure.demands must map each component to a function, such as lambda: ops.nodeDisp(2, 1)"
            )
        if unknown := {*self.collapse, *self.units, *self.statistics} - set(self.demands):
            raise ValueError(
                f"Structure.collapse, units or statistics names {sorted(unknown)}, which are not among the "
                "demands"
            )
        if not self.gravity > 0 or not (self.time_step is None or self.time_step > 0):
            raise ValueError("Structure.gravity and time_step must be positive")
        if odd := set(self.statistics.values()) - set(options := get_args(Statistic.__value__)):
            raise ValueError(f"Structure.statistics takes {', '.join(options)}, not {sorted(odd)}")
        if not self.free_vibration >= 0 or (
            "residual" in self.statistics.values() and not self.free_vibration
        ):
            raise ValueError(
                "Structure.free_vibration must be a time in seconds, and a residual needs some: ten periods, "
                "say"
            )
        for name in ("constraints", "system", "integrator", "algorithm"):
            if isinstance(given := getattr(self, name), str):
                object.__setattr__(self, name, (given,))
        if self.test is not None and (isinstance(self.test, str) or len(self.test) < 3):
            raise ValueError(
                "Structure.test needs a name, a tolerance and iterations: ('EnergyIncr', 1e-8, 25)"
            )
        given = self._given_directions
        used = [dof for dof in given if dof is not None]
        whole = all(isinstance(dof, Real) and float(dof).is_integer() and float(dof) >= 1 for dof in used)
        if not (whole and 1 <= len(given) <= 3 and given[0] and given[-1] and len(set(used)) == len(used)):
            raise ValueError(
                f"Structure.direction must be a degree of freedom, or two or three different ones, not "
                f"{self.direction!r}. For an angle of incidence, set `angle` in the plan or under [motions]"
            )

    def excursion(self, name: str, response: float) -> float:
        """How much a response counts toward the peak of its demand. A residual has no peak."""
        match self.statistics.get(name):
            case "positive":
                return response
            case "negative":
                return -response
            case "residual":
                return -math.inf
        return abs(response)

    @property
    def _given_directions(self) -> Sequence[int | None]:
        return self.direction if isinstance(self.direction, Sequence) else [self.direction]

    @property
    def axes(self) -> dict[int, int]:
        """The degree of freedom of each axis that is shaken: 0 and 1 are horizontal, and 2 is upward."""
        return {axis: int(dof) for axis, dof in enumerate(self._given_directions) if dof is not None}

    @property
    def horizontal(self) -> list[int]:
        return [dof for axis, dof in self.axes.items() if axis < 2]
