"""Parsers for the named record formats. Each is known by its content."""

import re
from calendar import timegm
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from bayesfrag.data.cells import to_number
from bayesfrag.errors import InputError
from bayesfrag.motions.headers import NUMBER, Header
from bayesfrag.motions.parsed import NotARecordError, Parsed, described, not_acceleration, tokens
from bayesfrag.motions.plain_text import parse_plain
from bayesfrag.units import size_in_g

_VERTICAL_LABEL = re.compile(r"(up|dwn|down|dn|v|z|ud|u-d|ver|vrt|vert|vertical)\b", re.IGNORECASE)


def parse(text: str, source: str) -> Parsed:
    lines = text.splitlines()
    head = "\n".join(lines[:80])
    kind = {".vt2": "velocity", ".dt2": "displacement"}.get(PurePath(source).suffix.lower())
    if kind:
        raise not_acceleration(source, kind)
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
    return parse_plain(lines, source)


def _unsupported(source: str, name: str) -> InputError:
    return InputError(
        f"{source} is in the {name} format, which is not read. Convert it to AT2 or two columns."
    )


def _values(lines: list[str], start: int, source: str) -> np.ndarray:
    values = []
    for number, line in enumerate(lines[start:], start + 1):
        for token in tokens(line):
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
    size = re.search(rf"NPTS\s*=\s*(\d+)[\s,;]*DT\s*=\s*({NUMBER})", line, re.IGNORECASE) or re.match(
        rf"\s*(\d+)[\s,]+({NUMBER})\s+NPTS", line, re.IGNORECASE
    )
    if not size:
        raise InputError(
            f"{source}, line {index + 1}: NPTS or the time step DT is missing. Correct the header."
        )
    header = lines[:index]
    if kind := re.search(r"^\s*(velocity|displacement)\b", "\n".join(header), re.IGNORECASE | re.MULTILINE):
        raise not_acceleration(source, kind[1].lower())
    values = _check_count(_values(lines, index + 1, source), int(size[1]), source, "NPTS")
    labels = (_VERTICAL_LABEL.match(line.rsplit(",", 1)[1].strip()) for line in header if "," in line)
    vertical = next((label[1].lower() for label in labels if label), "")
    # PEER's title gives the earthquake, its date and the station, and lastly the direction.
    titles = (re.fullmatch(r"\s*(.*\d/\d.*,.*),\s*([\w-]+)\s*(\(.*\))?\s*", line) for line in header[:2])
    title = next(filter(None, titles), None)
    station, orientation = (" ".join(title[1].split()), title[2]) if title else (None, None)
    step = (to_number(size[2]) or 0) / (
        1000 if re.match(r"\s*(ms|millis)", line[size.end() :], re.IGNORECASE) else 1
    )
    parsed = described(
        values, Header.of(header), source, vertical=bool(vertical), station=station, orientation=orientation
    )
    downward = {"up": False, "dwn": True, "down": True, "dn": True}.get(vertical)
    return replace(parsed, steps=[step], downward=downward)


def _field(header: dict[str, str], key: str, source: str) -> float:
    match = re.match(NUMBER, header.get(key.casefold(), ""))
    if not match or float(match[0]) <= 0:
        raise InputError(f"{source}: the header has no value for '{key}'. Get the file again.")
    return float(match[0])


def _esm(lines: list[str], source: str) -> Parsed:
    start = next((i for i, line in enumerate(lines) if line.strip() and ":" not in line), len(lines))
    pairs = (line.partition(":") for line in lines[:start])
    header = {key.strip().casefold(): value.strip() for key, _, value in pairs}
    kind = header.get("data_type", "").lower()
    if kind != "acceleration":
        raise not_acceleration(source, kind or "data of no stated type")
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
    return Parsed(
        values,
        [dt],
        {unit: size_in_g(unit) or 1.0},
        stream.endswith("Z"),
        station=station,
        orientation=stream,
        start=_instant(header.get("date_time_first_sample_yyyymmdd_hhmmss", "")),
    )


def _knet(lines: list[str], source: str) -> Parsed:
    start = next((i for i, line in enumerate(lines, 1) if line.strip().lower().startswith("memo")), 0)
    header = {line.lstrip()[:18].strip().casefold(): line.lstrip()[18:].strip() for line in lines[:start]}
    scale = re.fullmatch(rf"({NUMBER})\(gal\)/({NUMBER})", header.get("scale factor", "").lower())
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
        [1 / rate],
        {"gal": size_in_g("gal") or 1.0},
        vertical=direction in ("U-D", "3", "6"),
        name=PurePath(source).name,  # the suffix is the direction
        remarks=["that was recorded in a borehole, not at the surface"] * buried,
        station=station,
        orientation={"1": "NS", "2": "EW", "4": "NS", "5": "EW"}.get(direction, direction),
        start=_instant(header.get("record time", "")),
    )


def _instant(text: str) -> float | None:
    """In seconds, from 20160824_013620.5 or 2016/08/24 01:36:20."""
    match = re.match(r"(\d{4})\D?(\d\d)\D?(\d\d)\D?(\d\d):?(\d\d):?(\d\d(?:[.,]\d+)?)", text)
    if not match or not int(match[1]) or not 1 <= int(match[2]) <= 12:
        return None
    return timegm((*map(int, match.groups()[:5]), 0)) + float(match[6].replace(",", "."))
