"""Gathering records from files, folders and zip archives."""

import os
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path, PurePath

import numpy as np

from bayesfrag import limits
from bayesfrag.errors import InputError, caution, count, listing, note
from bayesfrag.files import ForeignFormatError, PathLike, check_size, decodings, open_archive, read_bytes
from bayesfrag.motions.formats import parse
from bayesfrag.motions.parsed import LONGEST, SHORTEST, SHORTEST_STEP, STRONGEST, WEAKEST, NotARecordError
from bayesfrag.motions.record import Record, RecordSet
from bayesfrag.motions.stations import named_vertical, with_stations
from bayesfrag.units import ACCELERATION_UNITS, size_in_g

_DOCUMENTS = {
    ".pdf",
    ".png",
    ".jpg",
    ".jpeg",
    ".xls",
    ".xlsx",
    ".doc",
    ".docx",
    ".html",
    ".md",
    ".json",
    ".db",
}
_COARSEST = 0.05  # s


def read_records(
    paths: PathLike | Sequence[PathLike],
    *,
    unit: str | None = None,
    dt: float | None = None,
    names: Sequence[str] | None = None,
    verticals: bool = False,
) -> RecordSet[Record]:
    """Read records from files, from folders with their subfolders, or from zip archives.

    `unit` and `dt` (s) serve files that state none of their own, or several. `names` picks records by file
    name without the suffix, in that order. Files that are not records are left out of folders and archives,
    and listed in the result's `notes`. So are vertical components, unless `verticals` is set or `names` has
    them.
    """
    if unit is not None and size_in_g(unit) is None:
        raise InputError(
            f"'{unit}' is not a unit of acceleration. Choose from: {listing(ACCELERATION_UNITS)}."
        )
    paths = [paths] if isinstance(paths, str | os.PathLike) else paths
    by_name: dict[str, Record] = {}
    remarks: dict[str, list[str]] = {}
    for source, load, named_directly in (entry for path in paths for entry in _entries(Path(path))):
        file = PurePath(source)
        listed = names is not None and (file.stem in names or file.name in names)
        if (
            names is not None
            and not listed
            and not (verticals and any(map(named_vertical, (file.stem, file.name))))
        ):
            continue
        try:
            if file.suffix.lower() in _DOCUMENTS:
                raise NotARecordError(f"{source} is not in a known record format. Save it as text.")
            record, told = _read_one(load(), source, unit, dt)
        except (NotARecordError, ForeignFormatError):
            if named_directly:
                raise
            remarks.setdefault("left out, holding no acceleration history", []).append(file.name)
            continue
        if record.vertical and not (named_directly or verticals or listed):
            remarks.setdefault("left out as vertical", []).append(file.name)
            continue
        if (earlier := by_name.setdefault(record.name, record)) is not record:
            if not _same_motion(earlier, record):
                raise InputError(
                    f"{source} and an earlier file hold different records named {record.name}. Rename one."
                )
            remarks.setdefault("left out, repeating a record already read", []).append(file.name)
            continue
        for remark in told:
            remarks.setdefault(remark, []).append(file.name)

    notes = [
        note(f"{count(len(files), 'file')} {what}: {listing(files, 4)}.") for what, files in remarks.items()
    ]
    notes += _implausible(list(by_name.values()))
    if absent := [name for name in names or () if name not in by_name]:
        raise InputError(f"No acceleration record named {listing(absent)} is in {listing(paths)}.")
    if not by_name:
        raise InputError(f"No horizontal acceleration record was found in {listing(paths)}.")
    return RecordSet(
        with_stations([by_name[name] for name in dict.fromkeys([*(names or ()), *by_name])]), notes
    )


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


def _entries(path: Path) -> Iterator[tuple[str, Callable[[], bytes], bool]]:
    """Each candidate file: its name, a function that loads it, and whether the user named it."""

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


def _read_one(content: bytes, source: str, unit: str | None, dt: float | None) -> tuple[Record, list[str]]:
    parsed = parse(next(decodings(content, source))[0], source)
    (step, of_step), (size, of_unit) = parsed.step(dt, source), parsed.size(unit, source)
    acceleration, remarks = parsed.values * size, [*parsed.remarks, *of_step, *of_unit]
    name = parsed.name or PurePath(source).stem
    vertical = parsed.vertical or named_vertical(name)
    return Record(name, step, acceleration, vertical, False, parsed.station, parsed.orientation), remarks
