"""Records in no named format: columns of numbers, or one series wrapped over many lines."""

import re
from pathlib import PurePath

import numpy as np

from bayesfrag.data.cells import to_number
from bayesfrag.errors import InputError
from bayesfrag.motions.headers import Header, acceleration_column, in_milliseconds
from bayesfrag.motions.parsed import FEWEST_VALUES, NotARecordError, Parsed, StrayFileError, described, tokens

_SPECTRUM = re.compile(r"^\W*(period|freq)|\b(p?s[avd])\b ?[(\[,;]", re.IGNORECASE)


def parse_plain(lines: list[str], source: str) -> Parsed:
    above, body = _split(lines, source)
    try:
        return _parse(lines, above, body, source)
    except NotARecordError:
        raise
    except InputError as error:
        # A damaged record must stop the reading. Some other table in its folder must not.
        numbers = [value for _, row in body for value in row if value is not None]
        if min(numbers) >= 0 or _SPECTRUM.search(" ".join(above[-2:])):
            raise NotARecordError(
                f"{source} is a table of something other than an acceleration history."
            ) from None
        raise StrayFileError(str(error)) if len(body) < FEWEST_VALUES else error from None


def _parse(
    lines: list[str], above: list[str], body: list[tuple[int, list[float | None]]], source: str
) -> Parsed:
    header, width, numbers = Header.of(above), len(body[0][1]), [number for number, _ in body]
    several = width > 2
    for number, row in body:
        # Only a wrapped series may end in a short line.
        short = len(row) < width and number == numbers[-1] and len(body) > 2
        if (len(row) != width and not short) or None in row:
            amount = {1: "one number", 2: "two numbers"}.get(width, f"{width} numbers")
            raise InputError(
                f"{source}, line {number}: '{lines[number - 1].strip()[:40]}' is not {amount} like the lines "
                "before it. Correct the file."
            )
    series = np.array([value for _, row in body for value in row], dtype=float)
    table = series[: len(series) // width * width].reshape(-1, width)
    rising = len(table) > 1 and np.mean(np.diff(table[:, 0]) > 0) > 0.9
    heading = next((line for line in above[::-1] if line.strip()), "")
    time, values, remark = None, series, None
    if several and width % 2 == len(series) % 2 == 0 and (np.diff(series[::2]) > 0).all():
        time, values, numbers = series[::2], series[1::2], list(np.repeat(numbers, width // 2))
    elif several and PurePath(source).suffix.lower() == ".at2":
        remark = "has no NPTS to check its length by"
    elif width > 1 and not rising and _wrapped(series, table):
        remark = f"holds one series at {width} values a line"
    elif len(series) != table.size:
        raise InputError(
            f"{source}, line {numbers[-1]} is shorter than the others. The file may be cut short."
        )
    elif several:
        if not (rising and (column := acceleration_column(heading, width)) and column[0]):
            raise InputError(
                f"{source} has {width} columns, and nothing shows them to be one series or names one as the "
                "acceleration. Save each component as a file of its own: acceleration, or time and "
                "acceleration."
            )
        time, values = table[:, 0], table[:, column[0]]
        header = Header.of([*above[: above.index(heading)], column[1]])
        remark = f"has {width} columns, of which '{column[1]}' was read"
    elif width == 2:
        time, values = table.T
    parsed = described(values, header, source, remark=remark)
    if values.min() >= 0 or values.max() <= 0:
        raise NotARecordError(f"{source} is not an acceleration history: its values never change sign.")
    if time is None:
        return parsed
    per_second = 1000 if in_milliseconds(above) else 1
    step = _even_step(time, numbers, source) / per_second
    # A column that counts the samples leaves the step to the header.
    return parsed if step == 1 else parsed.with_time_column(time[0] / per_second, step)


def _split(lines: list[str], source: str) -> tuple[list[str], list[tuple[int, list[float | None]]]]:
    """The lines above the numbers, and each line of numbers with its place."""
    sample = [line for line in lines[-50:] if re.match(r'[\s"]*[-+−.\d]', line)]
    decimal_comma = not any("." in line for line in sample) and any(
        re.search(r"\d,\d", line) for line in sample
    )

    def cells(line: str) -> list[float | None]:
        return list(
            map(to_number, tokens(line.replace(",", "." if decimal_comma else " ").replace(";", " ")))
        )

    rows = [(number, row) for number, line in enumerate(lines, 1) if (row := cells(line))]
    start = next((index for index, (_, row) in enumerate(rows) if None not in row), None)
    if start is None or sum(None not in row for _, row in rows) * 2 < len(rows):
        raise NotARecordError(
            f"{source} is not in a known record format: AT2, ESM, K-NET, or columns of text."
        )
    for number, row in rows[:start]:
        if (
            row[0] is not None
            and len(row) == len(rows[start][1]) > 1
            and not Header.of([lines[number - 1]]).steps
        ):
            problem = f"{source}, line {number}: '{lines[number - 1].strip()[:40]}' is not all numbers."
            signed = any(value < 0 for _, other in rows for value in other if value is not None)
            raise InputError(problem) if signed and len(rows) >= FEWEST_VALUES else StrayFileError(problem)
    return lines[: rows[start][0] - 1], rows[start:]


def _wrapped(series: np.ndarray, table: np.ndarray) -> bool:
    """Ground motion changes little from one sample to the next. So which way does it run smoothly?"""
    if len(table) < 10:
        return False
    along, down = np.mean(np.diff(series) ** 2), np.mean(np.diff(table, axis=0) ** 2)
    # Two components side by side can be alike, but then the step from one line to the next would stand out.
    within, between = np.mean(np.diff(table, axis=1) ** 2), np.mean((table[1:, 0] - table[:-1, -1]) ** 2)
    even = 0.5 * within < between < 2 * within
    return bool(even and along < (1.2 if len(series) != table.size else 0.6) * down)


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
    return float(f"{dt:.10g}")
