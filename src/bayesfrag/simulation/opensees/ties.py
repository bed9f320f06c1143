"""Tied nodes as linear equations, worked out from the model's commands and not from OpenSees's handlers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import openseespy.opensees as ops

from bayesfrag.simulation.structure import ModelError

type Freedom = tuple[int, int]  # a node, and one of its degrees of freedom
type Terms = dict[Freedom, float]


@dataclass(frozen=True)
class Equation:
    """`follower` moves as the sum of `leaders`, each times its factor, from the `offset` it was tied at."""

    follower: Freedom
    leaders: Terms
    offset: float = 0.0

    def gap(self) -> float:
        led = sum(factor * ops.nodeDisp(*leader) for leader, factor in self.leaders.items())
        return float(ops.nodeDisp(*self.follower) - led - self.offset)


@dataclass(frozen=True)
class Tie:
    """One constrained node of one command. Ties that an element makes have no known `equations`."""

    command: str
    constrained: int
    retained: int
    equations: tuple[Equation, ...] = ()

    @property
    def followers(self) -> set[Freedom]:
        return {equation.follower for equation in self.equations}

    @property
    def leaders(self) -> set[Freedom]:
        return {leader for equation in self.equations for leader in equation.leaders}

    @property
    def one_to_one(self) -> bool:
        """Whether each freedom just copies another."""
        factors = ([f for f in equation.leaders.values() if f] for equation in self.equations)
        return bool(self.equations) and all(own == [1] for own in factors)


def _equal(retained: int, constrained: int, *dofs: int) -> list[Tie]:
    return _mixed(retained, constrained, len(dofs), *(dof for dof in dofs for _ in range(2)))


def _mixed(retained: int, constrained: int, _: int, *pairs: int) -> list[Tie]:
    copies = zip(pairs[::2], pairs[1::2], strict=False)
    terms = {(constrained, follower): {(retained, leader): 1.0} for leader, follower in copies}
    return [_tie("equalDOF", constrained, retained, terms)]


def _link(kind: str, retained: int, constrained: int) -> list[Tie]:
    size = ops.getNDF(retained)[0] if "beam" in kind else ops.getNDM(retained)[0]
    return [_rigid("rigidLink", retained, constrained, range(1, size + 1))]


def _diaphragm(normal: int, retained: int, *constrained: int) -> list[Tie]:
    if ops.getNDM(retained) == [2]:  # there it names the direction that is tied
        return [tie for node in constrained for tie in _equal(retained, node, normal)]
    in_plane = [*(dof for dof in (1, 2, 3) if dof != normal), 3 + normal]
    for node in constrained:
        if ops.nodeCoord(node, normal) != ops.nodeCoord(retained, normal):
            raise ModelError(
                f"rigidDiaphragm ties node {node} to node {retained}, which is not in its plane, and no "
                f"handler does that right. Give them the same coordinate {normal}, or use rigidLink"
            )
    return [_rigid("rigidDiaphragm", retained, node, in_plane) for node in constrained]


def _rigid(command: str, retained: int, constrained: int, dofs: Sequence[int]) -> Tie:
    """Small rotations of the retained node move the other by rotation × arm."""
    arm = [b - a for a, b in zip(ops.nodeCoord(retained), ops.nodeCoord(constrained), strict=True)]
    x, y, z = [*arm, 0.0, 0.0][:3]
    levers = {
        2: {1: {3: -y}, 2: {3: x}},
        3: {1: {5: z, 6: -y}, 2: {4: -z, 6: x}, 3: {4: y, 5: -x}},
    }.get(len(arm), {})
    terms = {
        (constrained, dof): {(retained, dof): 1.0}
        | {(retained, turn): lever for turn, lever in levers.get(dof, {}).items() if turn in dofs}
        for dof in dofs
    }
    return _tie(command, constrained, retained, terms)


def _equation(constrained: int, dof: int, factor: float, *rest: float) -> list[Tie]:
    triples = zip(rest[::3], rest[1::3], rest[2::3], strict=False)
    leaders = {(int(node), int(own)): -weight / factor for node, own, weight in triples}
    return [_tie("equationConstraint", constrained, int(rest[0]), {(constrained, dof): leaders})]


def _tie(command: str, constrained: int, retained: int, terms: dict[Freedom, Terms]) -> Tie:
    tie = Tie(command, constrained, retained, tuple(Equation(*pair) for pair in terms.items()))
    for node, dof in tie.followers | tie.leaders:
        if not 1 <= dof <= ops.getNDF(node)[0]:
            raise ModelError(
                f"{command} ties node {constrained} to node {retained} in the degree of freedom {dof}, which "
                f"node {node} does not have"
            )
    if tie.followers & tie.leaders:
        raise ModelError(f"{command} ties node {constrained} to itself")
    shifted = (Equation(own.follower, own.leaders, own.gap()) for own in tie.equations)
    return Tie(command, constrained, retained, tuple(shifted))


# Each command that ties nodes: what it ties, and which of its arguments are nodes.
COMMANDS: dict[str, tuple[Callable[..., list[Tie]], slice]] = {
    "equalDOF": (_equal, slice(2)),
    "equalDOF_Mixed": (_mixed, slice(2)),
    "rigidLink": (_link, slice(1, 3)),
    "rigidDiaphragm": (_diaphragm, slice(1, None)),
    "equationConstraint": (_equation, slice(0, None, 3)),
}


def ties_of(command: str, arguments: tuple) -> list[Tie]:
    """Called before OpenSees gets the command, which would skip a faulty tie or end the process."""
    describe, nodes = COMMANDS[command]
    if absent := sorted(set(arguments[nodes]) - set(ops.getNodeTags())):
        raise ModelError(f"{command}{arguments} names node {absent[0]}, which does not exist")
    return describe(*arguments)


def standing_ties(given: Sequence[Tie]) -> list[Tie]:
    """The ties that were `given`, and those that elements such as Joint2D have added."""
    pairs = {
        (node, other) for node in ops.getConstrainedNodes() or () for other in ops.getRetainedNodes(node)
    }
    for tie in given:
        if (tie.constrained, tie.retained) not in pairs and tie.command != "equationConstraint":
            raise ModelError(
                f"OpenSees left out the {tie.command} that ties node {tie.constrained} to node "
                f"{tie.retained}. Give both the same degrees of freedom"
            )
    unknown = pairs - {(tie.constrained, tie.retained) for tie in given}
    return [*given, *(Tie("element", *pair) for pair in sorted(unknown))]


def fixed_freedoms() -> set[Freedom]:
    return {(node, dof) for node in ops.getFixedNodes() or () for dof in ops.getFixedDOFs(node)}


def repeated(ties: Iterable[Tie], fixed: set[Freedom]) -> tuple[list[Tie], list[Freedom]]:
    """The ties that say again what other ties have said, and the supports that the rest already imply."""
    solved: dict[Freedom, Terms] = {}  # by Gaussian elimination, each freedom in terms of those left

    def adds_something(freedom: Freedom, leaders: Terms) -> bool:
        row = {leader: -factor for leader, factor in leaders.items()} | {freedom: 1.0}
        while known := [other for other in row if other in solved]:
            weight = row.pop(known[0])
            for other, factor in solved[known[0]].items():
                row[other] = row.get(other, 0.0) + weight * factor
        if not (row := {other: factor for other, factor in row.items() if abs(factor) > 1e-9}):
            return False
        size = row.pop(pivot := freedom if freedom in row else next(iter(row)))
        solved[pivot] = {other: -factor / size for other, factor in row.items()}
        return True

    loops = [tie for tie in ties for own in tie.equations if not adds_something(own.follower, own.leaders)]
    return loops, [freedom for freedom in sorted(fixed) if not adds_something(freedom, {})]


class Gaps:
    """How far the ties come apart, against how far the model moves. It trusts no handler."""

    MOST = 0.01

    def __init__(self, ties: Sequence[Tie]) -> None:
        self._equations = [(tie, equation) for tie in ties for equation in tie.equations]
        self._widest = [0.0] * len(self._equations)
        self._dimensions = {node: ops.getNDM(node)[0] for node in ops.getNodeTags()} if ties else {}
        self._shift = self._turn = 0.0

    def measure(self) -> None:
        for node, size in self._dimensions.items():
            moved = [abs(value) for value in ops.nodeDisp(node)]
            self._shift, self._turn = max([self._shift, *moved[:size]]), max([self._turn, *moved[size:]])
        gaps = (abs(equation.gap()) for _, equation in self._equations)
        self._widest = list(map(max, self._widest, gaps))

    def verify(self, handler: object) -> None:
        self.measure()
        for (tie, equation), gap in zip(self._equations, self._widest, strict=True):
            node, dof = equation.follower
            # Where nothing turns, a rotation under a microradian is still no gap.
            moved = self._shift if dof <= self._dimensions[node] else max(self._turn, 1e-4)
            if gap > self.MOST * moved:
                raise ModelError(
                    f"node {tie.constrained} came apart from node {tie.retained}, to which it is tied, by "
                    f"{gap:.3g} in the degree of freedom {dof}. The handler {handler} does not hold it: "
                    "stiffen it, leave `constraints` at its default, or join the nodes by a stiff element"
                )
