"""One piece of work as it travels to a worker, and its outcome as it travels back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bayesfrag.simulation.model_files import ModelFiles

type Parameters = Mapping[str, float | int | str | bool]


@dataclass(frozen=True)
class Shaking:
    """`ground` holds the unscaled motion in g, as 8-byte floats: along one axis, across it, and upward.

    The time step is divided by `refinement`. A `traced` run also returns its histories and its files.
    With `second_handler`, the model's constraints are imposed by another method, as a check.
    """

    ground: tuple[bytes, ...]
    dt: float
    scale: float
    refinement: int = 1
    traced: bool = False
    second_handler: bool = False


@dataclass(frozen=True)
class Inspection:
    """Build the model and describe it."""


@dataclass(frozen=True)
class Vibration:
    """Find its weight, modes and damping."""


@dataclass(frozen=True)
class Push:
    """Push it along a degree of freedom, as far as `reach`."""

    dof: int
    reach: float


@dataclass(frozen=True)
class Job:
    model: ModelFiles
    parameters: Parameters
    task: Shaking | Inspection | Vibration | Push
    time_limit: float


@dataclass(frozen=True)
class Outcome:
    """`status` is ok, collapsed, nonconverged or failed; `message` gives the reason unless it is ok.

    `still` names the demands that never changed, and `findings` holds what else the task asked for.
    `outside` has the hash of each file that the model read from outside its folder. The versions are the
    worker's.
    """

    status: str
    message: str = ""
    demands: dict[str, float] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    properties: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    still: list[str] = field(default_factory=list)
    seconds: float = 0.0
    findings: dict[str, Any] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    outside: dict[str, str] = field(default_factory=dict)
    analysis_version: int = 0
    opensees: str = ""
