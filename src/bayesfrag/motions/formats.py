"""Parsers for record files. Each format is known by its content, and anything else is refused."""

import re
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from bayesfrag.data.cells import fold, to_number
from bayesfrag.errors import InputError
from bayesfrag.units import size_in_g

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[EeDd][-+]?\d+)?"
_UNIT = re.compile(
    r"(?<![\w/])((?:[cm]?m|in|ft) ?/ ?s(?:ec)?(?: ?/ ?s(?:ec)?|\^?2|\*\*2)|gal|%?g)(?![\w/.-])"
)
_VERTICAL_LABEL = re.compile(r"(up|dwn|down|v|z|ud|u-d|ver|vrt|vert|vertical)\b", re.IGNORECASE)
_LONGEST_STEP = 0.1  # s


class NotARecordError(InputError):
    """The file holds something other than an acceleration history; folders may contain such files."""


@dataclass(frozen=True)
class Parsed:
    """What a file states. `dt` and `unit` are None where it is silent."""

    values: np.ndarray
    dt: float | None
    unit: str | None
    vertical: bool = False
    name: str | None = None
    remark: str | None = None
    station: str | None = None
    orientation: str | None = None


def parse(text: str, source: str) -> Parsed:
    lines = text.splitlines()
    head = "\n".join(lines[:80])
    kind = {".vt2": "velocity", ".dt2": "displacement"}.get(PurePath(source).suffix.lower())
    if kind:
        raise _not_acceleration(source, kind)
    if "Time Series Search Report" in head:
        raise NotARecordError(f"{source} is a PEER search report, not a record. Use it as `metadata`.")
    if re.match(r"\s*\d (UN)?CORRECTED ACCELEROGRAM", head):
        raise _unsupported(source, "USGS SMC")
    if re.match(r"\s*(Unc|C)orrected accelerogram", head, re.IGNORECASE):
        raise _unsupported(source, "GeoNet or CSMIP volume (V1/V2)")
    if "SAMPLING_INTERVAL_S" in head.upper():
        return _esm(lines, source)
    if re.search(r"^\s*Sampling Freq\(Hz\)", head, re.MULTILINE | re.IGNORECASE):
        return _knet(lines, source)
    for index, line in enumerate(lines[:40]):
        if re.search(r"\bNPTS\b", line, re.IGNORECASE) and re.search(r"\bDT\b", line, re.IGNORECASE):
            return _at2(lines, index, source)
    return _columns(lines, source)


def _unsupported(source: str, name: str) -> InputError:
    return InputError(
        f"{source} is in the {name} format, which is not read. Convert it to AT2 or two columns."
    )


def _not_acceleration(source: str, kind: str) -> NotARecordError:
    return NotARecordError(
        f"{source} holds {kind}, not acceleration. Use the acceleration file of this record."
    )


def _stated_unit(header: list[str], source: str) -> str | None:
    text = fold(" ".join(header))
    other = re.search(r"\b(velocity|vel|displacement|disp)\b|(?<!加)速度|位移", text)
    if other and not re.search(r"\bacc|加速度", text):
        raise _not_acceleration(source, "velocity" if other[0].startswith(("vel", "速")) else "displacement")
    # A lone "g" in a title could be anything, so a unit needs brackets or a word before it.
    for match in _UNIT.finditer(re.sub(r"\.(\s|$)", " ", text).replace("_", " ")):
        if match[1] != "g" or re.search(
            r"([(\[]|\b(of|in|units?:?|are|acc\w*,?) )$", match.string[: match.start()]
        ):
            return match[1]
    if stated := re.search(r"units? (?:of|are) (\S+)|[(\[]((?:c|m)?m(?:/s(?:ec)?)?|mg|counts?)[)\]]", text):
        raise InputError(
            f"{source} is in units of '{stated[1] or stated[2]}', not a known unit of acceleration."
        )
    return None


def _tokens(line: str) -> list[str]:
    """Split a line of numbers, including fixed-width ones that run together."""
    line = re.sub(r"(?<=[\d.])(?=-\d*\.)|(?<=[EeDd][-+]\d\d)(?=\d?\.)", " ", line.replace("−", "-"))
    return line.replace('"', "").split()


def _values(lines: list[str], start: int, source: str) -> np.ndarray:
    values = []
    for number, line in enumerate(lines[start:], start + 1):
        for token in _tokens(line):
            value = to_number(token)
            if value is None or "%" in token:
                raise InputError(
                    f"{source}, line {number}: '{token[:30]}' is not a number. Correct the file."
                )
            values.append(value)
    return np.array(values)


def _check_count(values: np.ndarray, stated: int, source: str, key: str) -> np.ndarray:
    # Old files pad their last line with zeros.
    if len(values) < stated or values[stated:].any():
        raise InputError(
            f"{source} holds {len(values)} values, but its header gives {key} = {stated}. "
            "The file is cut short or damaged: get it again."
        )
    return values[:stated]


def _at2(lines: list[str], index: int, source: str) -> Parsed:
    line = re.sub(r"(?i)(DT\s*=\s*\d*),(?=\d)", r"\1.", lines[index])
    size = re.search(rf"NPTS\s*=\s*(\d+)[\s,;]*DT\s*=\s*({_NUMBER})", line, re.IGNORECASE) or re.match(
        rf"\s*(\d+)[\s,]+({_NUMBER})\s+NPTS", line, re.IGNORECASE
    )
    if not size:
        raise InputError(
            f"{source}, line {index + 1}: NPTS or the time step DT is missing. Correct the header."
        )
    header = lines[:index]
    if kind := re.search(r"^\s*(velocity|displacement)\b", "\n".join(header), re.IGNORECASE | re.MULTILINE):
        raise _not_acceleration(source, kind[1].lower())
    values = _check_count(_values(lines, index + 1, source), int(size[1]), source, "NPTS")
    vertical = any("," in line and _VERTICAL_LABEL.match(line.rsplit(",", 1)[1].strip()) for line in header)
    # PEER's title gives the earthquake, its date and the station, and lastly the direction.
    titles = (re.fullmatch(r"\s*(.*\d/\d.*,.*),\s*([\w-]+)\s*(\(.*\))?\s*", line) for line in header[:2])
    title = next(filter(None, titles), None)
    station, orientation = (" ".join(title[1].split()), title[2]) if title else (None, None)
    unit = _stated_unit(header, source)
    return Parsed(values, to_number(size[2]), unit, vertical, station=station, orientation=orientation)


def _field(header: dict[str, str], key: str, source: str) -> float:
    match = re.match(_NUMBER, header.get(key.casefold(), ""))
    if not match or float(match[0]) <= 0:
        raise InputError(f"{source}: the header has no value for '{key}'. Get the file again.")
    return float(match[0])


def _esm(lines: list[str], source: str) -> Parsed:
    start = next((i for i, line in enumerate(lines) if line.strip() and ":" not in line), len(lines))
    pairs = (line.partition(":") for line in lines[:start])
    header = {key.strip().casefold(): value.strip() for key, _, value in pairs}
    kind = header.get("data_type", "").lower()
    if kind != "acceleration":
        raise _not_acceleration(source, kind or "data of no stated type")
    unit = header.get("units", "")
    if size_in_g(unit) is None:
        raise InputError(f"{source} is in units of '{unit}', not a known unit of acceleration.")
    values = _check_count(
        _values(lines, start, source), int(_field(header, "NDATA", source)), source, "NDATA"
    )
    stream, dt = header.get("stream", "").upper(), _field(header, "SAMPLING_INTERVAL_S", source)
    place = ".".join(filter(None, (header.get(key) for key in ("network", "station_code", "location"))))
    event = header.get("event_id") or header.get("event_date_yyyymmdd", "") + header.get(
        "event_time_hhmmss", ""
    )
    station = f"{place} {event}" if place else None
    return Parsed(values, dt, unit, stream.endswith("Z"), station=station, orientation=stream)


def _knet(lines: list[str], source: str) -> Parsed:
    start = next((i for i, line in enumerate(lines, 1) if line.strip().lower().startswith("memo")), 0)
    header = {line.lstrip()[:18].strip().casefold(): line.lstrip()[18:].strip() for line in lines[:start]}
    scale = re.fullmatch(rf"({_NUMBER})\(gal\)/({_NUMBER})", header.get("scale factor", "").lower())
    if not scale or float(scale[2]) == 0:
        raise InputError(f"{source}: the K-NET header has no scale factor in gal. Get the file again.")
    rate = _field(header, "Sampling Freq(Hz)", source)
    stated = round(rate * _field(header, "Duration Time(s)", source))
    counts = _check_count(_values(lines, start, source), stated, source, "duration × frequency")
    direction = header.get("dir.", "").upper()
    # KiK-net numbers its channels: 1–3 in the borehole and 4–6 at the surface, the vertical last.
    buried = direction in ("1", "2", "3")
    station = f"{header.get('station code', '')} {header.get('origin time', '')}" + " borehole" * buried
    return Parsed(
        (counts - counts.mean()) * float(scale[1]) / float(scale[2]),
        1 / rate,
        "gal",
        vertical=direction in ("U-D", "3", "6"),
        name=PurePath(source).name,  # the suffix is the direction
        remark="was recorded in a borehole, not at the surface" if buried else None,
        station=station,
        orientation={"1": "NS", "2": "EW", "4": "NS", "5": "EW"}.get(direction, direction),
    )


def _column_cells(line: str, decimal_comma: bool) -> list[float | None]:
    line = line.replace(",", "." if decimal_comma else " ").replace(";", " ")
    return [to_number(token) for token in _tokens(line)]


def _columns(lines: list[str], source: str) -> Parsed:
    sample = [line for line in lines[-50:] if re.match(r'[\s"]*[-+−.\d]', line)]
    decimal_comma = not any("." in line for line in sample) and any(
        re.search(r"\d,\d", line) for line in sample
    )
    rows = [(n, row) for n, line in enumerate(lines, 1) if (row := _column_cells(line, decimal_comma))]
    start = next(
        (i for i, (_, row) in enumerate(rows) if any(v is not None for v in row[:1]) and None not in row),
        None,
    )
    if start is None or sum(None not in row for _, row in rows) * 2 < len(rows):
        raise NotARecordError(
            f"{source} is not in a known record format: AT2, ESM, K-NET, or text in one or two columns."
        )
    for number, row in rows[:start]:
        if row[0] is not None and len(row) == len(rows[start][1]) > 1:
            raise InputError(
                f"{source}, line {number}: '{lines[number - 1].strip()[:40]}' is not all numbers."
            )
    header, body = lines[: rows[start][0] - 1], rows[start:]
    unit = _stated_unit(header, source)
    stated = re.search(rf"(?:\bdt|time step)\s*[=:]\s*({_NUMBER})", " ".join(header), re.IGNORECASE)
    dt = to_number(stated[1]) if stated else None
    width = len(body[0][1])
    if width > 2:
        if PurePath(source).suffix.lower() == ".at2":
            return Parsed(
                _values(lines, len(header), source), dt, unit, remark="has no NPTS to check its length by"
            )
        raise InputError(f"{source} has {width} columns. Keep only acceleration, or time and acceleration.")
    for number, row in body:
        if len(row) != width or None in row:
            raise InputError(
                f"{source}, line {number}: '{lines[number - 1].strip()[:40]}' is not "
                f"{'one number' if width == 1 else 'two numbers'} like the lines before it. Correct the file."
            )
    table = np.array([row for _, row in body], dtype=float)
    values = table[:, -1]
    if values.min() >= 0 or values.max() <= 0:
        raise NotARecordError(f"{source} is not an acceleration history: its values never change sign.")
    if width == 2:
        dt = _even_step(table[:, 0], [number for number, _ in body], source)
    return Parsed(values, dt, unit)


def _even_step(time: np.ndarray, line_numbers: list[int], source: str) -> float:
    steps = np.diff(time)
    typical, dt = np.median(steps), (time[-1] - time[0]) / len(steps)
    # The tolerance allows for times that were rounded when printed.
    uneven = np.abs(steps - typical) > 0.12 * typical
    if not uneven.any():
        uneven = np.abs(time[1:] - time[0] - dt * np.arange(1, len(time))) > 0.12 * dt
    if typical <= 0 or uneven.any():
        raise InputError(
            f"{source}, line {line_numbers[uneven.argmax() + 1]}: the time steps are uneven. "
            "The first column must be time at a constant step: resample the record."
        )
    if dt > _LONGEST_STEP * 1.001:
        raise InputError(
            f"{source}: the first column steps by {dt:g}, too long for time in seconds. Correct it."
        )
    return float(f"{dt:.10g}")
