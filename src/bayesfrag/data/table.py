"""A table whose columns are read by name, with errors that give the file, row and column."""

import hashlib
import os
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag import limits
from bayesfrag.data import cells
from bayesfrag.data.grids import WHITESPACE, Grid, grids
from bayesfrag.errors import InputError, caution, count, listing, note, suggestion
from bayesfrag.files.paths import PathLike
from bayesfrag.files.reading import read_bytes

type TableSource = PathLike | pd.DataFrame | xr.Dataset
type Wanted = str | float | Sequence[str | float]
type RowFilter = Mapping[str, Wanted]
type Extras = Sequence[str] | Callable[[Sequence[str]], Sequence[str]]  # or what picks them from the header

_NAME_WITH_UNIT = re.compile(r"(.+?)[ _]*[(\[]([^()\[\]]*)[)\]]")
_LOGARITHM = re.compile(r"([Ll]n|[Ll]og(10)?)([\s_(]|[A-Z]|pg[av]|sa\b)|(LN|LOG(10)?) ?\(")


class HeaderError(InputError):
    """No header names each wanted column once. `problem` is the message without its advice."""

    def __init__(self, problem: str, advice: str = "") -> None:
        super().__init__(f"{problem} {advice}".rstrip())
        self.problem = problem


@dataclass
class Table:
    """The wanted columns as text. `rows` holds each row's number in its file.

    Where the cells come from all over, `origins` says where each is.
    """

    source: str
    columns: dict[str, list[str]]
    rows: np.ndarray
    units: dict[str, str] = field(default_factory=dict)
    decimal: str = "."
    hashes: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    origins: dict[str, list[str]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    def refuse(self, column: str, faulty: np.ndarray, problem: str) -> NoReturn:
        first, *others = np.flatnonzero(faulty)
        cell = self.columns[column][first]
        shown = f"'{cell[:40]}'" if cell else "an empty cell"
        if column in self.origins:
            also = f" Also in {count(len(others), 'other cell')}." if others else ""
            raise InputError(f"{self.origins[column][first]} ('{column}'): {shown} {problem}{also}")
        also = (
            f" Also in {count(len(others), 'other row')}: {listing(self.rows[others], 5)}." if others else ""
        )
        raise InputError(f"{self.source}, row {self.rows[first]}, column '{column}': {shown} {problem}{also}")

    def require(self, column: str, good: np.ndarray, problem: str) -> None:
        if not good.all():
            self.refuse(column, ~good, problem)

    def missing(self, column: str) -> np.ndarray:
        return np.array([cells.is_missing(cell) for cell in self.columns[column]], dtype=bool)

    def is_numeric(self, column: str) -> bool:
        """Whether most cells are numbers, so that one typing slip does not turn numbers into groups."""
        return sum(map(cells.is_numeric, self.columns[column])) * 2 > (~self.missing(column)).sum()

    def numbers(
        self, column: str, *, needed: np.ndarray | None = None, allow_missing: bool = False
    ) -> np.ndarray:
        """The column as floats. Cells outside `needed` may hold anything; what is no number is NaN."""
        text = self.columns[column]
        values = np.array([cells.to_number(cell, self.decimal) for cell in text], dtype=float)
        faulty = ~np.isfinite(values) & (True if needed is None else needed)
        if allow_missing and faulty.any():
            faulty &= ~self.missing(column)
        if faulty.any():
            if cells.is_numeric(text[faulty.argmax()]) and not np.isinf(values[faulty.argmax()]):
                self.refuse(
                    column,
                    faulty,
                    "is ambiguous: its mark may be a decimal or a thousands separator. "
                    "Write all numbers with one decimal mark and no thousands separators.",
                )
            if text[faulty.argmax()].startswith(("[", "(", "{")):
                self.refuse(
                    column, faulty, "is a list, not one number. Give each value, or the largest, a column."
                )
            self.refuse(column, faulty, "is not a finite number. Correct it.")
        percent = np.array([cell.endswith(("%", "％")) for cell in text]) & np.isfinite(values)
        if percent.any():
            self.require(
                column,
                percent | ~np.isfinite(values) | (values == 0),
                "has no percent sign, but other cells of the column do. Write them all the same way.",
            )
            self.notes.append(note(f"Column '{column}' has percent signs: 1% was read as 0.01."))
        return np.where(np.isfinite(values), values, np.nan)

    def positive(
        self, column: str, *, needed: np.ndarray | None = None, advice: str = "Correct it."
    ) -> np.ndarray:
        values = self.numbers(column, needed=needed)
        self.refuse_logarithms(column, np.where(True if needed is None else needed, values, np.nan))
        self.require(
            column, ~(values <= 0) | (False if needed is None else ~needed), f"is not positive. {advice}"
        )
        return values

    def refuse_logarithms(self, column: str, values: np.ndarray, *, signed: bool = False) -> None:
        """They show in the column's name, or in many negative values where none is `signed` by nature."""
        named, negative = bool(_LOGARITHM.match(column)), values < 0
        advice = "Give the values themselves: exp(x), or 10^x."
        if negative.any() and (named or (not signed and negative.sum() > max(1, 0.1 * len(values)))):
            self.refuse(column, negative, f"is negative: the column seems to hold logarithms. {advice}")
        if named:
            self.notes.append(
                caution(f"By its name, '{column}' holds logarithms, which must not be fitted. {advice}")
            )

    def whole_numbers(self, column: str) -> np.ndarray:
        values = self.numbers(column)
        self.require(
            column, (values >= 0) & (values == values.round()), "is not a whole number from 0 up. Correct it."
        )
        return values.astype(int)

    def flags(self, column: str, yes: Wanted | None = None, *, key: str = "") -> np.ndarray:
        """`yes` gives the column's own words for it, where the user has named them under `key`."""
        text = self.columns[column]
        if yes is None:
            values = [cells.to_flag(cell) for cell in text]
            own = f' Or say which of its words mean yes, as in {key} = {{ {column} = ["…"] }}.'
            words = f" It has: {listing(dict.fromkeys(text), 6)}."
            advice = "is not a flag. Use yes/no, true/false or 1/0." + (own + words) * bool(key)
            self.require(column, np.array([value is not None for value in values]), advice)
            return np.array(values, dtype=bool)
        flagged = self.among(column, yes)
        for word in as_list(yes):
            if not self.among(column, word).any():
                told = f"`{key}` names '{word}', which is not in the column '{column}'."
                if not flagged.any():
                    raise InputError(f"{self.source}: {told} {suggestion(str(word), filter(None, text))}")
                self.notes.append(caution(told))
        rest = Counter(cell or "blank" for cell, own in zip(text, flagged, strict=True) if not own)
        others = listing(f"{word} ({times})" for word, times in rest.items()) or "none"
        self.notes.append(
            note(f"'{column}' says {key} in {count(flagged.sum(), 'run')}. The others: {others}.")
        )
        return flagged

    def labels(self, column: str) -> np.ndarray:
        """The column as names. Names that differ only in case or spacing are one name."""
        text = self.columns[column]
        self.require(column, np.array([bool(cell) for cell in text]), "where a name is needed. Fill it in.")
        spelling: dict[str, str] = {}
        labels = [spelling.setdefault(cells.fold(cell), cell) for cell in text]
        if merged := sorted(set(text) - set(labels)):
            self.notes.append(
                note(
                    f"In column '{column}', names differing only in case or spacing count as one: "
                    f"{listing(merged)}."
                )
            )
        return np.array(labels, dtype=object)

    def subset(self, places: np.ndarray) -> "Table":
        columns, origins = (
            {name: [text[i] for i in places] for name, text in own.items()}
            for own in (self.columns, self.origins)
        )
        return replace(self, columns=columns, origins=origins, rows=self.rows[places], notes=list(self.notes))

    def among(self, column: str, values: Wanted) -> np.ndarray:
        """Which cells are this word or number, or one of these."""
        found = np.zeros(len(self), dtype=bool)
        for value in as_list(values):
            if isinstance(value, str):
                found |= [cells.fold(cell) == cells.fold(value) for cell in self.columns[column]]
            else:
                found |= self.numbers(column, allow_missing=True) == value
        return found

    def where(self, conditions: RowFilter) -> "Table":
        keep = np.all([self.among(column, values) for column, values in conditions.items()], axis=0)
        wording = " and ".join(
            f"{column} = {' or '.join(map(str, as_list(values)))}" for column, values in conditions.items()
        )
        if not keep.any():
            raise InputError(f"{self.source} has no row with {wording}. Check `where`.")
        table = self.subset(np.flatnonzero(keep))
        table.notes.append(note(f"Only the {keep.sum()} of {len(self)} rows with {wording} are used."))
        for column, values in conditions.items():
            if absent := [value for value in as_list(values) if not self.among(column, value).any()]:
                table.notes.append(caution(f"No row has {column} = {listing(absent)}. Check `where`."))
        return table


def as_list(values: Wanted) -> list[str | float]:
    return [values] if isinstance(values, str | Real) else list(values)  # type: ignore[arg-type]


def read_table(
    source: TableSource,
    wanted: Sequence[str],
    *,
    optional: Extras = (),
    where: RowFilter | None = None,
    only_names: bool = False,
) -> Table:
    """Read the named columns. The names decide the header row, delimiter, sheet and code page.

    A first row without numbers holds units, unless the table has `only_names`.
    """
    wanted = list(dict.fromkeys([*wanted, *(where or {})]))
    if isinstance(source, pd.DataFrame | xr.Dataset):
        table = _from_frame(source, wanted, optional)
    else:
        content = read_bytes(source, limits.TABLE_BYTES)
        grid, header_index = _locate_header(content, os.fspath(source), wanted)
        table = _from_grid(grid, header_index, wanted, optional, only_names)
        table.hashes = {table.source: hashlib.sha256(content).hexdigest()}
    if not len(table):
        raise InputError(f"{table.source} has a header but no rows.")
    return table.where(where) if where else table


def matches(name: str, header: Sequence[str]) -> list[int]:
    """Where `name` stands in a header: exactly, else loosely, else followed by a unit in brackets."""

    def loose(text: str) -> str:
        return cells.fold(text).replace("_", " ").lstrip("#% ")

    def without_unit(text: str) -> str:
        split = _NAME_WITH_UNIT.fullmatch(cells.fold(text))
        return loose(split[1]) if split else ""

    return (
        [i for i, cell in enumerate(header) if cell == name]
        or [i for i, cell in enumerate(header) if loose(cell) == loose(name)]
        or [i for i, cell in enumerate(header) if without_unit(cell) == loose(name)]
    )


def _positions(source: str, header: Sequence[str], wanted: Sequence[str], optional: Extras) -> dict[str, int]:
    positions = {}
    for name in [*wanted, *(optional(header) if callable(optional) else optional)]:
        found = matches(name, header)
        if len(found) > 1:
            raise HeaderError(
                f"{source} has {len(found)} columns called '{name}' (columns "
                f"{listing(i + 1 for i in found)}).",
                "Rename all but one.",
            )
        if found:
            positions[name] = found[0]
        elif name in wanted:
            raise HeaderError(f"{source} has no column '{name}'. {suggestion(name, filter(None, header))}")
    return positions


def _locate_header(content: bytes, name: str, wanted: Sequence[str]) -> tuple[Grid, int]:
    """The reading whose header holds all the wanted names or, for the error message, most of them."""
    best: tuple[tuple[int, int], Grid, int] | None = None
    sheets = []
    for grid in grids(content, name):
        scores = [
            (
                sum(bool(matches(column, row)) for column in wanted),
                sum(not cells.is_numeric(c) for c in row if c),
            )
            for _, row in grid.head()
        ]
        if not scores:
            continue
        index = scores.index(max(scores))
        if scores[index][0] == len(wanted):
            if grid.delimiter is None:
                sheets.append((grid, index))
            elif len(grid.head()[index][1]) > 1 or grid.delimiter == WHITESPACE:
                return grid, index
        if best is None or scores[index] > best[0]:
            best = scores[index], grid, index
    if len(sheets) > 1:
        raise InputError(
            f"{name} has several sheets with these columns ({listing(grid.source for grid, _ in sheets)}). "
            "Save the one to use as a file of its own."
        )
    if best is None:
        raise InputError(f"{name} is empty.")
    if best[0][0] == 0 and all(map(cells.is_numeric, re.split(r"[\s;,]+", " ".join(best[1].head()[0][1])))):
        raise HeaderError(
            f"{name} has no header row.", f"Add a first row that names the columns: {listing(wanted)}."
        )
    return sheets[0] if sheets else (best[1], best[2])


def _from_grid(
    grid: Grid, header_index: int, wanted: Sequence[str], optional: Extras, only_names: bool
) -> Table:
    rows = islice(grid.rows(), header_index, None)
    _, header = next(rows)
    if grid.delimiter == WHITESPACE and header[0] in ("#", "%"):
        header = header[1:]
    positions = _positions(grid.source, header, wanted, optional)
    table = Table(grid.source, {name: [] for name in positions}, np.empty(0, dtype=int))
    if grid.guessed_encoding:
        table.notes.append(note(f"{grid.source} is not UTF-8, and was read as {grid.guessed_encoding}."))
    table.units = _header_units(header, positions)

    first = list(islice(rows, 1))
    if first and not only_names and _is_units_row(first[0][1], positions):
        number, units = first.pop()
        if grid.delimiter != WHITESPACE or len(units) == len(header):
            table.units |= {name: units[i].strip("()[]") for name, i in positions.items() if i < len(units)}
        table.notes.append(
            note(f"{grid.source}: row {number} was read as units ({listing(filter(None, units))}).")
        )

    numbers, widths = [], []
    sample: list[list[str]] = []
    for number, row in chain(first, rows):
        numbers.append(number)
        widths.append(len(row) if any(row[len(header) :]) else min(len(row), len(header)))
        if len(sample) < 200:
            sample.append(row)
        for name, position in positions.items():
            table.columns[name].append(row[position] if position < len(row) else "")
    table.rows = np.array(numbers, dtype=int)
    _check_widths(table, grid, header, np.array(widths))
    # The wanted columns decide the decimal mark; the others help only where they leave it open.
    marks = cells.decimal_marks(chain(*table.columns.values())) or cells.decimal_marks(chain(*sample))
    table.decimal = "," if marks == {","} else "."
    return table


def _header_units(header: Sequence[str], positions: dict[str, int]) -> dict[str, str]:
    """The units in brackets after names. The period in Sa(1.0) or Sa(T1) is not one."""
    splits = {name: _NAME_WITH_UNIT.fullmatch(header[position]) for name, position in positions.items()}
    return {
        name: split[2]
        for name, split in splits.items()
        if split and not re.match(r"T|PG[AV]|[\d.]+(?![\d.]*/)", split[2])
    }


def _is_units_row(row: list[str], positions: dict[str, int]) -> bool:
    wanted = [row[i] for i in positions.values() if i < len(row)]
    return not any(map(cells.is_numeric, wanted)) and any(
        cell == "-" or not cells.is_missing(cell) for cell in wanted
    )


def _check_widths(table: Table, grid: Grid, header: list[str], widths: np.ndarray) -> None:
    """Refuse rows whose cells may have slipped into the wrong columns."""
    if grid.delimiter is None:
        return
    named = max(i for i, name in enumerate(header, 1) if name)
    odd = (widths < named) | (widths > len(header))
    if not odd.any():
        return
    raise InputError(
        f"{table.source}, row {table.rows[odd.argmax()]} has {count(widths[odd.argmax()], 'cell')}, but the "
        "header "
        f"has {len(header)}. Give every row one cell per column, and quote cells that contain the separator."
    )


def _from_frame(source: pd.DataFrame | xr.Dataset, wanted: Sequence[str], optional: Extras) -> Table:
    name = f"The {type(source).__name__}"
    frame = source.to_dataframe() if isinstance(source, xr.Dataset) else source
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    if len(frame) > limits.ROWS:
        raise InputError(f"{name} has over {limits.ROWS:,} rows, which is the limit.")

    def text(value: Any) -> str:
        return "" if value is None or value is pd.NA or value != value else str(value).strip()

    header = [str(column) for column in frame.columns]
    positions = _positions(name, header, wanted, optional)
    columns = {column: list(map(text, frame.iloc[:, i].tolist())) for column, i in positions.items()}
    decimal = "," if cells.decimal_marks(chain(*columns.values())) == {","} else "."
    table = Table(name, columns, np.arange(1, len(frame) + 1), _header_units(header, positions), decimal)
    if isinstance(source, xr.Dataset):
        table.units |= {
            c: str(source[c].attrs["units"]) for c in columns if c in source and "units" in source[c].attrs
        }
    return table
