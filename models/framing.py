"""Shorthand that the bridge models share: frames in kN, m and tonnes."""

import math
from itertools import count

import openseespy.opensees as ops

GRAVITY = 9.80665
X, Y, ROTATION = 1, 2, 3
LINEAR, P_DELTA = 1, 2  # geometric transformations
CONCRETE_WEIGHT = 25.0  # kN/m³
RIGID = 1e9  # kN/m or kN·m/rad: far stiffer than any member, without spoiling the conditioning


class Frame:
    """Starts a new OpenSees model in a plane, with y upward, and hands out its tags."""

    def __init__(self) -> None:
        ops.wipe()
        self.start()
        self.tag = count(1).__next__
        self.loads: dict[int, tuple[float, ...]] = {}

    def start(self) -> None:
        ops.model("basic", "-ndm", 2, "-ndf", 3)
        ops.geomTransf("Linear", LINEAR)
        ops.geomTransf("PDelta", P_DELTA)

    def node(self, x: float, y: float, weight: float = 0.0) -> int:
        ops.node(tag := self.tag(), float(x), float(y))
        if weight:
            ops.mass(tag, weight / GRAVITY, weight / GRAVITY, 0.0)
            self.loads[tag] = (0.0, -weight, 0.0)
        return tag

    def ground(self, node: int) -> int:
        """A fixed node at the same place."""
        ops.fix(tag := self.node(*ops.nodeCoord(node)), 1, 1, 1)
        return tag

    def material(self, kind: str, *arguments: float | str) -> int:
        ops.uniaxialMaterial(
            kind, tag := self.tag(), *(a if isinstance(a, str) else float(a) for a in arguments)
        )
        return tag

    def elastic(self, stiffness: float) -> int:
        return self.material("Elastic", stiffness)

    def spring(self, first: int, second: int, materials: dict[int, int]) -> int:
        """A zero-length element with a material in each given direction, and no viscous damping."""
        ops.element(
            "zeroLength", tag := self.tag(), first, second, "-mat", *materials.values(), "-dir", *materials
        )
        return tag

    def beam(
        self, first: int, second: int, axial: float, bending: float, transformation: int = LINEAR
    ) -> int:
        """An elastic member with the stiffnesses EA and EI."""
        ops.element(
            "elasticBeamColumn", tag := self.tag(), first, second, axial, 1.0, bending, transformation
        )
        return tag

    def bilinear_section(self, axial: float, yield_moment: float, bending: float, hardening: float) -> int:
        flexure = self.material("Steel01", yield_moment, bending, hardening)
        ops.section("Aggregator", tag := self.tag(), self.elastic(axial), "P", flexure, "Mz")
        return tag

    def elastic_section(self, axial: float, bending: float) -> int:
        ops.section("Elastic", tag := self.tag(), 1.0, axial, bending)
        return tag

    def inelastic_beam(
        self, first: int, second: int, integration: str, *arguments: float, kind: str = "forceBeamColumn"
    ) -> int:
        """A member with P-Δ. `integration` and `arguments` are those of OpenSees' beamIntegration."""
        ops.beamIntegration(integration, tag := self.tag(), *arguments)
        ops.element(kind, tag, first, second, P_DELTA, tag)
        return tag

    def apply_gravity(self) -> None:
        ops.timeSeries("Linear", 1)
        ops.pattern("Plain", 1, 1)
        for node, load in self.loads.items():
            ops.load(node, *load)
        ops.constraints("Transformation")
        ops.numberer("RCM")
        ops.system("BandGeneral")
        ops.test("NormDispIncr", 1e-9, 50)
        ops.algorithm("Newton")
        ops.integrator("LoadControl", 0.1)
        ops.analysis("Static")
        if ops.analyze(10) != 0:
            raise RuntimeError("the model does not stand under gravity")
        ops.loadConst("-time", 0.0)

    def damp(self, ratio: float, short_period: float) -> float:
        """Set Rayleigh damping at the first period and at `short_period`, and return the first period."""
        first, second = math.sqrt(ops.eigen(1)[0]), 2 * math.pi / short_period
        # The committed stiffness keeps yielded members from carrying large damping forces.
        ops.rayleigh(2 * ratio * first * second / (first + second), 0.0, 0.0, 2 * ratio / (first + second))
        return 2 * math.pi / first


def curvature(element: int, section: int) -> float:
    return abs(ops.sectionDeformation(element, section, 2))


def slip(first: int, second: int) -> float:
    """The horizontal movement between two nodes."""
    return abs(ops.nodeDisp(second, X) - ops.nodeDisp(first, X))
