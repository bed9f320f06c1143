"""Paths, as arguments and on a command line."""

import os
import re
import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    pass


type PathLike = str | os.PathLike[str]


def command_line(arguments: Sequence[object]) -> str:
    """As this system's shell takes it. cmd.exe knows only double quotes."""
    words = list(map(str, arguments))
    if os.name != "nt":
        return shlex.join(words)
    return " ".join(
        word if re.fullmatch(r"[\w.:/\\-]+", word) else '"' + word.replace('"', '""') + '"' for word in words
    )
