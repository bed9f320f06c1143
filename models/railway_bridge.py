"""The 3 × 32 m simply supported high-speed railway bridge of Zhou et al. (2017), shaken longitudinally.

Demands, each the largest of its kind: `pier` curvature in 1/m; and in mm, the movement of the `fixed_bearing`
and the `sliding_bearing`, and of an abutment away from its fill (`abutment_active`) or into it
(`abutment_passive`). The properties hold this sample's four pier capacities. Each span is fixed at its left
end and slides at its right. Units are kN, m and tonnes.
"""

from itertools import pairwise

import openseespy.opensees as ops
from framing import CONCRETE_WEIGHT, GRAVITY, P_DELTA, RIGID, ROTATION, Frame, X, Y, curvature, slip

from bayesfrag import Structure
from bayesfrag.parts import Concrete, Section, Steel, moment_curvature, plastic_hinge_length

# From the paper.
SPANS, SPAN = 3, 32.0
PIER_HEIGHT, PIER_DEPTH, PIER_WIDTH = 15.0, 2.0, 6.0
FIXED_STIFFNESS, FIXED_YIELD, FIXED_HARDENING = 180e3, 0.0008, 0.5
BACKFILL_STIFFNESS, BACKFILL_PRESSURE = 20e3, 370.0  # per metre of wall; kPa
WALL_WIDTH, WALL_HEIGHT = 12.6, 3.05  # those of the girder
PILE_LATERAL = 7e3

# Left open by the paper.
DECK_AXIAL, DECK_BENDING = 34.5e6 * 8.7, 34.5e6 * 10.9  # the standard C50 box girder
BEARINGS_PER_END = 2
SLIDER_YIELD = 0.003
BARS, BAR_DIAMETER, COVER = 150, 0.025, 0.05  # 0.66% of the section
HOOP_RATIO, HOOP_DIAMETER, HOOP_STRENGTH = 0.003, 0.012, 300e3
CONCRETE_LIMIT_STRAIN = 0.004  # marks extensive damage
PIER_TOP_WEIGHT, PILE_CAP_WEIGHT, ABUTMENT_WEIGHT = 600.0, 3000.0, 3000.0
FOUNDATION_STIFFNESS = 1.0e6  # the one spring of the paper; the pile cap does not rock
ABUTMENT_PILES, PILE_STRENGTH = 12, 180.0
POUNDING_STIFFNESS = 2e6
DAMPING = 0.05
COLLAPSE = {"pier": 0.2, "sliding_bearing": 800.0}  # far beyond complete damage


def build(
    steel_strength: float = 370.0,
    concrete_strength: float = 40.0,
    deck_weight: float = 390.0,
    gap: float = 100.0,
    friction: float = 0.04,
    time_step: float = 0.005,
) -> Structure:
    """The five uncertain parameters are in the paper's units: MPa, MPa, kN/m, mm and none."""
    frame = Frame()
    concrete = Concrete.unconfined(1000 * concrete_strength)
    core = concrete.confined(HOOP_RATIO, HOOP_STRENGTH, effectiveness=0.6)
    section = Section(
        PIER_DEPTH,
        PIER_WIDTH,
        COVER,
        BARS,
        BAR_DIAMETER,
        HOOP_DIAMETER,
        concrete,
        core,
        Steel(1000 * steel_strength),
    )
    pier_weight = CONCRETE_WEIGHT * section.area * PIER_HEIGHT
    limits = moment_curvature(
        section, deck_weight * SPAN + PIER_TOP_WEIGHT + pier_weight, concrete_strain=CONCRETE_LIMIT_STRAIN
    )

    abutments = [_abutment(frame, 0.0, backfill_side=-1), _abutment(frame, SPANS * SPAN, backfill_side=1)]
    piers = [_pier(frame, SPAN * index, section, limits.stiffness) for index in range(1, SPANS)]
    seats = [abutments[0], *(top for _, top in piers), abutments[1]]

    fixed_stiffness, slip_force = BEARINGS_PER_END * FIXED_STIFFNESS, friction * deck_weight * SPAN / 2
    fixed_bearing = frame.material("Steel01", fixed_stiffness * FIXED_YIELD, fixed_stiffness, FIXED_HARDENING)
    sliding_bearing = frame.material("Steel01", slip_force, slip_force / SLIDER_YIELD, 0.001)
    pounding = frame.material("ElasticPPGap", POUNDING_STIFFNESS, -1e12, -gap / 1000)
    fixed, sliding, neighbour = [], [], abutments[0]
    for index, (left, right) in enumerate(pairwise(seats)):
        shares = (1 / 8, 1 / 4, 1 / 4, 1 / 4, 1 / 8)
        deck = [
            frame.node(SPAN * (index + i / 4), PIER_HEIGHT, share * deck_weight * SPAN)
            for i, share in enumerate(shares)
        ]
        for first, second in pairwise(deck):
            frame.beam(first, second, DECK_AXIAL, DECK_BENDING)
        frame.spring(left, deck[0], {X: fixed_bearing, Y: frame.elastic(RIGID)})
        frame.spring(right, deck[-1], {X: sliding_bearing, Y: frame.elastic(RIGID)})
        frame.spring(neighbour, deck[0], {X: pounding})
        fixed.append((left, deck[0]))
        sliding.append((right, deck[-1]))
        neighbour = deck[-1]
    frame.spring(neighbour, abutments[1], {X: pounding})

    frame.apply_gravity()
    period = frame.damp(DAMPING, 0.1)

    def into_fill() -> list[float]:
        return [1000 * side * ops.nodeDisp(node, X) for side, node in zip((-1, 1), abutments, strict=True)]

    return Structure(
        demands={
            "pier": lambda: max(curvature(element, 1) for element, _ in piers),
            "fixed_bearing": lambda: 1000 * max(slip(*bearing) for bearing in fixed),
            "sliding_bearing": lambda: 1000 * max(slip(*bearing) for bearing in sliding),
            "abutment_active": lambda: min(into_fill()),
            "abutment_passive": lambda: max(into_fill()),
        },
        gravity=GRAVITY,
        time_step=time_step,
        collapse=COLLAPSE,
        units={
            "pier": "1/m",
            "fixed_bearing": "mm",
            "sliding_bearing": "mm",
            "abutment_active": "mm",
            "abutment_passive": "mm",
        },
        statistics={"abutment_active": "negative", "abutment_passive": "positive"},
        properties={
            "period": period,
            "pier_slight": limits.first_yield,
            "pier_moderate": limits.equivalent_yield,
            "pier_extensive": limits.concrete_limit,
            "pier_complete": limits.ultimate,
        },
    )


def _abutment(frame: Frame, x: float, backfill_side: int) -> int:
    """Piles resist both ways; the backfill only when pushed. Both are trilinear."""
    node = frame.node(x, PIER_HEIGHT, ABUTMENT_WEIGHT)
    ground = frame.ground(node)
    strength, stiffness = ABUTMENT_PILES * PILE_STRENGTH, ABUTMENT_PILES * PILE_LATERAL
    # The paper's pile stiffness is the secant at full strength; 70% of it is reached at 30% of the way.
    reach = strength / stiffness
    piles = frame.material(
        "MultiLinear", 0.3 * reach, 0.7 * strength, reach, strength, 100 * reach, 1.5 * strength
    )
    frame.spring(ground, node, {X: piles, Y: frame.elastic(RIGID), ROTATION: frame.elastic(RIGID)})

    # Two compression-only springs in parallel: one yields at 1% of the wall height, the other at 6%.
    strength, stiffness = BACKFILL_PRESSURE * WALL_WIDTH * WALL_HEIGHT, BACKFILL_STIFFNESS * WALL_WIDTH
    first, second = 0.01 * WALL_HEIGHT, 0.06 * WALL_HEIGHT
    late_stiffness = (strength - stiffness * first) / (second - first)
    for part, reach in ((stiffness - late_stiffness, first), (late_stiffness, second)):
        backfill = frame.material("ElasticPPGap", part, backfill_side * part * reach, backfill_side * 1e-9)
        frame.spring(ground, node, {X: backfill})
    return node


def _pier(frame: Frame, x: float, section: Section, cracked_stiffness: float) -> tuple[int, int]:
    """A fibre hinge under a cracked elastic shaft; return the hinge's element and the top node."""
    concrete, core, steel = section.concrete, section.core, section.steel
    materials = {
        name: frame.material("Concrete04", -each.strength, -each.peak_strain, -crushed, each.modulus)
        # The core is left to soften: its crushing is a limit state, not the end of the analysis.
        for name, each, crushed in (("cover", concrete, concrete.ultimate_strain), ("core", core, 1.0))
    }
    materials["steel"] = frame.material(
        "Steel02", steel.strength, steel.modulus, steel.hardening, 18, 0.925, 0.15
    )
    ops.section("Fiber", fibres := frame.tag())
    for name, (heights, areas) in section.fibres(30).items():
        for height, area in zip(heights, areas, strict=True):
            ops.fiber(float(height), 0.0, float(area), materials[name])

    half_weight = CONCRETE_WEIGHT * section.area * PIER_HEIGHT / 4
    base = frame.node(x, 0, PILE_CAP_WEIGHT + half_weight)
    middle = frame.node(x, PIER_HEIGHT / 2, 2 * half_weight)
    top = frame.node(x, PIER_HEIGHT, PIER_TOP_WEIGHT + half_weight)
    springs = {X: FOUNDATION_STIFFNESS, Y: RIGID, ROTATION: 100 * RIGID}
    frame.spring(frame.ground(base), base, {direction: frame.elastic(k) for direction, k in springs.items()})
    axial = concrete.modulus * section.area
    shaft = frame.elastic_section(axial, cracked_stiffness)
    length = plastic_hinge_length(PIER_HEIGHT, BAR_DIAMETER, steel.strength)
    hinge = frame.inelastic_beam(base, middle, "HingeRadau", fibres, length, shaft, 0.1, shaft)
    frame.beam(middle, top, axial, cracked_stiffness, P_DELTA)
    return hinge, top
