"""Lateral p-y springs for piles in sand, after API RP 2A. Units are kN, m and degrees."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayesfrag.errors import InputError


@dataclass(frozen=True)
class SandLayer:
    """`unit_weight` is effective (kN/m³): subtract that of water below the water table.

    `modulus` is the initial modulus of subgrade reaction (kN/m³). By default it follows API's values for
    submerged sand, from 5,400 at 25° to 45,000 at 40°.

    >>> SandLayer(thickness=20, unit_weight=9.7, friction_angle=30)
    """

    thickness: float
    unit_weight: float
    friction_angle: float
    modulus: float | None = None

    def __post_init__(self) -> None:
        if not (self.thickness > 0 and self.unit_weight > 0 and 20 <= self.friction_angle <= 45):
            raise InputError(
                "A sand layer needs a positive thickness and unit weight, and a friction angle of 20–45°."
            )


@dataclass(frozen=True)
class SandSpring:
    """p = capacity × tanh(stiffness × y / capacity), per metre of pile.

    >>> api_sand_spring(layers, depth=5, diameter=0.8).backbone(length=0.5)
    """

    capacity: float
    stiffness: float

    def resistance(self, displacement: ArrayLike) -> np.ndarray:
        return self.capacity * np.tanh(self.stiffness * np.asarray(displacement) / self.capacity)

    def backbone(self, length: float) -> list[float]:
        """Displacement, force, displacement, force, … for OpenSees' MultiLinear, over `length` of pile."""
        displacement = np.array([0.25, 0.55, 0.9, 1.35, 2.0, 3.2, 5000]) * self.capacity / self.stiffness
        return list(np.column_stack([displacement, length * self.resistance(displacement)]).ravel().tolist())


def api_sand_spring(
    layers: Sequence[SandLayer], depth: float, diameter: float, *, scour: float = 0.0
) -> SandSpring | None:
    """The spring for cyclic loading at `depth` below the original bed, or None if scour has bared it.

    Depth and overburden are measured from the scoured bed; the layers stay where they were.

    >>> api_sand_spring([SandLayer(20, 9.7, 30)], depth=5, diameter=0.8, scour=2)
    """
    bottoms = np.cumsum([layer.thickness for layer in layers])
    if scour < 0 or depth > bottoms[-1]:
        raise InputError(
            f"Scour must not be negative, and the depth must lie within the {bottoms[-1]:g} m of soil."
        )
    below_bed = depth - scour
    if below_bed <= 0:
        return None
    layer = layers[int(np.searchsorted(bottoms, depth))]
    thicknesses = np.diff(np.clip([0, *bottoms], scour, depth))
    overburden = float(thicknesses @ [each.unit_weight for each in layers])
    c1, c2, c3 = _coefficients(layer.friction_angle)
    ultimate = min(c1 * below_bed + c2 * diameter, c3 * diameter) * overburden
    modulus = layer.modulus or float(
        np.interp(layer.friction_angle, [25, 30, 35, 40], [5400, 11000, 22000, 45000])
    )
    return SandSpring(0.9 * ultimate, modulus * below_bed)


def _coefficients(friction_angle: float) -> tuple[float, float, float]:
    """C1, C2 and C3 from Reese's wedge and flow mechanisms, which API's chart plots."""
    phi = np.radians(friction_angle)
    alpha, beta = phi / 2, np.pi / 4 + phi / 2
    at_rest, active, tan_beta = 0.4, np.tan(np.pi / 4 - phi / 2) ** 2, np.tan(beta)
    wedge = np.tan(phi) * np.sin(beta) / (np.cos(alpha) * np.tan(beta - phi)) + tan_beta * (
        np.tan(phi) * np.sin(beta) - np.tan(alpha)
    )
    c1 = tan_beta**2 * np.tan(alpha) / np.tan(beta - phi) + at_rest * wedge
    c2 = tan_beta / np.tan(beta - phi) - active
    c3 = active * (tan_beta**8 - 1) + at_rest * np.tan(phi) * tan_beta**4
    return float(c1), float(c2), float(c3)
