"""Lists that stand beside record files: of their names, and of their time steps."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from bayesfrag import limits
from bayesfrag.data.cells import to_number
from bayesfrag.errors import InputError, count, note
from bayesfrag.files.decoding import decodings
from bayesfrag.files.paths import PathLike
from bayesfrag.files.reading import read_bytes
from bayesfrag.motions.parsed import LONGEST_STEP, SHORTEST_STEP

type TimeSteps = float | PathLike | Mapping[str, float]

LARGEST_LIST = 2**18  # bytes, of a file that is looked into without being named


def file_name(entry: str) -> str:
    return PureWindowsPath(entry.strip().strip("\"'")).name  # which takes both kinds of slash


def _lines(content: bytes, source: object) -> list[tuple[int, str]]:
    lines = enumerate(next(decodings(content, source))[0].splitlines(), 1)
    return [(number, text) for number, line in lines if (text := line.strip(" \t,;")) and text[0] != "#"]


def read_names(path: PathLike) -> list[str]:
    """One record a line, with or without its suffix."""
    return [file_name(line) for _, line in _lines(read_bytes(path, limits.STUDY_BYTES), path)]


def _step(cell: str) -> float | None:
    value = to_number(cell.strip("\"'").replace(",", "."))
    return value if value and SHORTEST_STEP <= value <= LONGEST_STEP else None


def _cells(line: str) -> list[str]:
    """Commas are decimal marks where they stand between the digits of a small number, as in 0,005."""
    line = line if "." in line and not re.search(r"[;\t]", line) else re.sub(r"\b0,(?=\d)", "0.", line)
    return [cell.strip() for cell in re.split(r"[,;\t]" if re.search(r"[,;\t]", line) else r"\s+", line)]


def parse_steps(content: bytes, source: object) -> list[tuple[str | None, float]]:
    """Each step, with its record if the rows name them. Other columns, such as lengths, are passed over."""
    rows = [(number, _cells(line)) for number, line in _lines(content, source)]
    while rows and not any(to_number(cell.strip("\"'")) is not None for cell in rows[0][1]):
        rows.pop(0)  # a title or a header
    if len(rows) == 1 and all(map(_step, rows[0][1])):
        rows = [(rows[0][0], [cell]) for cell in rows[0][1]]
    found: list[tuple[str | None, float]] = []
    for number, cells in rows:
        steps = list(filter(None, map(_step, cells)))
        words = [cell for cell in cells if to_number(cell.strip("\"'")) is None]
        if len(steps) != 1:
            raise InputError(
                f"{source}, line {number}: '{' '.join(cells)[:40]}' must hold one time step, in seconds, "
                "alone or after the record's name. Correct it."
            )
        name = words[0] if words else cells[0] if len(cells) == 2 and not _step(cells[0]) else None
        found.append((name and file_name(name), steps[0]))
    if not found:
        raise InputError(f"{source} holds no time steps. Give one a line, in seconds.")
    return found


def holds_steps(content: bytes) -> bool:
    with suppress(InputError):
        signed = re.search(rb"(^|[\s,;])-\.?\d", content)  # as every record is, at once
        return len(content) < LARGEST_LIST and not signed and bool(parse_steps(content, ""))
    return False


def steps_by_name(dt: PathLike | Mapping[str, float], names: Sequence[str] | None) -> tuple[dict, list[str]]:
    """From a mapping or a list in a file, with notes. Steps that stand alone follow a list of names."""
    if isinstance(dt, Mapping):
        return {file_name(name): step for name, step in dt.items()}, []
    listed, notes = parse_steps(read_bytes(dt, limits.STUDY_BYTES), dt), []
    order, steps = [name for name, _ in listed], [step for _, step in listed]
    if not all(order):
        # A whole list beside the steps comes first, since `names` may pick only some.
        beside = _names_beside(Path(dt), len(steps))
        if beside and not (names is not None and len(names) == len(steps) and len(beside) > 1):
            if len({tuple(own) for own in beside.values()}) > 1:
                raise InputError(
                    f"Several lists of records stand beside {dt}. Give one as `names` (--names)."
                )
            path, names = next(iter(beside.items()))
            notes.append(note(f"The time steps in {os.fspath(dt)} follow the order of {path.name}."))
        if names is None or len(names) != len(steps):
            given = "no list gives their records" if names is None else f"`names` has {len(names)} records"
            raise InputError(
                f"{dt} has {count(len(steps), 'time step')}, but {given}. List one record for each as "
                "`names` (--names), or put each record's name before its step."
            )
        order = list(names)
    by_name: dict[str | None, float] = {}
    for name, step in zip(order, steps, strict=True):
        if by_name.setdefault(name, step) != step:
            raise InputError(f"{dt} gives {name} two time steps. Keep one.")
    return by_name, notes


def _names_beside(steps: Path, size: int) -> dict[Path, list[str]]:
    """The files in its folder that list so many of the records there or below."""
    files = [path for path in steps.parent.rglob("*") if path.is_file()]
    known, found = {name for path in files for name in (path.name, path.stem)}, {}
    for path in sorted(files):
        if path.parent == steps.parent and path.stat().st_size < LARGEST_LIST:
            with suppress(InputError):
                if len(names := read_names(path)) == size and set(names) <= known:
                    found[path] = names
    return found
