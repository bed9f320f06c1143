"""Which records are components of one recording, as far as their names and headers show it."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from bayesfrag.errors import listing, note
from bayesfrag.motions.directions import filing_order, perpendicular
from bayesfrag.motions.record import Record

_DOWNWARD_NAME = re.compile(r"((?<![a-z])down|(?<![a-z])dwn|DWN|DOWN|[-_.]dn|[-_.]DN|(?<=\d)DN)$")
_VERTICAL_NAME = re.compile(
    rf"{_DOWNWARD_NAME.pattern}|((?<![a-z])(up|vert|vertical)|UP|VRT|VERT?|[-_.]([VZ]|UD\d?|U-D))$"
    r"|(?<=\d)UD\d?$|[BEHS][GHLN]Z$|(?<=[._])[BEHS][GHLN]Z(?=[._])"
)
_PEER_NUMBER = re.compile(r"(?:RSN|NGA(?:_no)?)[_ ]?0*(\d+)(?=[_\-. ]|$)", re.IGNORECASE)
# What scripts add after the direction: a scale factor, a step, a word on the processing, or the old suffix.
_AFTERWORDS = re.compile(
    r"([-_. ]+((sf|scaled?|factor|x|dt|pga|sa)[-_= ]?\d+([.,p]\d+)?[gs]?|\d+\.\d+[gsx]?"
    r"|scaled|unscaled|matched|acc|accel|at2))+$",
    re.IGNORECASE,
)
_ENDINGS = (
    re.compile(r"(.+?)[-_. ]+(H[12]|[XYENWSLT]|EW|WE|NS|SN|E-W|N-S|LN|TR|FN|FP|[BEHS][GHLN][EN12])", re.I),
    re.compile(r"(.*[A-Za-z].*?)[-_. ]*(\d{3})"),
)
_NEIGHBOURS = 10  # numbers in names that are closer than this count files, and are no azimuths


def named_vertical(name: str) -> bool:
    return bool(_VERTICAL_NAME.search(_bare(name)))


def named_downward(name: str) -> bool:
    return bool(_DOWNWARD_NAME.search(_bare(name)))


def _bare(name: str) -> str:
    # In ELC_180.090 and the like, what looks like a decimal is the direction.
    bare = _AFTERWORDS.sub("", name)
    directed = _VERTICAL_NAME.search(bare) or any(pattern.fullmatch(bare) for pattern in _ENDINGS)
    return bare if directed or re.search("[A-Za-z]", name[len(bare) :]) else name


def with_stations(records: Sequence[Record]) -> tuple[list[Record], list[str]]:
    """The records, each with the station that its PEER number, its header or its name gives it; and notes.

    Generated files often share one header, and numbered files one stem. So a header counts only where the
    orientations under it differ, and a stem only where it has two horizontals at right angles.
    """
    by_header = defaultdict(list)
    for record in records:
        by_header[record.station].append(record.orientation)
    found, endings, by_stem = [], [], defaultdict(list)
    for place, record in enumerate(records):
        stem, ending = _split(record)
        trusted = len(set(by_header[record.station])) == len(by_header[record.station])
        station = record.station if trusted else None
        if number := _PEER_NUMBER.match(record.name):
            station = f"RSN{number[1]}"
        orientation = record.orientation if trusted and record.orientation else ending
        found.append(replace(record, station=station, orientation=orientation))
        endings.append(ending)
        if station is None and stem:
            by_stem[stem].append(place)
    for stem, places in by_stem.items():
        labels = [found[place].orientation for place in places if not found[place].vertical]
        if len(labels) == 2 and perpendicular(*labels):
            changes: dict = {"station": stem}
        else:
            changes = {"orientation": None} if _count_files(labels) else {}
        for place in places:
            found[place] = replace(found[place], **changes)
    overruled = []
    for first, second in _horizontal_pairs(found):
        by_headers = perpendicular(found[first].orientation, found[second].orientation)
        if by_headers is False and perpendicular(endings[first], endings[second]):
            overruled.append(f"{found[first].name} and {found[second].name}")
            for place in (first, second):
                found[place] = replace(found[place], orientation=endings[place])
    told = (
        f"The headers of {listing(overruled, 4)} give directions that are not at right angles. Their names "
    )
    return found, [note(told + "do, and were followed.")] if overruled else []


def in_order_of_direction(records: Sequence[Record]) -> list[Record]:
    """So that which component of a station comes first does not depend on the names of its files."""
    ordered = list(records)
    for first, second in _horizontal_pairs(records):
        keys = [filing_order(records[place].orientation) for place in (first, second)]
        if all(keys) and keys[0] > keys[1]:
            ordered[first], ordered[second] = records[second], records[first]
    return ordered


def _horizontal_pairs(records: Sequence[Record]) -> Iterator[tuple[int, int]]:
    places = defaultdict(list)
    for place, record in enumerate(records):
        if record.station and not record.vertical:
            places[record.station].append(place)
    return ((own[0], own[1]) for own in places.values() if len(own) == 2)


def _count_files(labels: Sequence[str | None]) -> bool:
    numbers = [int(label) for label in labels if label and label.isdigit()]
    return len(numbers) > 2 or (len(numbers) == 2 and abs(numbers[0] - numbers[1]) < _NEIGHBOURS)


def _split(record: Record) -> tuple[str, str | None]:
    """Its name without the ending that gives its direction, and that ending."""
    name = _bare(record.name)
    if record.vertical:
        return _VERTICAL_NAME.sub("", name).rstrip("-_. "), "UP"
    match = next(filter(None, (pattern.fullmatch(name) for pattern in _ENDINGS)), None)
    return (match[1], match[2]) if match else ("", None)
