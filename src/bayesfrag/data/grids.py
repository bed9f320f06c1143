"""The ways a file can be split into rows of text cells."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from statistics import median_low

from bayesfrag import limits
from bayesfrag.data.cells import is_numeric
from bayesfrag.errors import InputError, note
from bayesfrag.files.csv_tables import unguarded
from bayesfrag.files.decoding import decodings, refuse_foreign
from bayesfrag.files.reading import open_archive

type Rows = Iterator[tuple[int, list[str]]]

WHITESPACE = " "


@dataclass(frozen=True)
class Grid:
    """One reading of a file. `rows()` yields the rows that are not blank, with their numbers."""

    source: str
    rows: Callable[[], Rows]
    delimiter: str | None = None
    guessed_encoding: str | None = None

    def head(self) -> list[tuple[int, list[str]]]:
        """The rows among which a header is looked for."""
        return list(islice(self.rows(), 60))


def grids(content: bytes, name: str) -> Iterator[Grid]:
    """Each sheet of a workbook, or a text file under each possible encoding and delimiter."""
    refuse_foreign(content, name)
    if content.startswith(b"PK\x03\x04"):
        yield from _sheets(content, name)
        return
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old .xls or a password-protected workbook. Save it as .xlsx or CSV.")
    for text, encoding in decodings(content, name):
        _check_rows(max(text.count("\n"), text.count("\r")), name)
        for delimiter in (",", ";", "\t", "|", WHITESPACE):
            yield Grid(name, partial(_split, text, delimiter, name), delimiter, encoding)


def likeliest_grid(content: bytes, name: str) -> Grid:
    """Where no names can decide: the reading with the most numbers, and the fewest left run together."""

    def score(grid: Grid) -> tuple[int, bool]:
        rows = [row for _, row in grid.head()[-10:] if not row[0].startswith("#")]
        # A header that is split at its spaces is wider than the rows below it, and must not count.
        usual = median_low(map(len, rows or [[]]))
        last = [cell for row in rows if len(row) <= usual for cell in row]
        tangled = sum(
            not is_numeric(cell) and bool(re.search(r"\d[ ;\t,|]+[-\d]|[;\t|]", cell)) for cell in last
        )
        return sum(map(is_numeric, last)) - 2 * tangled, grid.delimiter != ","

    readings = [grid for grid in grids(content, name) if grid.head()]
    if not readings:
        raise InputError(f"{name} is empty.")
    # One column with decimal commas would pass for two columns of whole numbers.
    lines = [row for _, row in readings[0].head()[-10:]]
    split = all(len(row) == 2 and re.fullmatch(r"-?\d+,\d+([eE][-+]?\d+)?", ",".join(row)) for row in lines)
    if split and readings[0].delimiter and any(re.match(r"0\d", row[1]) or row[0] == "0" for row in lines):
        return readings[1]
    best = max(readings, key=score)
    if best.delimiter is None and sum(score(grid)[0] > 0 for grid in readings) > 1:
        note(f"{name} has several sheets with numbers. {best.source} is used.")
    return best


def _check_rows(rows: int, name: str) -> None:
    if rows > limits.ROWS + 100:
        raise InputError(f"{name} has over {limits.ROWS:,} rows, which is the limit. Split it.")


def _split(text: str, delimiter: str, name: str) -> Rows:
    lines = io.StringIO(text, newline=None)
    if delimiter == WHITESPACE:
        for number, line in enumerate(lines, 1):
            if row := [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]:
                yield number, row
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            row = [unguarded(cell.strip()) for cell in row]
            if any(row):
                yield reader.line_num, row
    except csv.Error as error:
        raise InputError(f"{name}, row {reader.line_num}: {error}. Look for an unclosed quote.") from None


def _sheets(content: bytes, name: str) -> Iterator[Grid]:
    import openpyxl

    open_archive(content, name)
    try:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
    except (KeyError, ValueError, OSError, SyntaxError, zipfile.BadZipFile):
        raise InputError(f"{name} is not an Excel workbook. Save it as .xlsx or CSV.") from None

    def rows(title: str) -> Rows:
        # Some programs write a wrong size for the sheet, which would hide its last rows.
        book[title].reset_dimensions()
        formulas[title].reset_dimensions()
        for number, (values, typed) in enumerate(
            zip(book[title].values, formulas[title].values, strict=True), 1
        ):
            _check_rows(number, name)
            # A formula that was never calculated must not pass for an empty cell.
            cells = [
                formula if value is None else value for value, formula in zip(values, typed, strict=True)
            ]
            row = ["" if cell is None else str(cell).strip() for cell in cells]
            if any(row):
                yield number, row

    for sheet in book.worksheets:
        yield Grid(f"{name}, sheet '{sheet.title}'", partial(rows, sheet.title))
