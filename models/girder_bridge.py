"""A three-span continuous girder bridge in three dimensions, shaken by both horizontal components.

It follows no paper: its proportions are usual for a concrete overpass. X runs along the bridge, Y across it
and Z upward. Each bent has two fibre columns under a stiff cap, and carries the deck on rubber pads between
shear keys. The deck ends on seat abutments, behind a gap. Units are kN, m and tonnes.

Demands, each the largest of its kind: `column` curvature over first yield; and in mm, the movement of the
bents' pads and the abutments' bearings along and across the bridge, and of the abutments themselves away
from the fill (active), into it (passive) and across.
"""

import math
from dataclasses import dataclass
from itertools import accumulate, pairwise

import openseespy.opensees as ops
from framing import CONCRETE_WEIGHT, GRAVITY, RIGID, Frame

from bayesfrag import Structure
from bayesfrag.parts import Concrete, Section, Steel, moment_curvature, plastic_hinge_length

X, Y, Z, ROLL, PITCH, YAW = range(1, 7)
ALONG, ACROSS, UPRIGHT = 1, 2, 3  # geometric transformations, by the way that a member runs

SPANS, DECK_WIDTH, DECK_WEIGHT = (24.0, 30.0, 24.0), 12.0, 150.0  # kN/m
MODULUS = 30e6
DECK = (5.5, 0.35, 1.6, 62.0)  # area, torsion constant, and second moments for vertical and lateral bending
COLUMN_HEIGHT, COLUMN_SPACING, CAP_DEPTH, CAP_WEIGHT, FOOTING_WEIGHT = 7.0, 7.0, 1.4, 650.0, 450.0
COLUMN = Section.circular(
    diameter=1.2,
    cover=0.05,
    bars=24,
    bar_diameter=0.028,
    hoop_diameter=0.014,
    hoop_spacing=0.1,
    hoop_strength=400e3,
    concrete=Concrete.unconfined(30e3),
    steel=Steel(420e3),
)
FOOTING = {X: 1.5e5, Y: 1.5e5, Z: 1.6e6, ROLL: 2.1e6, PITCH: 2.1e6, YAW: 1e6}  # nine piles
BEARING_SPACING = 7.0  # two bearings stand for the row
PAD_STIFFNESS, PAD_FRICTION, PAD_VERTICAL = 13.5e3, 0.4, 3e6
SEAT_STIFFNESS = 6e3
KEY_GAP, KEY_STIFFNESS, KEY_STRENGTH = 0.025, 2e5, 0.75  # the strength is a share of the reaction
POUNDING_STIFFNESS = 5e5
ABUTMENT_WEIGHT, ABUTMENT_PILES, PILE_STIFFNESS, PILE_STRENGTH = 1500.0, 14, 7e3, 180.0
WALL_HEIGHT, BACKFILL_STIFFNESS, BACKFILL_PRESSURE = 1.7, 14.35e3, 239.0  # m; per metre of wall; kPa
DAMPING, SOIL_DAMPING = 0.05, 0.15  # the second is what an abutment radiates into the ground
COLLAPSE = {"column": 40.0, "seat_along": 600.0}  # the core is long crushed; the deck leaves its seat


def build(gap: float = 50.0, shear_keys: bool = True, time_step: float = 0.005) -> Structure:
    """`gap` is that of the expansion joints, in mm."""
    frame = _SpaceFrame()
    supports = [0.0, *accumulate(SPANS)]
    stations = [a + (b - a) * part / 3 for a, b in pairwise(supports) for part in range(3)] + supports[-1:]
    edges = [0.0, *((a + b) / 2 for a, b in pairwise(stations)), supports[-1]]
    level = COLUMN_HEIGHT + CAP_DEPTH
    deck = [
        frame.point(x, 0, level, DECK_WEIGHT * (b - a), width=DECK_WIDTH)
        for x, (a, b) in zip(stations, pairwise(edges), strict=True)
    ]
    for first, second in pairwise(deck):
        frame.member(first, second, ALONG, *DECK)

    columns, pads, seats, abutments = [], [], [], []
    for index, x in enumerate(supports):
        reaction = DECK_WEIGHT * sum(SPANS[max(index - 1, 0) : index + 1]) / 2
        if x in (supports[0], supports[-1]):
            outward = 1 if index else -1
            support = _abutment(frame, x, level, outward)
            abutments.append((support, outward))
            seats += _bearings(
                frame, support, deck[3 * index], reaction, SEAT_STIFFNESS, outward * gap / 1000
            )
        else:
            support, own = _bent(frame, x, reaction)
            columns += own
            pads += _bearings(frame, support, deck[3 * index], reaction, PAD_STIFFNESS)
        for side in (-1, 1) if shear_keys else ():
            key = frame.material(
                "ElasticPPGap", KEY_STIFFNESS, side * KEY_STRENGTH * reaction, side * KEY_GAP, 0.0, "damage"
            )
            frame.spring(support, deck[3 * index], {Y: key})

    frame.apply_gravity()
    period = frame.damp(DAMPING, 0.2)

    def largest_slip(bearings: list[tuple[int, int]], direction: int) -> float:
        slips = (ops.nodeDisp(top, direction) - ops.nodeDisp(bottom, direction) for bottom, top in bearings)
        return 1000 * max(slips, key=abs)

    def into_fill() -> list[float]:
        return [1000 * outward * ops.nodeDisp(node, X) for node, outward in abutments]

    demands = {
        "column": lambda: max(column.ductility() for column in columns),
        "pad_along": lambda: largest_slip(pads, X),
        "pad_across": lambda: largest_slip(pads, Y),
        "seat_along": lambda: largest_slip(seats, X),
        "seat_across": lambda: largest_slip(seats, Y),
        "abutment_active": lambda: min(into_fill()),
        "abutment_passive": lambda: max(into_fill()),
        "abutment_across": lambda: 1000 * max((ops.nodeDisp(node, Y) for node, _ in abutments), key=abs),
    }
    return Structure(
        demands,
        gravity=GRAVITY,
        direction=(X, Y),
        time_step=time_step,
        collapse=COLLAPSE,
        units=dict.fromkeys(demands, "mm") | {"column": "ductility"},
        properties={"period": period},
        statistics={"abutment_active": "negative", "abutment_passive": "positive"},
        system=("ProfileSPD",),
        tolerance=1e-6,
    )


class _SpaceFrame(Frame):
    def start(self) -> None:
        ops.model("basic", "-ndm", 3, "-ndf", 6)
        ops.geomTransf("Linear", ALONG, 0.0, 0.0, 1.0)
        ops.geomTransf("Linear", ACROSS, 0.0, 0.0, 1.0)
        ops.geomTransf("PDelta", UPRIGHT, 1.0, 0.0, 0.0)

    def point(self, x: float, y: float, z: float, weight: float = 0.0, width: float = 0.0) -> int:
        """A node. Its weight is spread over `width` across the bridge, which gives it rotary inertia."""
        ops.node(tag := self.tag(), float(x), float(y), float(z))
        if weight:
            mass = weight / GRAVITY
            ops.mass(tag, mass, mass, mass, mass * width**2 / 12, 0.0, mass * width**2 / 12)
            self.loads[tag] = (0.0, 0.0, -weight, 0.0, 0.0, 0.0)
        return tag

    def ground(self, node: int) -> int:
        ops.fix(tag := self.point(*ops.nodeCoord(node)), *[1] * 6)
        return tag

    def member(
        self, first: int, second: int, way: int, area: float, torsion: float, *inertias: float
    ) -> None:
        shear_modulus = MODULUS / 2.4
        ops.element(
            "elasticBeamColumn",
            self.tag(),
            first,
            second,
            area,
            MODULUS,
            shear_modulus,
            torsion,
            *inertias,
            way,
        )

    def arm(self, first: int, second: int, way: int = ACROSS) -> None:
        """A member far stiffer than what it joins."""
        self.member(first, second, way, 30.0, 30.0, 30.0, 30.0)


@dataclass(frozen=True)
class _Column:
    element: int
    first_yield: float

    def ductility(self) -> float:
        """Sections 1 and 6 are the hinges. Each bends about two axes."""
        bends = (ops.sectionDeformation(self.element, end)[1:3] for end in (1, 6))
        return max(math.hypot(*bend) for bend in bends) / self.first_yield


def _bent(frame: _SpaceFrame, x: float, reaction: float) -> tuple[int, list[_Column]]:
    """Returns the top of the cap, and the columns."""
    half_weight = COLUMN.area * COLUMN_HEIGHT * CONCRETE_WEIGHT / 2
    curve = moment_curvature(COLUMN, (reaction + CAP_WEIGHT) / 2 + 2 * half_weight)
    torsion = 0.2 * COLUMN.concrete.modulus / 2.4 * math.pi * COLUMN.depth**4 / 32  # cracked
    fibres, shaft = _fibre_section(frame, torsion), frame.tag()
    ops.section(
        "Elastic", shaft, 1.0, COLUMN.concrete.modulus * COLUMN.area, *[curve.stiffness] * 2, 1.0, torsion
    )
    length = plastic_hinge_length(COLUMN_HEIGHT, COLUMN.bar_diameter, COLUMN.steel.strength)
    ops.beamIntegration("HingeRadau", hinges := frame.tag(), fibres, length, fibres, length, shaft)

    cap = frame.point(x, 0, COLUMN_HEIGHT, CAP_WEIGHT, width=DECK_WIDTH)
    top, columns = frame.point(x, 0, COLUMN_HEIGHT + CAP_DEPTH), []
    frame.arm(cap, top, UPRIGHT)
    for y in (-COLUMN_SPACING / 2, COLUMN_SPACING / 2):
        base, head = (
            frame.point(x, y, 0, FOOTING_WEIGHT + half_weight),
            frame.point(x, y, COLUMN_HEIGHT, half_weight),
        )
        frame.spring(frame.ground(base), base, {way: frame.elastic(k) for way, k in FOOTING.items()})
        ops.element("forceBeamColumn", element := frame.tag(), base, head, UPRIGHT, hinges)
        frame.arm(cap, head)
        columns.append(_Column(element, curve.first_yield))
    return top, columns


def _fibre_section(frame: _SpaceFrame, torsion: float) -> int:
    cover, core, steel = COLUMN.concrete, COLUMN.core, COLUMN.steel
    # Concrete01 keeps some strength after crushing, which is a limit state and not the end of the analysis.
    inside = frame.material(
        "Concrete01",
        -core.strength,
        -2 * core.strength / core.modulus,
        -0.8 * core.strength,
        -core.ultimate_strain,
    )
    outside = frame.material("Concrete01", -cover.strength, -cover.peak_strain, 0.0, -0.01)
    bars = frame.material("Steel02", steel.strength, steel.modulus, steel.hardening, 18, 0.925, 0.15)
    ops.section("Fiber", tag := frame.tag(), "-GJ", torsion)
    ops.patch("circ", inside, 12, 4, 0.0, 0.0, 0.0, COLUMN.core_radius, 0.0, 360.0)
    ops.patch("circ", outside, 12, 1, 0.0, 0.0, COLUMN.core_radius, COLUMN.depth / 2, 0.0, 360.0)
    radius = COLUMN.core_radius - (COLUMN.hoop_diameter + COLUMN.bar_diameter) / 2
    area, last = math.pi * COLUMN.bar_diameter**2 / 4, 360 * (1 - 1 / COLUMN.bars)
    ops.layer("circ", bars, COLUMN.bars, area, 0.0, 0.0, radius, 0.0, last)
    return tag


def _bearings(
    frame: _SpaceFrame, support: int, deck: int, reaction: float, stiffness: float, gap: float = 0.0
) -> list[tuple[int, int]]:
    """Two rubber bearings that slide, each with a joint that closes after `gap`, if that is given."""
    x, _, z = ops.nodeCoord(deck)
    rubber = frame.material("Steel01", PAD_FRICTION * reaction / 2, stiffness, 0.01)
    bearings = []
    for y in (-BEARING_SPACING / 2, BEARING_SPACING / 2):
        bottom, top = frame.point(x, y, z), frame.point(x, y, z)
        frame.arm(support, bottom)
        frame.arm(deck, top)
        frame.spring(bottom, top, {X: rubber, Y: rubber, Z: frame.elastic(PAD_VERTICAL)})
        if gap:
            frame.spring(
                bottom,
                top,
                {X: frame.material("ElasticPPGap", POUNDING_STIFFNESS, math.copysign(1e12, gap), gap)},
            )
        bearings.append((bottom, top))
    return bearings


def _abutment(frame: _SpaceFrame, x: float, z: float, outward: int) -> int:
    """Piles resist every way; the backfill only when pushed, and it stays where it was pushed to."""
    node = frame.point(x, 0, z, ABUTMENT_WEIGHT)
    ground, held = frame.ground(node), frame.elastic(RIGID)
    piles = frame.material("Steel01", ABUTMENT_PILES * PILE_STRENGTH, ABUTMENT_PILES * PILE_STIFFNESS, 0.05)
    frame.spring(ground, node, {X: piles, Y: piles, Z: held, ROLL: held, PITCH: held, YAW: held})
    critical = 2 * math.sqrt(ABUTMENT_PILES * PILE_STIFFNESS * ABUTMENT_WEIGHT / GRAVITY)
    dashpot = frame.material("Elastic", 0.0, SOIL_DAMPING * critical)
    frame.spring(ground, node, {X: dashpot, Y: dashpot})
    strength = BACKFILL_PRESSURE * DECK_WIDTH * WALL_HEIGHT
    fill = frame.material(
        "ElasticPPGap", BACKFILL_STIFFNESS * DECK_WIDTH, outward * strength, outward * 1e-9, 0.0, "damage"
    )
    frame.spring(ground, node, {X: fill})
    return node
