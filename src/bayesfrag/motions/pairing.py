"""Pairing horizontal components, and finding their vertical."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PureWindowsPath

import numpy as np

from bayesfrag.data.table import TableSource, read_table
from bayesfrag.errors import InputError, caution, count, listing, note
from bayesfrag.motions.directions import azimuth, perpendicular
from bayesfrag.motions.peer_report import HORIZONTAL_FILES, VERTICAL_FILE, report_rows
from bayesfrag.motions.record import Record, RecordPair, RecordSet
from bayesfrag.motions.stations import named_vertical

_GIVE_A_TABLE = "give `pairs` (--pairs-table), a table with the columns first and second"


def pair_records(records: Sequence[Record], table: TableSource | None = None) -> RecordSet[RecordPair]:
    """The records as pairs, each with its vertical if that is among them. Nothing is guessed.

    By default, records are paired by their `station`. `table` says it instead: a PEER search report, or a
    table of file names with the columns `first` and `second`, and optionally `vertical` and `station`.

    >>> pair_records(read_records("my_records"))
    """
    notes = list(getattr(records, "notes", ()))
    pairs = RecordSet(_by_station(records) if table is None else _by_table(records, table, notes))
    pairs.notes = notes
    used = {record.name for pair in pairs for record in pair.components}
    if unused := [record.name for record in records if record.name not in used]:
        pairs.notes.append(note(f"{count(len(unused), 'record')} in no pair, left out: {listing(unused)}."))
    described = (f"{pair.name} ({', '.join(r.name for r in pair.components)})" for pair in pairs)
    if not all(record.synthetic for record in records):
        pairs.notes.append(note(f"{count(len(pairs), 'pair')} of records: {listing(described, 50)}."))
    for told, measure in (
        ("differ in length, so the shorter end in zeros", lambda record: round(record.time[-1], 6)),
        ("differ in time step, so all take the finest", lambda record: record.dt),
    ):
        if uneven := [pair.name for pair in pairs if len(set(map(measure, pair.components))) > 1]:
            pairs.notes.append(note(f"The components of {listing(uneven)} {told}."))
    if late := [f"{pair.name} ({max(pair.delays):g} s)" for pair in pairs if any(pair.delays)]:
        pairs.notes.append(note(f"The components of {listing(late)} start apart, and are aligned in time."))
    if turned := [pair.second.name for pair in pairs if pair.second_is_turned]:
        told = f"The sign of {listing(turned)} is turned, so that each points 90° clockwise of its partner."
        pairs.notes.append(note(told))
    return pairs


def pairs_of(records: Sequence[Record], pairs: Sequence[RecordPair]) -> dict[Record, RecordPair]:
    """The pair that each of these records is a component of."""
    by_name = {record.name: pair for pair in pairs for record in pair.components}
    if alone := [record.name for record in records if record.name not in by_name]:
        raise InputError(f"A measure of two components needs the partners of {listing(alone)}. Add them.")
    return {record: by_name[record.name] for record in records}


def _by_station(records: Sequence[Record]) -> list[RecordPair]:
    stations = defaultdict(list)
    for record in records:
        stations[record.station or id(record)].append(record)
    pairs, alone = [], []
    for station, members in stations.items():
        horizontal, up = ([r for r in members if r.vertical == vertical] for vertical in (False, True))
        if len(horizontal) > 2 or len(up) > 1:
            raise InputError(
                f"The station {station} has too many components to pair: {listing(r.name for r in members)}. "
                f"Keep two horizontals and one vertical, or {_GIVE_A_TABLE}."
            )
        if len(horizontal) < 2:
            alone += horizontal
        else:
            pairs.append(_pair(str(station), *horizontal, *up))
    if alone and all(record.synthetic for record in alone):
        raise InputError("These synthetic motions have one component each. Make them with components=2.")
    if alone or not pairs:
        raise InputError(
            f"No second horizontal component was found for {listing(r.name for r in alone or records)}. Add "
            f"the missing files, remove these, or {_GIVE_A_TABLE}."
        )
    return pairs


def _by_table(records: Sequence[Record], source: TableSource, notes: list[str]) -> list[RecordPair]:
    known = {record.name.casefold(): record for record in records}

    def find(cell: str) -> Record | None:
        file = PureWindowsPath(cell.casefold())  # which takes both kinds of slash
        return known.get(file.name) or known.get(file.stem)

    if (rows := report_rows(source, [*HORIZONTAL_FILES, VERTICAL_FILE])) is not None:
        # A report lists all that a search found, of which only some may have been downloaded.
        found = [(find(first), find(second), find(up)) for first, second, up in rows]
        if pairs := [_pair(a.station or a.name, a, b, up) for a, b, up in found if a and b and a is not b]:
            return pairs
        raise InputError(f"{source} lists no pair whose two files are among the records.")

    table = read_table(source, ["first", "second"], optional=["vertical", "station"], only_names=True)
    # Verticals are read only for a model that takes them.
    columns = ["first", "second", *["vertical"] * ("vertical" in table.columns)]
    chosen, seen = [list(map(find, table.columns[column])) for column in columns], set()
    for column, named in zip(columns, chosen, strict=True):
        absent = np.array([record is None for record in named])
        if column == "vertical":
            absent &= ~table.missing(column) & ~absent.all()
            level = [r and not r.vertical and r.station and azimuth(r.orientation) is not None for r in named]
            table.require(column, ~np.array(list(map(bool, level))), "is a horizontal component. Correct it.")
        else:
            cells = zip(named, table.columns[column], strict=True)
            upright = [r.vertical if r else named_vertical(PureWindowsPath(cell).stem) for r, cell in cells]
            table.require(column, ~np.array(upright), "is a vertical component. List it under `vertical`.")
        table.require(column, ~absent, "is not among the records. Check the name, or add the file.")
        for place, record in enumerate(named):
            if record and record.name in seen:
                table.refuse(column, np.arange(len(table)) == place, "is used twice. List each record once.")
            seen.add(record.name if record else "")
    stations = table.labels("station") if "station" in table.columns else [None] * len(table)
    notes += table.notes
    pairs = []
    if apart := [f"{a.name} and {b.name}" for a, b, *_ in zip(*chosen, strict=True) if _apart(a, b)]:
        notes.append(caution(f"{table.source} pairs components of different stations: {listing(apart, 4)}."))
    for station, first, second, *up in zip(stations, *chosen, strict=True):
        pair = _pair(station or first.station or first.name, first, second, *up)
        pairs.append(replace(pair, name=first.name) if pair.name in (p.name for p in pairs) else pair)
    return pairs


def _apart(first: Record, second: Record) -> bool:
    return bool(first.station and second.station and first.station != second.station)


def _pair(station: str, first: Record, second: Record, up: Record | None = None) -> RecordPair:
    if np.array_equal(first.acceleration, second.acceleration):
        raise InputError(f"{first.name} and {second.name} hold the same values, so they are no pair.")
    if _apart(first, second):  # their directions and clocks then say nothing of each other
        second = replace(second, orientation=None, start=first.start)
    elif perpendicular(first.orientation, second.orientation) is False:
        raise InputError(
            f"{first.name} ({first.orientation}) and {second.name} ({second.orientation}) are not at right "
            "angles, so they are no pair. Remove them, or correct their directions."
        )
    first, second = (replace(record, station=station) for record in (first, second))
    pair = RecordPair(station, first, second, up and replace(up, station=station, vertical=True))
    ends = (delay + record.time[-1] for delay, record in zip(pair.delays, pair.components, strict=True))
    if max(pair.delays) >= min(ends):
        raise InputError(
            f"{listing(record.name for record in pair.components)} start {max(pair.delays):g} s apart, so "
            "one ends before another begins. Correct the times in the files."
        )
    return pair
