"""What each constraint handler of OpenSees 3.8 gets wrong without saying so, and choosing one that does not.

The limits follow the handlers' source, and the tests of invariance hold them to structures without ties.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import openseespy.opensees as ops

from bayesfrag.errors import listing
from bayesfrag.simulation.opensees.ties import Freedom, Tie, repeated
from bayesfrag.simulation.structure import Command

# Only these solvers take the zeros that Lagrange multipliers put on the diagonal.
_PIVOTING = (
    "BandGeneral",
    "BandGEN",
    "BandGen",
    "FullGeneral",
    "UmfPack",
    "Umfpack",
    "SparseGeneral",
    "SuperLU",
)


@dataclass(frozen=True)
class Restraints:
    """`imposed` is whether some support is displaced, and `modal` whether there is modal damping."""

    ties: Sequence[Tie]
    fixed: set[Freedom]
    imposed: bool
    modal: bool


type Limits = Iterator[tuple[str, Sequence[Tie]]]


def _transformation(model: Restraints) -> Limits:
    ties, fixed = model.ties, model.fixed
    constrained = Counter(tie.constrained for tie in ties)
    yield "a chain of ties", [tie for tie in ties if tie.retained in constrained]
    yield "a node that is tied twice", [tie for tie in ties if constrained[tie.constrained] > 1]
    yield (
        "a retained node that is partly fixed",
        [tie for tie in ties if set() < tie.leaders & fixed < tie.leaders],
    )
    yield "a freedom that is both tied and fixed", [tie for tie in ties if tie.followers & fixed]
    yield "ties with modal damping", ties if model.modal else []
    yield from _equations(model)


def _plain(model: Restraints) -> Limits:
    ties, fixed = model.ties, model.fixed
    equations = [(tie, equation) for tie in ties for equation in tie.equations]
    followers = Counter(equation.follower for _, equation in equations)
    yield "a tie with a lever arm", [tie for tie in ties if not tie.one_to_one]
    yield "a chain of ties", [tie for tie in ties if any(followers[leader] for leader in tie.leaders)]
    yield "a freedom that is tied twice", [tie for tie, own in equations if followers[own.follower] > 1]
    # Where both ends are fixed, it does no harm that the tie is left out.
    yield (
        "a freedom that is both tied and fixed",
        [tie for tie, own in equations if own.follower in fixed and not set(own.leaders) <= fixed],
    )
    yield from _equations(model)


def _equations(model: Restraints) -> Limits:
    yield "an equationConstraint", [tie for tie in model.ties if tie.command == "equationConstraint"]


def _lagrange(model: Restraints) -> Limits:
    loops, implied = repeated(model.ties, model.fixed)
    yield "a tie that repeats others", loops
    # Supports that the ties imply are released, unless they may be displaced ones.
    yield "tied supports", model.ties if implied and model.imposed else []


def _auto(model: Restraints) -> Limits:
    joined = {node for element in ops.getEleTags() for node in ops.eleNodes(element)}
    # It sizes each penalty from the elements at the tie's two nodes.
    yield "tied nodes without elements", [t for t in model.ties if not {t.constrained, t.retained} & joined]
    yield from _equations(model)


# In order of preference. The first three are exact, and a stiff penalty serves every model.
_LIMITS: dict[str, Callable[[Restraints], Limits]] = {
    "Transformation": _transformation,
    "Plain": _plain,
    "Lagrange": _lagrange,
    "Penalty": lambda _: iter(()),
    "Auto": _auto,
}


def fault(name: object, model: Restraints) -> str | None:
    """What this handler would get wrong in the model, if anything."""
    if name == "Plain" and model.imposed:
        return "a support that is displaced"
    if name == "Lagrange" and model.modal:
        return "modal damping"
    for what, ties in _LIMITS.get(str(name), _LIMITS["Penalty"])(model):
        if ties:
            nodes = sorted({node for tie in ties for node in (tie.constrained, tie.retained)})
            return f"{what} (nodes {listing(nodes)})"
    return None


@dataclass(frozen=True)
class Choice:
    """The handler to use, why it is not the one that was asked for, and the supports it must not see."""

    handler: Command
    reason: str | None = None
    released: Sequence[Freedom] = ()

    def suit(self, settings: dict[str, Command]) -> dict[str, Command]:
        """Analysis settings with this handler in them, and with a solver and a test that can work with it."""
        suited = settings | {"constraints": self.handler}
        if self.handler != settings.get("constraints"):
            if self.handler[0] == "Lagrange" and settings.get("system", ("",))[0] not in _PIVOTING:
                suited["system"] = ("BandGeneral",)
            # The rounding of a stiff penalty's force never lets the unbalance vanish.
            if self.handler[0] == "Penalty" and "Unbalance" in str(settings.get("test", ("Unbalance",))[0]):
                suited["test"] = ("NormDispIncr", 1e-8, 25)
        return suited


def choose(asked: Command, model: Restraints, *, second: bool = False, exact: bool = False) -> Choice:
    """`asked` if it is right for the model, else the first that is. This may wipe the analysis.

    With `second`, another one to check that by; if it must be `exact`, only where there is such a one.
    """
    reason = fault(asked[0], model)
    sound = [name for name in list(_LIMITS)[:4] if not fault(name, model)] if reason or second else []
    name = first = sound[0] if reason else asked[0]
    if second:
        name = next((other for other in sound if other != first), "Penalty")
        second = not (exact and name == "Penalty")
        name = name if second else first
    released = repeated(model.ties, model.fixed)[1] if name == "Lagrange" else []
    if not (reason or second):
        return Choice(asked, released=released)
    if name not in ("Lagrange", "Penalty"):
        return Choice((name,), reason)
    diagonal = _stiffnesses()
    softest, typical, stiffest = diagonal[0], diagonal[len(diagonal) // 2], diagonal[-1]
    if name == "Lagrange":  # this makes the multipliers as large as displacements, for the test
        return Choice((name, *[math.sqrt(softest * stiffest)] * 2), reason, released)
    # Stiff against the stiffest member, without drowning the softest in rounding.
    penalty = max(1e3 * typical, min(max(1e3 * stiffest, 1e9 * softest), 1e12 * softest))
    return Choice((name, *[penalty / 10 if second and first == name else penalty] * 2), reason)


def _stiffnesses() -> list[float]:
    """The diagonal of the stiffness matrix, rising, without its zeros."""
    ops.wipeAnalysis()
    ops.constraints("Penalty", 0.0, 0.0)
    ops.numberer("Plain")
    ops.system("Diagonal")
    ops.analysis("Static", "-noWarnings")
    ops.initialize()
    diagonal = [abs(value) for value in ops.printA("-ret") or ()]
    ops.wipeAnalysis()
    noise = 1e-15 * max(diagonal, default=0.0)
    return sorted(value for value in diagonal if value > noise) or [1.0]
