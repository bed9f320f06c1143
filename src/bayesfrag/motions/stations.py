"""Which records are components of one recording, as far as their names and headers show it."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from bayesfrag.motions.record import Record

_VERTICAL_NAME = re.compile(
    r"((?<![a-z])(up|down|vert|vertical)|UP|DWN|DOWN|VRT|VERT?|[-_.]([VZ]|UD\d?|U-D))$"
    r"|(?<=\d)UD\d?$|[BEHS][GHLN]Z$|(?<=[._])[BEHS][GHLN]Z(?=[._])"
)
_PEER_NUMBER = re.compile(r"(?:RSN|NGA(?:_no)?)[_ ]?0*(\d+)(?=[_\-. ]|$)", re.IGNORECASE)
_ENDINGS = (
    re.compile(r"(.+?)[-_. ]+(H[12]|[XYENWSLT]|EW|WE|NS|SN|E-W|N-S|LN|TR|FN|FP|[BEHS][GHLN][EN12])", re.I),
    re.compile(r"(.*[A-Za-z].*?)[-_. ]*(\d{3})"),
)
_COMPASS = {"N": 0, "NS": 0, "SN": 0, "S": 0, "NORTH": 0, "SOUTH": 0}
_COMPASS |= {"E": 90, "EW": 90, "WE": 90, "W": 90, "EAST": 90, "WEST": 90}
_AT_RIGHT_ANGLES = ({"H1", "H2"}, {"X", "Y"}, {"L", "T"}, {"LN", "TR"}, {"FN", "FP"}, {"1", "2"})
_SLACK = 3  # degrees


def named_vertical(name: str) -> bool:
    return bool(_VERTICAL_NAME.search(name))


def perpendicular(first: Record, second: Record) -> bool | None:
    """None if their orientations do not say."""
    labels = [
        re.sub(r"^[BEHS][GHLN](?=[EN12]$)|-", "", (r.orientation or "").upper()) for r in (first, second)
    ]
    if set(labels) in _AT_RIGHT_ANGLES:
        return True
    a, b = (int(label) if label.isdigit() and int(label) <= 360 else _COMPASS.get(label) for label in labels)
    if a is None or b is None:
        return False if labels[0] and labels[0] == labels[1] else None
    return abs((a - b) % 180 - 90) <= _SLACK


def with_stations(records: Sequence[Record]) -> list[Record]:
    """The records, each with the station that its PEER number, its header or its name gives it.

    Generated files often share one header, and numbered files one stem. So a header counts only where the
    orientations under it differ, and a stem only where it has two horizontals at right angles.
    """
    by_header = defaultdict(list)
    for record in records:
        by_header[record.station].append(record.orientation)
    found, by_stem = [], defaultdict(list)
    for place, record in enumerate(records):
        stem, ending = _split(record)
        trusted = len(set(by_header[record.station])) == len(by_header[record.station])
        station = record.station if trusted else None
        if number := _PEER_NUMBER.match(record.name):
            station = f"RSN{number[1]}"
        orientation = record.orientation if trusted and record.orientation else ending
        found.append(replace(record, station=station, orientation=orientation))
        if station is None and stem:
            by_stem[stem].append(place)
    for stem, places in by_stem.items():
        horizontal = [found[place] for place in places if not found[place].vertical]
        if len(horizontal) == 2 and perpendicular(*horizontal):
            for place in places:
                found[place] = replace(found[place], station=stem)
    return found


def _split(record: Record) -> tuple[str, str | None]:
    """Its name without the ending that gives its direction, and that ending."""
    if record.vertical:
        return _VERTICAL_NAME.sub("", record.name).rstrip("-_. "), "UP"
    match = next(filter(None, (pattern.fullmatch(record.name) for pattern in _ENDINGS)), None)
    return (match[1], match[2]) if match else ("", None)
