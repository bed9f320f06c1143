"""What the package tells its user: errors, warnings and notes."""

import difflib
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Self, SupportsInt

_WARNING_PREFIX = "Warning: "
logger = logging.getLogger("bayesfrag")


class InputError(ValueError):
    """The input cannot be used. The message says where the fault is and what to do."""


class SimulationError(RuntimeError):
    """A campaign cannot go on."""


class BayesfragWarning(UserWarning):
    """A result was produced, but there is a reason to doubt it."""


class Note(str):
    """An entry of `notes`. Of several with one `topic`, a report needs only the last."""

    warning: bool
    topic: str

    def __new__(cls, text: str, topic: str = "") -> Self:
        """The prefix carries the kind through files and users' own lists. Nothing else looks at it."""
        if isinstance(text, cls) and not topic:
            return text
        self = super().__new__(cls, text)
        self.warning, self.topic = text.startswith(_WARNING_PREFIX), topic or str(text)
        return self

    @property
    def words(self) -> str:
        return self.removeprefix(_WARNING_PREFIX)


def caution(text: str, topic: str = "") -> str:
    """Issue a warning now, and return it for the result's `notes`."""
    warnings.warn(text, BayesfragWarning, stacklevel=3)
    return Note(_WARNING_PREFIX + text, topic)


def note(text: str) -> str:
    """Tell the user of an assumption now, and return it for the result's `notes`."""
    logger.warning(text)
    return Note(text)


def tell(text: str) -> str:
    """Issue an entry of `notes` that was made while `hushed`."""
    entry = Note(text)
    return caution(entry.words, entry.topic) if entry.warning else note(entry)


@contextmanager
def hushed() -> Iterator[None]:
    """For work on the way to a result, which will say for itself all that still holds."""
    was, logger.disabled = logger.disabled, True
    try:
        with warnings.catch_warnings(action="ignore", category=BayesfragWarning):
            yield
    finally:
        logger.disabled = was


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence offering the nearest known name, or all of them."""
    by_folded = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    return (
        f"Choose from: {listing(by_folded.values(), 20)}." if by_folded else "There are none to choose from."
    )


def count(number: SupportsInt, noun: str) -> str:
    """'1 run', '2 runs'."""
    return f"{number} {noun}" + ("" if int(number) == 1 else "s")
