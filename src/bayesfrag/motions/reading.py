"""Gathering records from files, folders and zip archives."""

import os
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path, PurePath

import numpy as np

from bayesfrag import limits
from bayesfrag.errors import InputError, caution, count, listing, note
from bayesfrag.files.decoding import ForeignFormatError, decodings
from bayesfrag.files.paths import PathLike
from bayesfrag.files.reading import check_size, open_archive, read_bytes
from bayesfrag.motions.formats import parse
from bayesfrag.motions.lists import LARGEST_LIST, TimeSteps, holds_steps, parse_steps, steps_by_name
from bayesfrag.motions.parsed import (
    FEWEST_VALUES,
    LONGEST,
    SHORTEST,
    SHORTEST_STEP,
    STRONGEST,
    WEAKEST,
    NotARecordError,
    StrayFileError,
)
from bayesfrag.motions.record import Record, RecordSet
from bayesfrag.motions.stations import in_order_of_direction, named_downward, named_vertical, with_stations
from bayesfrag.units import ACCELERATION_UNITS, size_in_g

# A candidate file: its name, a function that loads it, and whether the user named it.
type Entry = tuple[str, Callable[[], bytes], bool]

_DOCUMENTS = {
    ".pdf",
    ".png",
    ".jpg",
    ".jpeg",
    ".svg",
    ".eps",
    ".xls",
    ".xlsx",
    ".doc",
    ".docx",
    ".html",
    ".md",
}
_DOCUMENTS |= {".json", ".db", ".py", ".ipynb", ".tcl", ".m", ".toml", ".log", ".exe", ".fig"}
_LIST_SUFFIXES = (".txt", ".csv", ".dat", ".out")
_COARSEST = 0.05  # s


def read_records(
    paths: PathLike | Sequence[PathLike],
    *,
    unit: str | None = None,
    dt: TimeSteps | None = None,
    names: Sequence[str] | None = None,
    verticals: bool = False,
) -> RecordSet[Record]:
    """Read records from files, from folders with their subfolders, or from zip archives.

    `unit` and `dt` serve files that state none of their own, or several. `dt` is a step in seconds, a step
    for each name, or a file that lists them: each after its record's name, or alone in the order of `names`.
    `names` picks records by file name, in that order. Files that are not records are left out of folders and
    archives, and listed in the result's `notes`. So are vertical components, unless `verticals` is set or
    `names` has them.

    >>> read_records("my_records")
    """
    if unit is not None and size_in_g(unit) is None:
        raise InputError(
            f"'{unit}' is not a unit of acceleration. Choose from: {listing(ACCELERATION_UNITS)}."
        )
    paths = [paths] if isinstance(paths, str | os.PathLike) else paths
    entries = [entry for path in paths for entry in _entries(Path(path))]
    gathering = _Gathering(unit, dt, names, verticals, entries)
    for entry in entries:
        gathering.add(*entry)
    by_name = gathering.by_name
    wanted = [gathering.by_file.get(name, name) for name in names or ()]
    if not by_name and gathering.doubtful:
        raise gathering.doubtful[0]
    if absent := [name for name in wanted if name not in by_name]:
        raise InputError(f"No acceleration record named {listing(absent)} is in {listing(paths)}.")
    if not by_name:
        raise InputError(f"No horizontal acceleration record was found in {listing(paths)}.")
    records, told = with_stations([by_name[name] for name in dict.fromkeys([*wanted, *by_name])])
    if names is None and not any(named_directly for *_, named_directly in entries):
        records = in_order_of_direction(records)
    return RecordSet(records, [*gathering.notes(), *told, *_implausible(records)])


class _Gathering:
    """The records read so far, and what there is to tell of each file."""

    def __init__(
        self,
        unit: str | None,
        dt: TimeSteps | None,
        names: Sequence[str] | None,
        verticals: bool,
        entries: Sequence[Entry],
    ) -> None:
        self.unit, self.names, self.verticals, self._entries = unit, names, verticals, entries
        self.by_name: dict[str, Record] = {}
        self.by_file: dict[str, str] = {}
        self.doubtful: list[InputError] = []  # of the stray files, in case there is nothing else
        self._remarks: dict[str, list[str]] = {}
        self._step_list = dt if isinstance(dt, str | os.PathLike | Mapping) else None
        self._step = None if isinstance(dt, str | os.PathLike | Mapping) else dt
        self._steps, self._notes = (
            ({}, []) if self._step_list is None else steps_by_name(self._step_list, names)
        )
        self._took_the_step: list[str] = []

    def add(self, source: str, load: Callable[[], bytes], named_directly: bool) -> None:
        file, names = PurePath(source), self.names
        listed = names is not None and (file.stem in names or file.name in names)
        if (
            names is not None
            and not listed
            and not (self.verticals and any(map(named_vertical, (file.stem, file.name))))
        ):
            return
        try:
            if file.suffix.lower() in _DOCUMENTS:
                raise NotARecordError(f"{source} is not in a known record format. Save it as text.")
            record, told = self._read(load(), source)
        except (NotARecordError, ForeignFormatError) as error:
            if named_directly or (listed and isinstance(error, StrayFileError)):
                raise
            self.doubtful += [error] * isinstance(error, StrayFileError)
            self._remark("left out, holding no acceleration history", file)
            return
        if record.vertical and not (named_directly or self.verticals or listed):
            self._remark("left out as vertical", file)
        elif (earlier := self.by_name.setdefault(record.name, record)) is record:
            self.by_file[file.name] = record.name
            for remark in told:
                self._remark(remark, file)
        elif _same_motion(earlier, record):
            self._remark("left out, repeating a record already read", file)
        else:
            raise InputError(
                f"{source} and an earlier file hold different records named {record.name}. Rename one."
            )

    def _remark(self, what: str, file: PurePath) -> None:
        self._remarks.setdefault(what, []).append(file.name)

    def _read(self, content: bytes, source: str) -> tuple[Record, list[str]]:
        file = PurePath(source)
        try:
            text = next(decodings(content, source))[0]
        except InputError as error:  # no text at all
            raise StrayFileError(str(error)) from None
        parsed = parse(text, source)
        given = self._steps.get(file.name, self._steps.get(file.stem, self._step))
        try:
            step, of_step = parsed.step(given, source, self._advice_on_steps)
            size, of_unit = parsed.size(self.unit, source)
        except InputError as error:
            raise StrayFileError(str(error)) if len(parsed.values) < FEWEST_VALUES else error from None
        if self._step is not None and not parsed.steps:
            self._took_the_step.append(file.name)
        name = parsed.name or file.stem
        vertical = parsed.vertical or named_vertical(name)
        # The header knows the polarity better than the name does.
        downward = named_downward(name) if parsed.downward is None else parsed.downward
        remarks = [*parsed.remarks, *of_step, *of_unit, *["positive downward, turned upward"] * downward]
        acceleration = parsed.values * (-size if downward else size)
        about = (parsed.station, parsed.orientation, parsed.start)
        return Record(name, step, acceleration, vertical, False, *about), remarks

    def _lists_of_steps(self) -> dict[str, list[float]]:
        """Among the files that were given, and those beside them."""
        loaders = {source: load for source, load, _ in self._entries}
        for folder in {Path(source).parent for source, _, named_directly in self._entries if named_directly}:
            beside = (
                path
                for path in folder.iterdir()
                if path.suffix.lower() in _LIST_SUFFIXES
                and path.is_file()
                and path.stat().st_size < LARGEST_LIST
            )
            loaders |= {str(path): partial(read_bytes, path, limits.RECORD_BYTES) for path in beside}
        found = {}
        for source, load in loaders.items():
            with suppress(InputError):
                if PurePath(source).name not in self.by_file and holds_steps(content := load()):
                    found[source] = [step for _, step in parse_steps(content, source)]
        return found

    def _advice_on_steps(self) -> str:
        if self._step_list is not None:
            return "It is not in the list of steps that `dt` gives. Add it there."
        if lists := self._lists_of_steps():
            source = next(iter(lists))
            return f'{source} looks like a list of steps. If so, name it: dt = "{source}" (--dt {source}).'
        return "Give it as `dt` (--dt): a step in seconds, or a file that lists one for each record."

    def notes(self) -> list[str]:
        notes = self._notes + [
            note(f"{count(len(files), 'file')} {what}: {listing(files, 4)}.")
            for what, files in self._remarks.items()
        ]
        for source, steps in self._lists_of_steps().items() if self._took_the_step else ():
            if set(steps) != {self._step}:
                notes.append(
                    caution(
                        f"{count(len(self._took_the_step), 'record')} took the time step {self._step:g} s, "
                        f"but {source} looks like a list of other steps. If so, give it as `dt` (--dt)."
                    )
                )
        return notes


def _implausible(records: list[Record]) -> list[str]:
    bounds: dict[str, tuple[Callable[[Record], float], float, float, str, str]] = {
        "peak": (lambda record: np.abs(record.acceleration).max(), WEAKEST, STRONGEST, "g", "unit"),
        "time step": (lambda record: record.dt, SHORTEST_STEP, _COARSEST, "s", "time step"),
        "duration": (
            lambda record: record.time[-1],
            SHORTEST,
            LONGEST,
            "s",
            "time step, and that they are whole",
        ),
    }
    notes = []
    for what, (measure, least, most, unit, check) in bounds.items():
        if odd := [f"{r.name} ({measure(r):.3g} {unit})" for r in records if not least <= measure(r) <= most]:
            notes.append(
                caution(
                    f"No record of an earthquake has the {what} of {listing(odd, 4)}. Check their {check}."
                )
            )
    return notes


def _same_motion(first: Record, second: Record) -> bool:
    a, b = first.acceleration, second.acceleration
    return len(a) == len(b) and bool(np.isclose(first.dt, second.dt)) and np.allclose(a, b, atol=1e-6)


def _entries(path: Path) -> Iterator[Entry]:
    def hidden(name: PurePath) -> bool:
        return any(part.startswith((".", "__MACOSX")) for part in name.parts)

    if path.is_dir():
        for file in sorted(path.rglob("*")):
            if file.is_file() and not hidden(file.relative_to(path)):
                yield from ((source, load, False) for source, load, _ in _entries(file))
    elif path.suffix.lower() == ".zip":
        archive = open_archive(read_bytes(path, limits.ARCHIVE_BYTES), path)
        for member in sorted(archive.infolist(), key=lambda member: member.filename):
            if not member.is_dir() and not hidden(PurePath(member.filename)):
                source = f"{path}/{member.filename}"
                yield source, partial(_extract, archive, member, source), False
    elif path.exists():
        yield str(path), partial(read_bytes, path, limits.RECORD_BYTES), True
    else:
        raise InputError(f"{path} does not exist. Give a record file, a folder or a zip archive.")


def _extract(archive: zipfile.ZipFile, member: zipfile.ZipInfo, source: str) -> bytes:
    check_size(source, member.file_size, limits.RECORD_BYTES)
    try:
        return archive.read(member)
    except (zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise InputError(f"{source} cannot be unpacked ({error}). Download the archive again.") from None
