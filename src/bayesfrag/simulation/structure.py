"""What a model file hands back: the whole protocol between a model and a campaign."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Structure:
    """Returned by a model file's `build(**parameters)`, once the model stands under gravity.

    demands: for each component, a function that returns its present response. The demand is the
        largest magnitude it reaches.
    gravity: the acceleration of gravity in the model's units: 9.81 for metres, 386.1 for inches.
    direction: the degree of freedom along which the ground moves.
    time_step: of the analysis, in seconds. By default, the record's.
    collapse: demands at which the run stops and counts as a collapse.
    units: of the demands, for labels.
    properties: numbers to store with the run, such as this sample's capacities or period.
    constraints, system: arguments of the OpenSees commands of those names.
    tolerance: on the norm of the displacement increment, in the model's units.
    """

    demands: Mapping[str, Callable[[], float]]
    gravity: float
    direction: int = 1
    time_step: float | None = None
    collapse: Mapping[str, float] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    properties: Mapping[str, float] = field(default_factory=dict)
    constraints: tuple[str | float, ...] = ("Transformation",)
    system: tuple[str, ...] = ("BandGeneral",)
    tolerance: float = 1e-7

    def __post_init__(self) -> None:
        if not self.demands or not all(map(callable, self.demands.values())):
            raise ValueError(
                "Structure.demands must map each component to a function, such as lambda: ops.nodeDisp(2, 1)"
            )
        if unknown := (set(self.collapse) | set(self.units)) - set(self.demands):
            raise ValueError(
                f"Structure.collapse or units names {sorted(unknown)}, which are not among the demands"
            )
        if not self.gravity > 0 or not (self.time_step is None or self.time_step > 0):
            raise ValueError("Structure.gravity and time_step must be positive")
