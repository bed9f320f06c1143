"""What became of each run, from a table's flag columns."""

from collections.abc import Iterable

import numpy as np

from bayesfrag.data import cells
from bayesfrag.data.table import Table
from bayesfrag.errors import count, listing, note

OK, COLLAPSED, NONCONVERGED, FAILED = STATUSES = ("ok", "collapsed", "nonconverged", "failed")


def outcomes(
    table: Table,
    demands: Iterable[str],
    collapsed: str | None,
    converged: str | None,
    error_code: str | None,
    status: str | None,
) -> np.ndarray:
    outcome = np.full(len(table), OK, dtype=object)
    if status:
        outcome[:] = [cells.fold(cell) for cell in table.columns[status]]
        table.require(status, np.isin(outcome, STATUSES), f"is not a status. Use {listing(STATUSES)}.")
    if converged:
        outcome[~table.flags(converged)] = NONCONVERGED
    has_demands = ~np.all([table.missing(column) for column in demands], axis=0)
    if error_code:
        fill_blanks(table, error_code, has_demands | (outcome != OK))
        outcome[table.numbers(error_code) != 0] = NONCONVERGED
    if collapsed:
        fill_blanks(table, collapsed, has_demands | (outcome != OK))
        outcome[table.flags(collapsed)] = COLLAPSED
    return outcome


def campaign_status(table: Table) -> str | None:
    """The column "status", if it holds a campaign's words and some run did not end normally."""
    words = set(map(cells.fold, table.columns.get("status", ())))
    if not words - {OK} or not words <= set(STATUSES):
        return None
    table.notes.append(note("The column 'status' is taken to say what became of each run."))
    return "status"


def fill_blanks(table: Table, column: str, explained: np.ndarray) -> None:
    """Trouble is often flagged only where there was some. So in `explained` runs, blank means no."""
    blank = table.missing(column)
    table.require(
        column, explained | ~blank, "leaves open what became of this run, which has no demand. Fill it in."
    )
    if blank.any():
        table.columns[column] = [
            "0" if empty else cell for cell, empty in zip(table.columns[column], blank, strict=True)
        ]
        table.notes.append(note(f"'{column}' is empty in {count(blank.sum(), 'run')}, which is read as no."))
