"""A log of the commands that a model gives, for what OpenSees cannot be asked afterwards."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import openseespy.opensees as ops

SETTINGS = ("integrator", "test", "algorithm", "constraints", "system")
_FORGETTING = ("wipe", "wipeAnalysis", "analyze")


@dataclass
class Log:
    """`unused` holds the settings given since the last analysis, and `settings` the latest of all."""

    patterns: dict[int, str] = field(default_factory=dict)
    settings: dict[str, tuple] = field(default_factory=dict)
    unused: dict[str, tuple] = field(default_factory=dict)
    recorders: bool = False
    analysis_failed: bool = False
    accelerations_read: int = 0
    reactions_current: bool = False
    reactions_refreshed: bool = False

    def enter(self, name: str, arguments: tuple, result: Any) -> None:
        if name in SETTINGS:
            self.settings[name] = self.unused[name] = arguments
        if name in _FORGETTING:
            self.unused.clear()
        if name == "wipe":
            self.settings.clear()
            self.analysis_failed = self.recorders = False
        elif name == "analyze":
            self.analysis_failed = result != 0
        elif name == "pattern":
            self.patterns[int(arguments[1])] = arguments[0]
        elif name == "recorder":
            self.recorders = True
        elif name == "nodeAccel":
            self.accelerations_read += 1
        elif name == "reactions":
            self.reactions_current = True


@contextmanager
def watching() -> Iterator[Log]:
    """Within it, `ops.nodeReaction` also brings the reactions up to date, which OpenSees leaves undone."""
    log = Log()
    names = (*SETTINGS, *_FORGETTING, "pattern", "recorder", "nodeAccel", "reactions", "nodeReaction")
    originals = {name: getattr(ops, name) for name in names}

    def watched(name: str) -> Callable[..., Any]:
        def command(*arguments: Any) -> Any:
            if name == "nodeReaction" and not log.reactions_current:
                originals["reactions"]()
                log.reactions_current = log.reactions_refreshed = True
            result = originals[name](*arguments)
            log.reactions_current &= name != "analyze"
            log.enter(name, arguments, result)
            return result

        return command

    for name in names:
        setattr(ops, name, watched(name))
    try:
        yield log
    finally:
        for name, original in originals.items():
            setattr(ops, name, original)
