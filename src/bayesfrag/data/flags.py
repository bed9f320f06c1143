"""What became of each run, from a table's flag columns."""

from collections.abc import Iterable, Mapping

import numpy as np

from bayesfrag.data import cells
from bayesfrag.data.table import Table, Wanted
from bayesfrag.errors import InputError, count, listing, note

# A column of yes and no, or a column with its own words for yes.
type Flag = str | Mapping[str, Wanted]

OK, COLLAPSED, NONCONVERGED, FAILED = STATUSES = ("ok", "collapsed", "nonconverged", "failed")


def flag_column(flag: Flag | None) -> str | None:
    if isinstance(flag, Mapping) and len(flag) != 1:
        raise InputError(f"A flag names one column, or one column and its words, not {dict(flag)}.")
    return next(iter(flag)) if isinstance(flag, Mapping) else flag


def flagged(table: Table, key: str, flag: Flag, blank_means_no: np.ndarray | None = None) -> np.ndarray:
    """The runs that the flag `key` is true of."""
    column = str(flag_column(flag))
    if blank_means_no is not None:
        fill_blanks(table, column, blank_means_no, "" if isinstance(flag, Mapping) else "0")
    elif isinstance(flag, Mapping):
        table.require(column, ~table.missing(column), "leaves open what became of this run. Fill it in.")
    return table.flags(column, flag[column] if isinstance(flag, Mapping) else None, key=key)


def outcomes(
    table: Table,
    demands: Iterable[str],
    collapsed: Flag | None,
    converged: Flag | None,
    error_code: str | None,
    status: str | None,
) -> np.ndarray:
    outcome = np.full(len(table), OK, dtype=object)
    if status:
        outcome[:] = [cells.fold(cell) for cell in table.columns[status]]
        advice = f'Use {listing(STATUSES)}. For other words, set collapsed = {{ {status} = ["…"] }} instead.'
        table.require(status, np.isin(outcome, STATUSES), f"is not a status. {advice}")
    if converged:
        outcome[~flagged(table, "converged", converged)] = NONCONVERGED
    has_demands = ~np.all([table.missing(column) for column in demands], axis=0)
    if error_code:
        fill_blanks(table, error_code, has_demands | (outcome != OK), "0")
        outcome[table.numbers(error_code) != 0] = NONCONVERGED
    if collapsed:
        outcome[flagged(table, "collapsed", collapsed, has_demands | (outcome != OK))] = COLLAPSED
    return outcome


def campaign_status(table: Table) -> str | None:
    """The column "status", if it holds a campaign's words and some run did not end normally."""
    words = set(map(cells.fold, table.columns.get("status", ())))
    if not words - {OK} or not words <= set(STATUSES):
        return None
    table.notes.append(note("The column 'status' is taken to say what became of each run."))
    return "status"


def fill_blanks(table: Table, column: str, explained: np.ndarray, no: str) -> None:
    """Trouble is often flagged only where there was some. So in `explained` runs, blank means no."""
    blank = table.missing(column)
    table.require(
        column, explained | ~blank, "leaves open what became of this run, which has no demand. Fill it in."
    )
    if blank.any():
        table.columns[column] = [
            no if empty else cell for cell, empty in zip(table.columns[column], blank, strict=True)
        ]
        table.notes.append(note(f"'{column}' is empty in {count(blank.sum(), 'run')}, which is read as no."))
