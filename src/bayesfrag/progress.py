"""Progress on standard error, for steps long enough to need it."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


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
def if_slow(message: str, *, show: bool = True) -> Iterator[None]:
    """Say what is going on, with the time passed, if the block takes more than a few seconds."""
    finished = threading.Event()

    def report() -> None:
        waited = 0
        while not finished.wait(pause := 10 if waited else 3):
            waited += pause
            print(f"{message} ({waited} s)", file=sys.stderr, flush=True)

    if show:
        threading.Thread(target=report, daemon=True).start()
    try:
        yield
    finally:
        finished.set()
