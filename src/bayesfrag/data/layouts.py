"""Tables whose runs are not rows under a header.

Each column is a block of cells (file, row, column). The blocks are laid over one another, and one that has a
single file, row or column repeats along that axis. Every place is then a run.
"""

import glob
import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bayesfrag import limits
from bayesfrag.data import cells
from bayesfrag.data.grids import WHITESPACE, Grid, likeliest_grid
from bayesfrag.data.table import RowFilter, Table, matches
from bayesfrag.errors import InputError, caution, count, listing, note, suggestion
from bayesfrag.files.paths import PathLike
from bayesfrag.files.reading import read_bytes

type Layout = Mapping[str, int | Mapping[str, Any]]

_AXES = ("file", "row", "column")
_KEYS = ("file", "rows", "columns", "along", "values")
_SUMMARY = re.compile(r"(grand )?total|sum|mean|average|avg|median|max|min|std|stdev|合计|平均值?")
_RANGE = re.compile(r"(\d+)(?:,(\d+))?,?(?:(\.\.+),?(\d*))?")


@dataclass(frozen=True, eq=False)
class _Block:
    """`text` and `origin` are (file, row, column). `labels` names the places along each axis."""

    text: np.ndarray
    origin: np.ndarray
    labels: list[list[str]]

    def turned(self) -> "_Block":
        files, rows, columns = self.labels
        return _Block(self.text.swapaxes(1, 2), self.origin.swapaxes(1, 2), [files, columns, rows])


@dataclass
class _Files:
    """Each file is read once. `unread` holds the rows of each that no block has taken."""

    default: PathLike | None
    grids: dict[str, tuple[Grid, dict[int, list[str]]]] = field(default_factory=dict)
    hashes: dict[str, str] = field(default_factory=dict)
    unread: dict[str, set[int]] = field(default_factory=dict)

    def named(self, given: Any, name: str) -> dict[str, str]:
        """Each path, with the part of its name that tells it from the others."""
        if (given := given or self.default) is None:
            raise InputError(f"The layout of '{name}' needs a `file`.")
        if not isinstance(given, str | os.PathLike):
            return {os.fspath(path): Path(path).stem for path in given}
        pattern = os.fspath(given)
        if "*" not in pattern:
            return {pattern: Path(pattern).stem}
        parts = Path(pattern).as_posix().split("*")
        wild = re.compile("(.*)".join(map(re.escape, parts)), re.IGNORECASE)
        paths = glob.glob("*".join(map(glob.escape, parts)))
        found = {path: "_".join(m.groups()) for path in paths if (m := wild.fullmatch(Path(path).as_posix()))}
        if not found:
            raise InputError(f"No file matches {pattern}. Check the path.")

        def by_value(item: tuple[str, str]) -> list[Any]:
            return [
                float(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+\.?\d*)", item[1]))
            ]

        return dict(sorted(found.items(), key=by_value))

    def rows(self, path: str) -> tuple[Grid, dict[int, list[str]]]:
        if path not in self.grids:
            content = read_bytes(path, limits.TABLE_BYTES)
            grid = likeliest_grid(content, path)
            self.grids[path], self.hashes[path] = (
                (grid, dict(grid.rows())),
                hashlib.sha256(content).hexdigest(),
            )
            self.unread[path] = set(self.grids[path][1])
        return self.grids[path]


def read_layout(
    source: PathLike | None, layout: Layout, wanted: Sequence[str], where: RowFilter | None
) -> Table:
    """The runs are numbered from 1, through the files, then the rows, then the columns."""
    for name in [*wanted, *(where or {})]:
        if name not in layout:
            raise InputError(f"The layout does not say where '{name}' is. {suggestion(name, layout)}")
    entries, files = {name: _checked(name, entry) for name, entry in layout.items()}, _Files(source)
    blocks = {name: _block(name, entry, files) for name, entry in entries.items() if "along" not in entry}
    if not blocks:
        raise InputError("The layout takes no cell from any file. Give the demands `columns` or a `file`.")
    lead = max(blocks, key=lambda name: (blocks[name].text.size, name == wanted[1]))
    shape = blocks[lead].text.shape
    blocks = {name: _fitted(name, block, lead, shape) for name, block in blocks.items()}
    # Where every block that has a cell for each run is empty, a file or a column was shorter than the others.
    full = [block.text for block in blocks.values() if block.text.shape == shape]
    empty = np.all([np.vectorize(cells.is_missing)(text) for text in full], axis=0)
    blocks |= {
        name: _labels(name, entry, blocks[lead]) for name, entry in entries.items() if "along" in entry
    }
    if empty.all() or empty.size > limits.ROWS:
        raise InputError(f"The layout gives {(~empty).sum():,} runs, but a table has 1 to {limits.ROWS:,}.")

    def by_run(values: np.ndarray) -> list[str]:
        return list(np.broadcast_to(values, shape)[~empty])

    first = next(iter(files.named(entries[lead].get("file"), lead)))
    table = Table(
        first if len(files.grids) == 1 else f"{first} and {count(len(files.grids) - 1, 'other file')}",
        {name: by_run(block.text) for name, block in blocks.items()},
        np.arange(1, (~empty).sum() + 1),
        hashes=files.hashes,
        origins={name: by_run(block.origin) for name, block in blocks.items()},
    )
    table.decimal = "," if cells.decimal_marks(cell for text in full for cell in text.flat) == {","} else "."
    if "record" in table.columns:
        runs = np.array([not _SUMMARY.fullmatch(cells.fold(cell)) for cell in table.columns["record"]])
        table.require(
            "record", runs, "sums up other records, by its name. Leave it out of `rows` and `columns`."
        )
    extent = " × ".join(count(size, axis) for size, axis in zip(shape, _AXES, strict=True))
    table.notes.append(note(f"The layout gives {count(len(table), 'run')}, from {extent}."))
    for path, unread in files.unread.items():
        if numbers := [n for n in sorted(unread) if any(map(cells.is_numeric, files.grids[path][1][n]))]:
            table.notes.append(note(f"{path}: the layout leaves out rows with numbers ({listing(numbers)})."))
    if empty.any():
        table.notes.append(
            caution(
                f"{count(empty.sum(), 'place')} of the layout hold no run, such as "
                f"{blocks[lead].origin[empty][0]}. If those runs collapsed, the curves are too low: write "
                "inf there, and set `collapsed_at`."
            )
        )
    return table.where(where) if where else table


def _checked(name: str, entry: Any) -> Mapping[str, Any]:
    entry = {"columns": entry} if isinstance(entry, int | str) else entry
    if not isinstance(entry, Mapping):
        raise InputError(
            f"The layout of '{name}' must be a column's number, or have the keys {listing(_KEYS)}."
        )
    for key in entry:
        if key not in _KEYS:
            raise InputError(f"The layout of '{name}' has the unknown key '{key}'. {suggestion(key, _KEYS)}")
    if ("along" in entry or "values" in entry) and (
        entry.get("along") not in _AXES or set(entry) & set(_KEYS[:3])
    ):
        raise InputError(
            f"The layout of '{name}' takes cells of a file, or else `along`: one of {listing(_AXES)}."
        )
    return entry


def _numbers(text: Any, last: int) -> list[int] | None:
    """From 3, "2..", "2..9", or "1,3.." for every other one. None if it is no such range."""
    if not (match := _RANGE.fullmatch(str(text).replace(" ", ""))):
        return None
    first = int(match[1])
    step = int(match[2]) - first if match[2] else 1
    end = int(match[4] or last) if match[3] else int(match[2] or first)
    return list(range(first, end + 1, step)) if first > 0 and step > 0 else None


def _block(name: str, entry: Mapping[str, Any], files: _Files) -> _Block:
    paths, pieces = files.named(entry.get("file"), name), []
    for path in paths:
        grid, rows = files.rows(path)
        top = next(
            (n for n, row in rows.items() if any(map(cells.is_numeric, row)) and row[0][:1] != "#"), max(rows)
        )
        columns = _numbers(given := entry.get("columns", "1.."), 0)
        if columns is None:
            headed = [(n, found) for n, row in list(rows.items())[:60] if (found := matches(str(given), row))]
            if not headed:
                raise InputError(
                    f"{path} has no column '{given}', for '{name}'. Give a heading, a number, or a range "
                    'such as "2..".'
                )
            top, columns = headed[0][0] + 1, [place + 1 for place in headed[0][1]]
        if (span := _numbers(entry.get("rows", f"{top}.."), max(rows))) is None:
            raise InputError(
                f'The `rows` of \'{name}\' must be a number, or a range such as "2.." or "2..41".'
            )
        numbers = [number for number in span if number in rows]
        widths = {max(i for i, cell in enumerate(rows[number], 1) if cell) for number in numbers}
        columns = _numbers(given, max(widths, default=0)) or columns
        if not numbers or not columns or columns[-1] > max(widths):
            raise InputError(f"{path} has no cells at the rows and columns given for '{name}'.")
        if grid.delimiter == WHITESPACE and len(widths) > 1:
            raise InputError(
                f"{path} has rows of {listing(sorted(widths))} cells, and spaces cannot show which are "
                "missing. Fill the gaps with NaN, or save it as CSV."
            )
        files.unread[path] -= set(numbers)
        pieces.append(
            (path, numbers, columns, [["".join(rows[n][c - 1 : c]) for c in columns] for n in numbers])
        )

    longest, widest = (max((piece[axis] for piece in pieces), key=len) for axis in (1, 2))
    text, origin = (np.full((len(pieces), len(longest), len(widest)), "", dtype=object) for _ in range(2))
    for index, (path, numbers, columns, values) in enumerate(pieces):
        origin[index] = f"the end of {path}"
        text[index, : len(numbers), : len(columns)] = values
        origin[index, : len(numbers), : len(columns)] = [
            [f"{path}, row {n}, column {c}" for c in columns] for n in numbers
        ]
    places = [[str(place) for place in range(1, len(axis) + 1)] for axis in (longest, widest)]
    return _Block(text, origin, [list(paths.values()), *places])


def _fitted(name: str, block: _Block, lead: str, shape: tuple[int, ...]) -> _Block:
    """A list in one row may serve as a column, or the other way, if it fits only so."""
    for option in (block, block.turned())[: 1 + (1 in block.text.shape[1:])]:
        if all(size in (1, full) for size, full in zip(option.text.shape, shape, strict=True)):
            return option
    ours, theirs = (" × ".join(map(str, sizes)) for sizes in (block.text.shape, shape))
    raise InputError(
        f"In the layout, '{name}' has {ours} cells (files × rows × columns), which do not match the {theirs} "
        f"of '{lead}'. Check their `rows` and `columns`, and that no run is missing from one."
    )


def _labels(name: str, entry: Mapping[str, Any], lead: _Block) -> _Block:
    axis = _AXES.index(entry["along"])
    values = list(map(str, entry.get("values", lead.labels[axis])))
    if len(values) != lead.text.shape[axis]:
        raise InputError(
            f"The layout gives {count(len(values), 'value')} of '{name}' for "
            f"{count(lead.text.shape[axis], entry['along'])}."
        )
    shape = [-1 if other == axis else 1 for other in range(3)]
    origin = [f"The layout of '{name}', {entry['along']} {label}" for label in lead.labels[axis]]
    return _Block(
        np.array(values, dtype=object).reshape(shape),
        np.array(origin, dtype=object).reshape(shape),
        lead.labels,
    )
