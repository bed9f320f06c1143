"""A mass on springs along two horizontal axes, turned by `heading`, and one vertical."""

import math

import openseespy.opensees as ops

from bayesfrag import Structure

G = 9.80665
PERIODS = (0.5, 1.1, 0.25)


def build(components=2, heading=0.0, strength=1e9, rest=0.0, stiff=False):
    cos, sin = math.cos(math.radians(heading)), math.sin(math.radians(heading))
    ops.model("basic", "-ndm", 3, "-ndf", 3)
    ops.node(1, 0.0, 0.0, 0.0)
    ops.node(2, 0.0, 0.0, 0.0, "-mass", 1.0, 1.0, 1.0)
    ops.fix(1, 1, 1, 1)
    for axis, period in enumerate(PERIODS, 1):
        frequency = 2 * math.pi / period * (2 if stiff else 1)
        ops.uniaxialMaterial("ElasticPP", axis, frequency**2, strength / frequency**2)
        ops.uniaxialMaterial("Viscous", 10 + axis, 2 * 0.05 * frequency, 1.0)
    for tag, first in ((1, 1), (2, 11)):
        orientation = ("-orient", cos, sin, 0.0, -sin, cos, 0.0)
        ops.element(
            "zeroLength", tag, 1, 2, "-mat", first, first + 1, first + 2, "-dir", 1, 2, 3, *orientation
        )

    def stretch(axis):
        return lambda: ops.eleResponse(1, "deformation")[axis]

    demands = {"along": stretch(0), "across": stretch(1), "ahead": stretch(0), "behind": stretch(0)}
    statistics = {"ahead": "positive", "behind": "negative"}
    demands["radius"] = lambda: math.hypot(ops.nodeDisp(2, 1), ops.nodeDisp(2, 2))
    if components == 3:
        demands["up"] = stretch(2)
    if rest:
        demands["left"], statistics["left"] = stretch(0), "residual"
    return Structure(
        demands, G, (1, 2, 3)[:components], 0.005, tolerance=1e-10, statistics=statistics, free_vibration=rest
    )
