"""Progress on standard error, for steps long enough to need it."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_open: list[threading.Event] = []


@contextmanager
def progress_bar(
    title: str, total: int, completed: int = 0, *, show: bool = True
) -> Iterator[Callable[[int], None]]:
    """Yields a function that adds finished steps."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), disable=not show) as progress:
        task = progress.add_task(title, total=total, completed=completed)
        yield lambda steps: progress.advance(task, steps)


@contextmanager
def if_slow(
    message: str, total: int = 0, unit: str = "", *, show: bool = True
) -> Iterator[Callable[[int], None]]:
    """Say what is going on, if the block takes more than a few seconds.

    Of nested blocks, the innermost speaks. Yields a function that adds finished steps, of which there are
    `total`.
    """
    finished, done = threading.Event(), 0

    def advance(steps: int) -> None:
        nonlocal done
        done += steps

    def report() -> None:
        waited = 0
        while not finished.wait(pause := 10 if waited else 3):
            waited += pause
            if _open[-1:] == [finished]:
                steps = f": {done:,} of {total:,} {unit}" if total else ""
                print(f"{message}{steps} ({waited} s)", file=sys.stderr, flush=True)

    if show:
        _open.append(finished)
        threading.Thread(target=report, daemon=True).start()
    try:
        yield advance
    finally:
        finished.set()
        if show:
            _open.remove(finished)
