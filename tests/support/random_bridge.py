"""A small random bridge, which can be built in many ways that should all give the same demands.

`case` is the seed and those ways, as in "7 tied renumbered handler=Plain". Without "tied" it has no ties:
nodes are single, rigid caps are offsets of the columns, and bearings are held by stiff springs.
"""

import itertools
import math
import random

import openseespy.opensees as ops

from bayesfrag import Structure

HANDLERS = {name: (name,) for name in ("Transformation", "Plain", "Auto")}
HANDLERS |= {"Lagrange": ("Lagrange", 1e7, 1e7), "Penalty": ("Penalty", 1e14, 1e14)}


class Builder:
    def __init__(self, seed, ways):
        self.bridge, self.style = random.Random(seed), random.Random(f"{seed} {ways.get('tied')}")
        self.tied, self.space = "tied" in ways, self.bridge.random() < 0.4
        self.size, self.up = (6, 3) if self.space else (3, 2)
        self.length, self.force = (1e3, 1e3) if "millimetres" in ways else (1.0, 1.0)
        shuffled = random.Random(seed).sample(range(1, 999), 400)
        self.tags = iter(shuffled if "renumbered" in ways else itertools.count(1))
        # Most of the simple arrangements occur only where few nodes are split.
        self.splitting, self.loads = self.style.choice([0, 0.15, 0.5]), {}
        ops.model("basic", "-ndm", self.up, "-ndf", self.size)

    def place(self, x, y, height):
        return [self.length * value for value in ((x, y, height) if self.space else (x, height))]

    def node(self, place, mass=0.0, fixed=(), turning=0.0):
        """Coincident nodes, tied in a random tree, which share out its mass and its supports."""
        split = self.tied and self.style.random() < self.splitting
        copies = [next(self.tags) for _ in range(self.style.randint(2, 4) if split else 1)]
        mass *= self.force / self.length
        for number, tag in enumerate(copies):
            masses = (
                [mass] * self.up + [0.0] * (self.size - self.up - 1) + [turning * self.force * self.length]
            )
            ops.node(tag, *place, "-mass", *(value / len(copies) for value in masses))
            self.loads[tag] = -9.81 * self.length * mass / len(copies)
            if number:
                pair = self.style.sample([tag, self.style.choice(copies[:number])], 2)
                if self.style.random() < 0.7:
                    ops.equalDOF(*pair, *range(1, self.size + 1))
                else:
                    ops.rigidLink("beam", *pair)
        for tag in self.style.sample(copies, min(len(copies), self.style.choice([1, 1, 2]))) if fixed else ():
            ops.fix(tag, *(int(dof in fixed) for dof in range(1, self.size + 1)))
        return copies

    def any(self, copies):
        return self.style.choice(copies)

    def ground(self, place):
        return self.node(place, fixed=range(1, 7))

    def material(self, kind, dof, *arguments):
        """Strength and stiffness in kN and m; or only a stiffness."""
        force = self.force * (self.length if dof > self.up else 1)
        scales = [force, force / (1 if dof > self.up else self.length), 1]
        scaled = [a * s for a, s in zip(arguments, scales[len(arguments) == 1 :], strict=False)]
        ops.uniaxialMaterial(kind, tag := next(self.tags), *scaled)
        return tag

    def spring(self, first, second, laws, *options):
        materials = [self.material(law[0], dof, *law[1:]) for dof, law in laws.items()]
        ops.element(
            "zeroLength", tag := next(self.tags), first, second, "-mat", *materials, "-dir", *laws, *options
        )
        return tag

    def beam(self, first, second, inertia, offset=None):
        axis = [(0.0, 1.0, 0.0)] if self.space else []
        offsets = ["-jntOffset", *[0.0] * self.up, *offset] if offset else []
        ops.geomTransf("Linear", tag := next(self.tags), *itertools.chain(*axis), *offsets)
        area, modulus, inertia = (
            2 * self.length**2,
            3e7 * self.force / self.length**2,
            inertia * self.length**4,
        )
        section = (0.4 * modulus, inertia, inertia, inertia) if self.space else (inertia,)
        ops.element("elasticBeamColumn", next(self.tags), first, second, area, modulus, *section, tag)

    def pier(self, x, height):
        """Its seat, and the spring at its foot."""
        draw, foot = self.bridge.uniform, self.place(x, 0, 0)
        base = self.node(foot, draw(5, 30))
        laws = dict.fromkeys(range(1, self.up + 1), ("Elastic", 2000000.0))
        for dof in range(self.up + 1, self.size + 1):
            laws[dof] = ("Steel01", draw(3000, 6000), draw(2e6, 5e6), 0.05)
        hinge = self.spring(self.any(self.ground(foot)), self.any(base), laws)
        arm = [draw(-0.3, 0.3), draw(-0.3, 0.3), -draw(0.5, 1.5)]
        seat, inertia = self.node(self.place(x, 0, height), draw(10, 40)), draw(0.2, 0.6)
        if self.tied and self.style.random() < 0.7:
            top = self.node(self.place(x + arm[0], arm[1], height + arm[2]))
            ops.rigidLink("beam", *self.style.sample([self.any(top), self.any(seat)], 2))
            self.beam(self.any(base), self.any(top), inertia)
        else:
            self.beam(self.any(base), self.any(seat), inertia, self.place(*arm))
        return seat, hinge

    def deck(self, x, height, fixed=()):
        """In space, two masses on a rigid diaphragm give it its inertia in plan."""
        mass, arm = self.bridge.uniform(100, 300), self.bridge.uniform(2, 4)
        wing = mass / 4 * self.space
        if not (self.space and self.tied and self.style.random() < 0.6):
            copies = self.node(self.place(x, 0, height), mass, fixed, 2 * wing * arm**2)
            return copies
        copies, wings = self.node(self.place(x, 0, height), mass, fixed), []
        share = wing * self.force / self.length
        for tag in copies:
            rest = ops.nodeMass(tag)
            ops.mass(tag, *(m - 2 * share / len(copies) * (dof < 2) for dof, m in enumerate(rest)))
        for side in (-1, 1):
            where = self.place(x + 0.6 * side * arm, 0.8 * side * arm, height)
            ops.node(tag := next(self.tags), *where, "-mass", share, share, 0.0, 0.0, 0.0, 0.0)
            ops.fix(tag, 0, 0, 1, 1, 1, 0)
            wings.append(tag)
        ops.rigidDiaphragm(3, self.any(copies), *wings)
        return copies

    def bearing(self, seat, deck):
        laws = {1: ("Steel01", self.bridge.uniform(150, 500), self.bridge.uniform(2e4, 2e5), 0.05)}
        held = [dof for dof in range(2, self.size + 1) if dof <= self.up or self.bridge.random() < 0.5]
        if self.tied and self.style.random() < 0.7:
            ops.equalDOF(*self.style.sample([self.any(seat), self.any(deck)], 2), *held)
        else:
            laws |= dict.fromkeys(held, ("Elastic", 100000000000.0))
        return self.spring(self.any(seat), self.any(deck), laws)

    def stand(self, handler):
        ops.timeSeries("Linear", 1)
        ops.pattern("Plain", 1, 1)
        for tag, load in self.loads.items():
            ops.load(tag, *(load * (dof == self.up) for dof in range(1, self.size + 1)))
        ops.constraints(*handler)
        ops.numberer("RCM")
        ops.system(
            self.style.choice(["BandGeneral", "ProfileSPD"]) if handler[0] != "Lagrange" else "UmfPack"
        )
        ops.test("NormDispIncr", 1e-7, 30)
        ops.algorithm("Newton")
        ops.integrator("LoadControl", 0.5)
        ops.analysis("Static")
        ops.analyze(2)


def build(case):
    seed, *words = case.split()
    ways = dict(word.partition("=")[::2] for word in words)
    model = Builder(int(seed), ways)
    draw, height = model.bridge, model.bridge.uniform(5, 8)
    end = model.deck(0, height, fixed=(2, 3, 4) if model.space else (2,))
    abutment = model.node(model.place(0, 0, height), fixed=range(1, 7))
    stiffness = draw.uniform(2e3, 1e4)
    model.spring(model.any(abutment), model.any(end), {1: ("Elastic", stiffness)}, "-doRayleigh", 1)
    previous, hinges, bearings = end, [], []
    for x in (20, 40)[: draw.randint(1, 2)]:
        (seat, hinge), deck = model.pier(x, height), model.deck(x, height)
        hinges.append(hinge)
        bearings.append(model.bearing(seat, deck))
        model.beam(model.any(previous), model.any(deck), 1.0)
        previous = deck

    handler = HANDLERS[ways.get("handler", "Transformation")]
    if handler[0] in ("Penalty", "Lagrange"):
        handler = (handler[0], *[handler[1] * model.force] * 2)
    model.stand(handler if "handler" in ways else HANDLERS[model.style.choice(["Plain", "Transformation"])])
    modal = draw.random() < 0.2
    solver = () if modal else model.style.choice([(), ("-fullGenLapack",)])
    frequency = math.sqrt(ops.eigen(*solver, 1)[0])
    if modal:
        ops.modalDamping(0.05)
    else:
        ops.rayleigh(0.05 * frequency, 0.0, 0.0, 0.01 / frequency)

    def reaction():
        return sum(ops.nodeReaction(tag, 1) for tag in abutment) / model.force

    def dynamic_reaction():
        ops.reactions("-dynamic")
        return reaction()

    mover, turn = model.any(previous), model.size - 2 if model.space else 2
    demands = {
        "deck": lambda: ops.nodeDisp(mover, 1) / model.length,
        "hinge": lambda: ops.eleResponse(hinges[0], "deformation")[turn],
        "bearing": lambda: ops.eleResponse(bearings[-1], "deformation")[0] / model.length,
        "static": reaction,
        "dynamic": dynamic_reaction,
        "ahead": lambda: ops.nodeDisp(mover, model.up - 1) / model.length,
    }
    return Structure(
        dict(reversed(demands.items())) if "reordered" in ways else demands,
        9.81 * model.length,
        (1, 2) if model.space else 1,
        0.0005 if "fine" in ways else 0.0025,
        statistics={"ahead": "positive"},
        constraints=handler,
        # Two iterations are too few for a step in which something yields.
        test=("NormDispIncr", 1e-7 * model.length, 2) if "retried" in ways else None,
    )
