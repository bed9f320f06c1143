"""Hazard curves in blocks: for each period a line of intensities, then one for each statistic."""

import re

import numpy as np

from bayesfrag.data import cells
from bayesfrag.data.hazard.curve import Meaning, Stated, statistic_named
from bayesfrag.data.table import Table
from bayesfrag.errors import InputError

_PERIOD = re.compile(r"(-?\d*\.?\d+) period\b.*|period\b[^\d-]*(-?\d*\.?\d+).*")


def curves_in_blocks(text: str, name: str) -> list[Stated]:
    """Empty, unless some line gives a period and the next holds only intensities."""
    separator = r"[\s;,]+" if "." in text else r"[\s;]+"
    lines = [
        (number, row)
        for number, line in enumerate(text.splitlines(), 1)
        if (row := [cell.strip('"').replace(",", ".") for cell in re.split(separator, line) if cell])
    ]
    starts = {
        place: float(match[1] or match[2])
        for place, (_, row) in enumerate(lines[:-2])
        if (match := _PERIOD.fullmatch(cells.fold(" ".join(row))))
        and all(map(cells.is_numeric, levels := lines[place + 1][1]))
        and len(lines[place + 2][1]) == len(levels) + 1
    }
    title = " ".join(cell for _, row in lines[: min(starts, default=0)] for cell in row)
    curves = []
    for (start, period), end in zip(starts.items(), [*starts, len(lines)][1:], strict=True):
        levels = lines[start + 1][1]
        measure = "PGV" if period < 0 else f"SA({period:g})" if period else "PGA"
        for number, (label, *values) in lines[start + 2 : end]:
            if not (statistic := statistic_named(label)) or len(values) != len(levels):
                raise InputError(
                    f"{name}, row {number}: give 'mean' or a fractile, and then a value for each of the "
                    f"{len(levels)} intensities. Correct it."
                )
            table = Table(name, {"intensity": levels, "exceedance": values}, np.full(len(levels), number))
            curves.append(Stated(table, (Meaning.of(title),), "", (), measure, statistic, customary="rates"))
    return curves
