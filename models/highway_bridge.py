"""The three-span continuous highway bridge of Wang, Wu and Jia (2013), shaken longitudinally.

Demands: `column`, the largest hinge rotation over the yield rotation, and `bearing`, the largest bearing
displacement in mm. Units are kN, m and tonnes. The columns of a bent move together, so one member with
their summed properties stands for them.
"""

from itertools import accumulate, pairwise

from framing import CONCRETE_WEIGHT, GRAVITY, RIGID, ROTATION, Frame, X, Y, curvature, slip

from bayesfrag import Structure
from bayesfrag.parts import Concrete, Section, Steel, moment_curvature

# From the paper.
COLUMN_HEIGHT = 6.9
YIELD_CURVATURE = 3.502e-3
HINGE_LENGTH = 0.3908
HINGE_HARDENING = 1e-4  # ideal; the trace of a slope keeps the section's flexibility finite
GIRDERS = 5
PILES_PER_COLUMN = 9

# Left open by the paper: values usual for precast I-girder bridges.
SPANS = (20.0, 25.0, 20.0)
DECK_WEIGHT = 130.0  # kN/m: a 12 m slab on five girders, with surfacing and barriers
DECK_AXIAL, DECK_BENDING = 30e6 * 4.4, 30e6 * 1.2
COLUMNS_PER_BENT = 3
# Nor does it give the section. These bars and this diameter are what its hinge length and its yield curvature
# imply: 0.08 × 3.45 m + 0.022 × 275 × 0.019 m = 0.391 m, and 2.25 × 0.001375 / 0.9 m = 0.0034 /m.
COLUMN = Section.circular(
    diameter=0.9,
    cover=0.05,
    bars=24,
    bar_diameter=0.019,
    hoop_diameter=0.012,
    hoop_spacing=0.1,
    hoop_strength=275e3,
    concrete=Concrete.unconfined(30e3),
    steel=Steel(275e3),
)
CAP_DEPTH, CAP_WEIGHT = 1.2, 500.0
PAD_STIFFNESS = 1000.0 * 0.45 * 0.6 / 0.05  # G A / t: 1 MPa, 450 × 600 mm, 50 mm of rubber
PAD_FRICTION, PAD_HARDENING = 0.4, 0.02
SLIDER_FRICTION, SLIDER_YIELD = 0.05, 0.003
FOOTING_WEIGHT = 400.0  # under each column
PILE_LATERAL, PILE_AXIAL, PILE_SPACING = 7e3, 175e3, 1.4  # piles stand 3 × 3
DAMPING = 0.05
COLLAPSE = {"column": 100.0, "bearing": 750.0}  # far beyond complete damage; the deck leaves its seat


def build(time_step: float = 0.005) -> Structure:
    frame = Frame()
    supports = [0.0, *accumulate(SPANS)]
    stations = [a + (b - a) * part / 4 for a, b in pairwise(supports) for part in range(4)] + supports[-1:]
    edges = [0.0, *((a + b) / 2 for a, b in pairwise(stations)), supports[-1]]
    level = COLUMN_HEIGHT + CAP_DEPTH
    deck = [
        frame.node(x, level, DECK_WEIGHT * (b - a))
        for x, (a, b) in zip(stations, pairwise(edges), strict=True)
    ]
    for first, second in pairwise(deck):
        frame.beam(first, second, DECK_AXIAL, DECK_BENDING)

    columns, bearings = [], []
    for index, x in enumerate(supports):
        reaction = DECK_WEIGHT * sum(SPANS[max(index - 1, 0) : index + 1]) / 2
        held = {Y: frame.elastic(RIGID)}
        if x in (supports[0], supports[-1]):
            seat = frame.ground(deck[4 * index])
            friction = SLIDER_FRICTION * reaction
            bearing = frame.material("Steel01", friction, friction / SLIDER_YIELD, 0.001)
        else:
            column, seat = _bent(frame, x, reaction)
            columns.append(column)
            # The paper joins girders, bearings and cap rigidly, so the deck holds the columns' tops.
            held[ROTATION] = frame.elastic(RIGID)
            # A smooth elastic-plastic loop, like the paper's Wen element.
            bearing = frame.material(
                "Steel02", PAD_FRICTION * reaction, GIRDERS * PAD_STIFFNESS, PAD_HARDENING, 15, 0.925, 0.15
            )
        frame.spring(seat, deck[4 * index], {X: bearing} | held)
        bearings.append((seat, deck[4 * index]))

    frame.apply_gravity()
    period = frame.damp(DAMPING, 0.2)
    return Structure(
        demands={
            # Sections 1 and 6 are the hinges. Their length cancels from the ratio of rotations.
            "column": lambda: (
                max(curvature(column, end) for column in columns for end in (1, 6)) / YIELD_CURVATURE
            ),
            "bearing": lambda: 1000 * max(slip(*bearing) for bearing in bearings),
        },
        gravity=GRAVITY,
        time_step=time_step,
        collapse=COLLAPSE,
        units={"column": "ductility", "bearing": "mm"},
        properties={"period": period},
    )


def _bent(frame: Frame, x: float, reaction: float) -> tuple[int, int]:
    """Build a bent on its foundation springs; return its column element and the bearings' seat."""
    half_weight = COLUMNS_PER_BENT * COLUMN.area * COLUMN_HEIGHT * CONCRETE_WEIGHT / 2
    base = frame.node(x, 0, COLUMNS_PER_BENT * FOOTING_WEIGHT + half_weight)
    top = frame.node(x, COLUMN_HEIGHT, half_weight)
    seat = frame.node(x, COLUMN_HEIGHT + CAP_DEPTH, CAP_WEIGHT)
    piles = COLUMNS_PER_BENT * PILES_PER_COLUMN
    springs = {
        X: piles * PILE_LATERAL,
        Y: piles * PILE_AXIAL,
        ROTATION: 2 / 3 * piles * PILE_AXIAL * PILE_SPACING**2,
    }
    frame.spring(frame.ground(base), base, {direction: frame.elastic(k) for direction, k in springs.items()})

    load = (reaction + CAP_WEIGHT + 2 * half_weight) / COLUMNS_PER_BENT
    strength = COLUMNS_PER_BENT * moment_curvature(COLUMN, load).yield_moment
    axial, bending = COLUMNS_PER_BENT * COLUMN.concrete.modulus * COLUMN.area, strength / YIELD_CURVATURE
    hinge = frame.bilinear_section(axial, strength, bending, HINGE_HARDENING)
    column = frame.inelastic_beam(
        base,
        top,
        "HingeRadau",
        hinge,
        HINGE_LENGTH,
        hinge,
        HINGE_LENGTH,
        frame.elastic_section(axial, bending),
    )
    frame.beam(top, seat, RIGID, RIGID)
    return column, seat
