"""The ground's present motion, for a model's demand functions."""

from dataclasses import dataclass, field


@dataclass
class _Ground:
    acceleration: dict[int, float] = field(default_factory=dict)
    readings: int = 0


# Like OpenSees' model, there is one in a process. The analysis keeps it up to date.
GROUND = _Ground()


def ground_acceleration(dof: int) -> float:
    """In the model's units. Add it to `ops.nodeAccel(node, dof)`, which is relative, for the absolute.

    >>> demands = {"deck": lambda: ops.nodeAccel(2, 1) + ground_acceleration(1)}
    """
    GROUND.readings += 1
    return GROUND.acceleration.get(dof, 0.0)
