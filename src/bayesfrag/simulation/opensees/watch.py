"""Standing between a model and OpenSees: to log what cannot be asked afterwards, and to avoid its traps."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import openseespy.opensees as ops

from bayesfrag.simulation.opensees import handlers, ties
from bayesfrag.simulation.opensees.eigen import AUGMENTING, Modes
from bayesfrag.simulation.structure import Command

SETTINGS = ("constraints", "numberer", "system", "test", "algorithm", "integrator")
# After these, the handler of the next analysis has to be chosen anew.
_RESTRAINING = ("fix", "fixX", "fixY", "fixZ", "sp", "element", "remove", "modalDamping", *ties.COMMANDS)
_PREPARING = ("wipeAnalysis", "constraints", "system", "analysis")
_NOTED = ("wipe", "analyze", "pattern", "recorder", "nodeAccel", "reactions")
_REACTION = 6  # as ops.nodeResponse numbers it


class Log:
    """What a model has told OpenSees.

    `settings` holds the latest analysis settings of all, `unused` those given since the last analysis, and
    `in_effect` those that have not been wiped. `replaced` says why handlers were not the ones asked for.
    """

    def __init__(self) -> None:
        self.patterns: dict[int, str] = {}
        self.settings: dict[str, Command] = {}
        self.unused: dict[str, Command] = {}
        self.in_effect: dict[str, Command] = {}
        self.ties: list[ties.Tie] = []
        self.replaced: dict[str, None] = {}
        self.recorders = self.analysis_failed = self.imposed = self.modal = False

    def enter(self, name: str, arguments: tuple, result: Any) -> None:
        if name == "wipe":
            self.__init__()  # type: ignore[misc]
        elif name in SETTINGS:
            self.settings[name] = self.unused[name] = self.in_effect[name] = arguments
        elif name == "analysis":
            self.in_effect[name] = arguments
        elif name == "wipeAnalysis":
            self.unused, self.in_effect = {}, {}
        elif name == "analyze":
            self.unused, self.analysis_failed = {}, result != 0
        elif name == "pattern":
            self.patterns[int(arguments[1])] = arguments[0]
        elif name == "remove" and arguments[0] == "mp":
            kept = set(ops.getConstrainedNodes() or ())
            self.ties = [t for t in self.ties if t.constrained in kept or t.command == "equationConstraint"]
        self.recorders |= name == "recorder"
        self.imposed |= name == "sp" and arguments[2] != 0
        self.modal |= name == "modalDamping"


class Watch:
    """While the model is `building`, its own analyses get a handler that is right for its ties.

    Reactions are kept up to date, which OpenSees leaves undone, and eigenvalues are checked.
    `mended` names each of these things that made a difference.
    """

    def __init__(self, *, second_handler: bool) -> None:
        self.log, self.second_handler, self.building = Log(), second_handler, True
        self.mended: set[str] = set()
        self.accelerations_read = 0
        self.lasting = False  # whether the model leaves something that ops.wipe does not clear
        self._chosen: Command | None = None
        self._handler: Command = ()
        self._reactions: tuple | None = None  # the arguments that the present reactions were computed with
        self._inherited = False
        self._released: Sequence[ties.Freedom] = ()  # supports that are taken out while ties imply them
        self._modes = Modes()
        self._own_turn = False

    @contextmanager
    def watching(self) -> Iterator[None]:
        originals = {name: getattr(ops, name) for name in self._commands()}
        for name, stand_in in self._commands().items():
            setattr(ops, name, partial(stand_in, originals[name]))
        try:
            yield
        finally:
            for name, original in originals.items():
                setattr(ops, name, original)

    def built(self) -> None:
        self.building, self._reactions = False, None

    def _commands(self) -> dict[str, Callable[..., Any]]:
        """For each command, what is called in its place, with the command and its arguments."""
        noted = {name: partial(self._note, name) for name in (*SETTINGS, *_RESTRAINING, *_PREPARING, *_NOTED)}
        return noted | {
            "analyze": self._analyze,
            "eigen": self._eigen,
            "nodeEigenvector": self._modes.vector,
            "modalDamping": self._modal_damping,
            "modalProperties": self._modal_properties,
            "nodeReaction": self._reaction,
            "nodeResponse": self._response,
        }

    def next_demand(self) -> None:
        """One demand's kind of reactions must not reach the next."""
        if self._reactions:
            self._reactions, self._inherited = None, True

    def restraints(self) -> handlers.Restraints:
        """As the model gave them."""
        self._restore_supports()
        log = self.log
        return handlers.Restraints(
            ties.standing_ties(log.ties), ties.fixed_freedoms(), log.imposed, log.modal
        )

    def choose(self, asked: Command, model: handlers.Restraints, *, exact: bool = False) -> handlers.Choice:
        with self._unlogged():
            choice = handlers.choose(asked, model, second=self.second_handler, exact=exact)
            for freedom in choice.released:
                ops.remove("sp", *freedom)
        self._released = choice.released
        if choice.reason:
            told = f"OpenSees's {asked[0]} handler is wrong for {choice.reason}"
            self.log.replaced[f"{told}, so the {choice.handler[0]} handler is used in its place."] = None
            self.mended.add("ties")
        return choice

    def _restore_supports(self) -> None:
        released, self._released = self._released, ()
        with self._unlogged():
            for node, dof in released:
                ops.fix(node, *(int(own == dof) for own in range(1, ops.getNDF(node)[0] + 1)))

    @contextmanager
    def _unlogged(self) -> Iterator[None]:
        before, self._own_turn = self._own_turn, True
        try:
            yield
        finally:
            self._own_turn = before

    def _note(self, name: str, command: Callable[..., Any], *arguments: Any) -> Any:
        if (
            self._released
            and not self._own_turn
            and (name in _RESTRAINING or name == "wipe")
            and self.building
        ):
            self._restore_supports()
        if name in ties.COMMANDS:
            self.log.ties += ties.ties_of(name, arguments)
            self.lasting |= name == "equationConstraint"
        result = command(*arguments)
        if name in ("constraints", "wipeAnalysis", "wipe"):
            self._handler = arguments
        elif name == "nodeAccel":
            self.accelerations_read += 1
        elif name == "reactions":
            self._reactions, self._inherited = arguments, False
        if self.building and not self._own_turn:
            self.log.enter(name, arguments, result)
            if name in _RESTRAINING or name in _PREPARING or name == "wipe":
                self._chosen = None
        return result

    def _choose_handler(self, *, for_modes: bool = False) -> None:
        """Set the model's analysis up again, if a handler could get its restraints or its modes wrong."""
        if self._chosen is not None and not for_modes:
            return
        in_effect, model, self._chosen = self.log.in_effect, self.restraints(), ()
        asked = in_effect.get("constraints", ("Transformation",) if for_modes else ("Plain",))
        wrong = model.ties or model.imposed
        if for_modes and asked[0] in AUGMENTING:
            asked, wrong = ("Transformation",), True
            self.mended.add("modes")  # which such a handler may have spoilt
        if not wrong and self._handler in [(), in_effect.get("constraints")]:
            return
        choice = self.choose(asked, model, exact=for_modes)
        settings, self._chosen = choice.suit(in_effect | {"constraints": asked}), choice.handler
        with self._unlogged():
            ops.wipeAnalysis()
            for name in (*SETTINGS, "analysis"):
                if name in settings:
                    getattr(ops, name)(*settings[name])

    def _analyze(self, command: Callable[..., Any], *arguments: Any) -> Any:
        self._reactions, self._inherited = None, False
        if not self.building:
            return command(*arguments)
        self._choose_handler()
        result = self._note("analyze", command, *arguments)
        if result != 0 and self._chosen == ("Transformation",):
            ops.domainChange()  # see `analysis.retry`
            self.mended.add("ties")
        return result

    def _eigen(self, command: Callable[..., Any], *arguments: Any) -> Any:
        if self.building:
            self._choose_handler(for_modes=True)
            self._chosen = None
        values = self._modes.solve(command, arguments, self._handler)
        if self._modes.numbers and self.building:
            self.mended.add("modes")
        return values

    def _modal_damping(self, command: Callable[..., Any], *ratios: float) -> Any:
        return self._note("modalDamping", command, *self._modes.damping(ratios))

    def _modal_properties(self, command: Callable[..., Any], *arguments: Any) -> Any:
        self._modes.refuse_false("modalProperties")
        return command(*arguments)

    def _reaction(self, command: Callable[..., Any], *arguments: Any) -> Any:
        if self._reactions is None:
            if not self.building:
                self.mended.add("inherited reactions" if self._inherited else "stale reactions")
            ops.reactions()
        return command(*arguments)

    def _response(self, command: Callable[..., Any], *arguments: Any) -> Any:
        if arguments[2:] == (_REACTION,):
            if self._reactions is None and not self.building:
                self.mended.add("inherited reactions")
            return self._reaction(command, *arguments)
        return command(*arguments)
