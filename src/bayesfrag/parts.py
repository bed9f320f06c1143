"""Parts for building bridge models, in kN, m and kPa. None of them needs OpenSeesPy."""

from bayesfrag.simulation.parts.ground import ground_acceleration
from bayesfrag.simulation.parts.sections import (
    Concrete,
    MomentCurvature,
    Section,
    Steel,
    moment_curvature,
    plastic_hinge_length,
)
from bayesfrag.simulation.parts.soil import SandLayer, SandSpring, api_sand_spring

__all__ = [
    "Concrete",
    "MomentCurvature",
    "SandLayer",
    "SandSpring",
    "Section",
    "Steel",
    "api_sand_spring",
    "ground_acceleration",
    "moment_curvature",
    "plastic_hinge_length",
]
