"""Progress on standard error, for steps long enough to need it."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass(eq=False)
class _Stage:
    message: str
    total: int
    unit: str
    done: int = 0

    def advance(self, steps: int) -> None:
        self.done += steps

    def __str__(self) -> str:
        return self.message + (f": {self.done:,} of {self.total:,} {self.unit}" if self.total else "")


_SLOW = 3  # seconds
_open: list[_Stage] = []


@contextmanager
def progress_bar(
    title: str, total: int, completed: int = 0, *, show: bool = True
) -> Iterator[Callable[[int], None]]:
    """Yields a function that adds finished steps. A log file, where no bar can move, gets lines instead."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter):
        with if_slow(title, total, "done", show=show) as advance:
            advance(completed)
            yield advance
        return
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, disable=not show) as progress:
        task = progress.add_task(title, total=total, completed=completed)
        yield lambda steps: progress.advance(task, steps)


@contextmanager
def if_slow(
    message: str, total: int = 0, unit: str = "", *, show: bool = True
) -> Iterator[Callable[[int], None]]:
    """Say what is going on, if the block takes more than a few seconds.

    Yields a function that adds finished steps, of which there are `total`. Where blocks are nested, the
    outermost keeps the time and the innermost is shown.
    """
    stage, finished = _Stage(message, total, unit), threading.Event()

    def report() -> None:
        waited = 0
        while not finished.wait(pause := max(10, waited // 10) if waited else _SLOW):
            waited += pause
            print(f"{[stage, *_open][-1]} ({waited} s)", file=sys.stderr, flush=True)

    if show:
        if not _open:
            threading.Thread(target=report, daemon=True).start()
        _open.append(stage)
    try:
        yield stage.advance
    finally:
        finished.set()
        if show:
            _open.remove(stage)
