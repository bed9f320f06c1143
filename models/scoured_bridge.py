"""The 3 × 30 m pile-supported bridge of Liang, Liu and Li (2017), scoured and shaken transversely.

Demands: the largest curvature of any `pile` and of the `column`, each over its first-yield curvature.
The bridge is symmetric, so the model is one pier with half the deck and one abutment's sliding bearings.
Each pile member stands for the piles behind one another. Units are kN, m and tonnes.
"""

from itertools import pairwise

import numpy as np
import openseespy.opensees as ops
from framing import CONCRETE_WEIGHT, GRAVITY, P_DELTA, RIGID, ROTATION, Frame, X, Y, curvature

from bayesfrag import Structure
from bayesfrag.parts import (
    Concrete,
    MomentCurvature,
    SandLayer,
    SandSpring,
    Section,
    Steel,
    api_sand_spring,
    moment_curvature,
    plastic_hinge_length,
)

# Left open by the paper.
CONCRETE, STEEL, HOOP_STRENGTH = (
    Concrete.unconfined(24e3),
    Steel(335e3),
    235e3,
)  # C30 as cylinders; grades II and I
DECK_WEIGHT = 120.0  # kN/m: four T girders with surfacing and barriers
PILES_PER_ROW = 2  # 3 × 2 piles are what fits the cap at the given spacing
WATER = 9.81  # the paper's unit weights are taken as saturated, and the bed as submerged
SLIDER_FRICTION, SLIDER_YIELD = 0.02, 0.003
DAMPING = 0.05
INELASTIC_DEPTH = 10.0  # below this the piles stay elastic
COLLAPSE = {"pile": 100.0, "column": 100.0}  # far beyond complete damage

# From the paper.
SPAN, DECK_DEPTH, DECK_WIDTH = 30.0, 2.0, 8.0
CAP_BEAM_DEPTH, CAP_BEAM_VOLUME = 1.5, 1.5 * 1.5 * 8.0
COLUMN_HEIGHT = 7.0
PILE_CAP_DEPTH, PILE_CAP_WIDTH, PILE_CAP_VOLUME = 2.0, 8.0, 8.0 * 4.0 * 2.0
PILE_LENGTH, PILE_ROWS = 20.0, (-2.5, 0.0, 2.5)
COLUMN, PILE = (
    Section.circular(
        diameter=diameter,
        cover=cover,
        bars=bars,
        bar_diameter=bar,
        hoop_diameter=hoop,
        hoop_spacing=0.15,
        hoop_strength=HOOP_STRENGTH,
        concrete=CONCRETE,
        steel=STEEL,
    )
    for diameter, cover, bars, bar, hoop in ((2.0, 0.06, 40, 0.032, 0.010), (0.8, 0.04, 16, 0.025, 0.008))
)
CONCRETE_LIMIT_STRAIN = 0.002  # marks extensive damage
LAYERS = [
    SandLayer(thickness, weight - WATER, angle)
    for thickness, weight, angle in (
        (2, 17.5, 25),
        (4, 19.5, 30),
        (4, 18.5, 30),
        (6, 20.0, 30),
        (10, 20.5, 33),
    )
]

# A continuous beam of three equal spans puts 1.1 spans on each pier and 0.4 on each abutment.
PIER_SHARE, ABUTMENT_SHARE = 1.1 * SPAN * DECK_WEIGHT, 0.4 * SPAN * DECK_WEIGHT
COLUMN_WEIGHT = CONCRETE_WEIGHT * COLUMN.area * COLUMN_HEIGHT
COLUMN_LOAD = PIER_SHARE + CONCRETE_WEIGHT * CAP_BEAM_VOLUME + COLUMN_WEIGHT
PILE_LOAD = (COLUMN_LOAD + CONCRETE_WEIGHT * PILE_CAP_VOLUME) / (len(PILE_ROWS) * PILES_PER_ROW)


def build(
    scour: float = 0.0, pile_mesh: float = 0.5, time_step: float = 0.01, profile: bool = False
) -> Structure:
    """`scour` is in metres below the underside of the pile cap, where the original bed lies.

    With `profile`, the curvature at each depth of an outer pile is a demand too, such as "pile at 1.25 m".
    """
    if not 0 <= scour <= INELASTIC_DEPTH - 4:
        raise ValueError(f"scour must lie between 0 and {INELASTIC_DEPTH - 4:g} m")
    frame = Frame()
    column_curve = moment_curvature(COLUMN, COLUMN_LOAD, concrete_strain=CONCRETE_LIMIT_STRAIN)
    pile_curve = moment_curvature(PILE, PILE_LOAD, concrete_strain=CONCRETE_LIMIT_STRAIN)

    cap = _block(frame, PILE_CAP_DEPTH / 2, CONCRETE_WEIGHT * PILE_CAP_VOLUME, 0.0, PILE_CAP_WIDTH)
    base = frame.node(0, PILE_CAP_DEPTH, COLUMN_WEIGHT / 2)
    top = frame.node(0, PILE_CAP_DEPTH + COLUMN_HEIGHT, COLUMN_WEIGHT / 2)
    level = PILE_CAP_DEPTH + COLUMN_HEIGHT + CAP_BEAM_DEPTH
    cap_beam = _block(frame, level - CAP_BEAM_DEPTH / 2, CONCRETE_WEIGHT * CAP_BEAM_VOLUME, 0.0, DECK_WIDTH)
    # The abutment carries its share of the weight, but the pier must move nearly all of that mass.
    deck = _block(frame, level + DECK_DEPTH * 2 / 3, PIER_SHARE, ABUTMENT_SHARE, DECK_WIDTH)
    for first, second in ((cap, base), (top, cap_beam), (cap_beam, deck)):
        frame.beam(first, second, RIGID, RIGID, P_DELTA)
    slip_force = SLIDER_FRICTION * ABUTMENT_SHARE
    frame.spring(
        frame.ground(deck), deck, {X: frame.material("Steel01", slip_force, slip_force / SLIDER_YIELD, 0.001)}
    )

    axial = CONCRETE.modulus * COLUMN.area
    hinge = frame.bilinear_section(
        axial, column_curve.yield_moment, column_curve.stiffness, column_curve.hardening
    )
    length = plastic_hinge_length(
        ops.nodeCoord(deck, Y) - PILE_CAP_DEPTH, COLUMN.bar_diameter, STEEL.strength
    )
    shaft = frame.elastic_section(axial, column_curve.stiffness)
    column = frame.inelastic_beam(base, top, "HingeRadau", hinge, length, shaft, 0.1, shaft)
    piles = [_Pile(frame, cap, x, pile_curve, scour, pile_mesh) for x in PILE_ROWS]

    frame.apply_gravity()
    period = frame.damp(DAMPING, 0.2)
    outer = piles[0]
    along = {
        f"pile at {depth:g} m": lambda place=place: outer.curvature_at(place) / pile_curve.first_yield
        for place, depth in enumerate(outer.depths if profile else ())
    }
    return Structure(
        demands={
            **along,
            "pile": lambda: max(pile.curvature() for pile in piles) / pile_curve.first_yield,
            "column": lambda: curvature(column, 1) / column_curve.first_yield,
        },
        gravity=GRAVITY,
        time_step=time_step,
        collapse=COLLAPSE,
        units={"pile": "ductility", "column": "ductility"},
        properties={"period": period},
        system=("ProfileSPD",),
    )


def _block(frame: Frame, height: float, weight: float, weight_carried_elsewhere: float, width: float) -> int:
    """A node for a wide rigid body, with its rotary inertia."""
    node = frame.node(0, height, weight)
    mass = (weight + weight_carried_elsewhere) / GRAVITY
    ops.mass(node, mass, weight / GRAVITY, mass * width**2 / 12)
    return node


class _Pile:
    """One row of piles on p-y springs, with the paper's bilinear moment–curvature relation.

    The moment peaks sharply under the cap, where curvature would grow as the mesh shrinks. So the head
    yields in a hinge of Priestley's length; lower down, yielding spreads through the elements.
    """

    def __init__(
        self, frame: Frame, cap: int, x: float, curve: MomentCurvature, scour: float, mesh: float
    ) -> None:
        axial, self.bending = PILES_PER_ROW * CONCRETE.modulus * PILE.area, PILES_PER_ROW * curve.stiffness
        strength = PILES_PER_ROW * curve.yield_moment
        # The point of contraflexure lies about 2.5 diameters below the bed.
        self.hinge_length = plastic_hinge_length(scour + 2.5 * PILE.depth, PILE.bar_diameter, STEEL.strength)
        depths = np.concatenate(
            [
                np.linspace(0, INELASTIC_DEPTH, round(INELASTIC_DEPTH / mesh), endpoint=False),
                np.linspace(
                    INELASTIC_DEPTH, PILE_LENGTH, round((PILE_LENGTH - INELASTIC_DEPTH) / (4 * mesh)) + 1
                ),
            ]
        )
        edges = [0.0, *(depths[1:] + depths[:-1]) / 2, PILE_LENGTH]
        nodes = []
        for depth, (upper, lower) in zip(depths, pairwise(edges), strict=True):
            nodes.append(
                node := frame.node(x, -depth, PILES_PER_ROW * CONCRETE_WEIGHT * PILE.area * (lower - upper))
            )
            upper = max(upper, scour)
            if lower > upper:
                frame.spring(
                    frame.ground(node),
                    node,
                    {X: _takeda(frame, _backbone(upper, lower, scour))},
                )
        ops.fix(nodes[-1], 0, 1, 0)

        self.socket, self.head = frame.node(x, 0), nodes[0]
        frame.beam(cap, self.socket, RIGID, RIGID)
        # Nearly rigid until it yields; then it adds the plastic curvature times the hinge length.
        self.stiffness = 100 * self.bending / self.hinge_length
        plastic = self.bending * curve.hardening / (1 - curve.hardening) / self.hinge_length
        hinge = frame.material("Steel01", strength, self.stiffness, plastic / (plastic + self.stiffness))
        self.hinge = frame.spring(
            self.socket, self.head, {X: frame.elastic(RIGID), Y: frame.elastic(RIGID), ROTATION: hinge}
        )

        section = frame.bilinear_section(axial, strength, self.bending, curve.hardening)
        # The elements within the head's hinge stay elastic, or its yielding would count twice.
        inelastic = [
            node
            for node, depth in zip(nodes, depths, strict=True)
            if 1 - 1e-9 < depth < INELASTIC_DEPTH + 1e-9
        ]
        self.inelastic_nodes, self.element_length = inelastic, depths[1]
        # Of the head, and of the middle of each element that can yield.
        self.depths = [0.0, *(-ops.nodeCoord(node, Y) + depths[1] / 2 for node in inelastic[:-1])]
        for first, second in pairwise(nodes):
            if first in inelastic and second in inelastic:
                frame.inelastic_beam(first, second, "Legendre", section, 2, kind="dispBeamColumn")
            else:
                frame.beam(first, second, axial, self.bending, P_DELTA)

    def curvature(self) -> float:
        turns = [ops.nodeDisp(node, ROTATION) for node in self.inelastic_nodes]
        return max(self.curvature_at(0), max(abs(b - a) for a, b in pairwise(turns)) / self.element_length)

    def curvature_at(self, place: int) -> float:
        """At one of `depths`: the head's, or the mean over an element, which its end rotations give."""
        if place:
            upper, lower = (
                ops.nodeDisp(node, ROTATION) for node in self.inelastic_nodes[place - 1 : place + 1]
            )
            return abs(lower - upper) / self.element_length
        moment = ops.eleForce(self.hinge, 6)
        plastic_rotation = (
            ops.nodeDisp(self.head, ROTATION) - ops.nodeDisp(self.socket, ROTATION) - moment / self.stiffness
        )
        return abs(moment / self.bending + plastic_rotation / self.hinge_length)


def _takeda(frame: Frame, backbone: list[float]) -> int:
    """The paper's Takeda loop: it unloads at its first slope, and reloads toward its last peak."""
    envelope = np.reshape(backbone, (-1, 2))[:, ::-1].ravel()  # force before displacement
    return frame.material("HystereticSM", "-posEnv", *envelope, "-negEnv", *-envelope)


def _backbone(upper: float, lower: float, scour: float) -> list[float]:
    """One spring for the soil between two depths, which may span a boundary between layers."""
    springs = [
        api_sand_spring(LAYERS, upper + (lower - upper) * part, PILE.depth, scour=scour)
        for part in (0.25, 0.75)
    ]
    capacity, stiffness = np.mean(
        [(spring.capacity, spring.stiffness) for spring in springs if spring], axis=0
    )
    return SandSpring(capacity, stiffness).backbone(PILES_PER_ROW * (lower - upper))
