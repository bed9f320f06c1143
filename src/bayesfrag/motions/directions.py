"""The direction of a component, from the label that its file gives it."""

import re

_COMPASS = {"N": 0, "NS": 0, "SN": 0, "NORTH": 0, "E": 90, "EW": 90, "WE": 90, "EAST": 90}
_COMPASS |= {"S": 180, "SOUTH": 180, "W": 270, "WEST": 270}
_AT_RIGHT_ANGLES = ({"H1", "H2"}, {"X", "Y"}, {"L", "T"}, {"LN", "TR"}, {"FN", "FP"}, {"1", "2"})
_SLACK = 3  # degrees


def _label(orientation: str | None) -> str:
    """Without the band and instrument of a channel such as HNE."""
    return re.sub(r"^[BEHS][GHLN](?=[EN12]$)|-", "", (orientation or "").upper())


def azimuth(orientation: str | None) -> int | None:
    """Degrees clockwise from north, if the label is a number, a compass point or a bearing such as S69E."""
    label = _label(orientation)
    if bearing := re.fullmatch(r"([NS])(\d\d)([EW])", label):
        turn = int(bearing[2]) * (1 if bearing[1] + bearing[3] in ("NE", "SW") else -1)
        return (_COMPASS[bearing[1]] + turn) % 360
    return int(label) if label.isdigit() and int(label) <= 360 else _COMPASS.get(label)


def perpendicular(first: str | None, second: str | None) -> bool | None:
    """None if these orientations do not say."""
    if {_label(first), _label(second)} in _AT_RIGHT_ANGLES:
        return True
    a, b = azimuth(first), azimuth(second)
    if a is None or b is None:
        return False if _label(first) and _label(first) == _label(second) else None
    return abs((a - b) % 180 - 90) <= _SLACK


def anticlockwise(first: str | None, second: str | None) -> bool:
    """Whether the second is known to lie a right angle anticlockwise of the first, as 270 does of 000."""
    a, b = azimuth(first), azimuth(second)
    return a is not None and b is not None and abs((b - a) % 360 - 270) <= _SLACK


def filing_order(orientation: str | None) -> str:
    """Sorts as the usual file names do: 000 before 090, E before N, H1 before H2."""
    label = _label(orientation)
    return label.zfill(3) if label.isdigit() else label
