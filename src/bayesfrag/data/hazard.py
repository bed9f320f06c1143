"""Hazard curves: OpenQuake and USGS exports, and two columns."""

import os
import re
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag import limits
from bayesfrag.capacity import check_number
from bayesfrag.data import cells
from bayesfrag.data.grids import grids
from bayesfrag.data.table import Table, TableSource
from bayesfrag.errors import InputError, count, listing, note, suggestion
from bayesfrag.files import read_bytes
from bayesfrag.units import size_in_g

type HazardValues = Literal["rates", "probabilities"]
type _Rows = list[tuple[int, list[str]]]

_RATE_WORDS = re.compile(r"lambda|λ|\brates?\b|frequency|\b(afe|maf|mafe|afoe)\b|1/y|per year|发生率")
_INTENSITY_WORDS = re.compile(r"(iml?|intensity|pg[av]|(avg ?)?sa)\b")
_PROBABILITY_WORDS = re.compile(r"\ba?poe|\bprob|概率")


@dataclass(frozen=True, eq=False)
class Hazard:
    """Annual rates of exceeding rising intensities. No event exceeds `ceiling`."""

    im: np.ndarray
    rate: np.ndarray
    im_name: str = ""
    im_unit: str | None = None
    ceiling: float = np.inf
    notes: list[str] = field(default_factory=list)


@dataclass
class _Curve:
    """A curve as the file has it, with whatever the file says about its meaning."""

    table: Table
    values: HazardValues | None = None
    years: float | None = None
    im_name: str = ""
    im_unit: str | None = None


def read_hazard(
    source: TableSource,
    *,
    site: str | None = None,
    values: HazardValues | None = None,
    years: float | None = None,
    im_unit: str | None = None,
) -> Hazard:
    """Read an OpenQuake or USGS hazard-curve CSV, or two columns of intensity and exceedance.

    site: picks one of several sites, by name or as "lon,lat".
    values: whether two columns hold annual "rates" or "probabilities" in `years`. Never guessed: it is
        needed unless the header says which.
    im_unit: of the intensities, where the file has none and it is not that of the fragility.
    """
    if values not in (None, "rates", "probabilities"):
        raise InputError(f"`values` must be 'rates' or 'probabilities', not {values!r}.")
    curve = _parse(source, site)
    table = curve.table
    if years is not None:
        check_number(years, "`years`")
        values = values or "probabilities"
    for key, stated, given in (
        ("values", curve.values, values),
        ("years", curve.years, years),
        ("im_unit", curve.im_unit, im_unit),
    ):
        if stated and given and stated != given:
            raise InputError(
                f"{table.source} gives {key} = {stated}, which contradicts {given}. Remove that setting."
            )
    values, years = curve.values or values, curve.years or years

    table.decimal = (
        ","
        if cells.decimal_marks([*table.columns["intensity"], *table.columns["exceedance"]]) == {","}
        else "."
    )
    im, exceedance = table.positive("intensity"), table.numbers("exceedance")
    if len(im) > 1 and (np.diff(im) < 0).all():
        table = Table(
            table.source,
            {name: text[::-1] for name, text in table.columns.items()},
            table.rows[::-1],
            notes=table.notes,
        )
        im, exceedance = im[::-1], exceedance[::-1]
    table.require("intensity", np.diff(im, prepend=0) > 0, "is out of order. Sort the curve by intensity.")
    table.require("exceedance", exceedance >= 0, "is negative. Correct it.")
    table.require(
        "exceedance",
        np.diff(exceedance, prepend=np.inf) <= 0,
        "is above the value before it, but a hazard curve never rises. Give exceedance rates or "
        "probabilities, not return periods.",
    )
    if values is None:
        raise InputError(
            f"{table.source} does not say whether it holds annual rates or probabilities. Set values = "
            "'rates', "
            "or values = 'probabilities' with the time span as `years`."
        )
    notes = (
        [
            *table.notes,
            note(
                f"{table.source} was read as "
                + ("annual rates." if values == "rates" else f"probabilities in {years or 0:g} years.")
            ),
        ]
        if years or values == "rates"
        else []
    )
    rate = exceedance
    if values == "probabilities":
        if years is None:
            raise InputError(
                f"{table.source} holds probabilities, but not their time span. Give it as `years`."
            )
        table.require(
            "exceedance", exceedance <= 1, "is above 1, so it is no probability. Are these rates, or percent?"
        )
        with np.errstate(divide="ignore"):
            rate = -np.log1p(-exceedance) / years
    elif years is not None:
        raise InputError("Rates are annual, and take no `years`. Remove it, or set values = 'probabilities'.")
    usable = np.isfinite(rate) & (rate > 0)
    if usable.sum() < 2:
        raise InputError(f"{table.source} needs at least two points with a finite rate above zero.")
    if np.isinf(rate).any():
        notes.append(
            note(
                f"{count(np.isinf(rate).sum(), 'point')} of the hazard curve with probability 1 give no "
                "rate, and are not used."
            )
        )
    ceiling = float(im[rate == 0].min(initial=np.inf))
    if np.isfinite(ceiling):
        notes.append(note(f"The hazard curve is zero from {ceiling:g} on: no event is taken to be stronger."))
    return Hazard(im[usable], rate[usable], curve.im_name, curve.im_unit or im_unit, ceiling, notes)


def _parse(source: TableSource, site: str | None) -> _Curve:
    if isinstance(source, pd.DataFrame | xr.Dataset):
        frame = source.to_dataframe().reset_index() if isinstance(source, xr.Dataset) else source
        readings = [
            (
                "The table",
                [(n, list(map(str, row))) for n, row in enumerate([frame.columns, *frame.to_numpy()])],
            )
        ]
    else:
        found = grids(read_bytes(source, limits.TABLE_BYTES), os.fspath(source))
        # The right delimiter leaves the most cells that are numbers, and the fewest that are not.
        scored = [
            (sum(1 if cells.is_numeric(c) else -1 for _, row in grid.head()[-10:] for c in row if c), grid)
            for grid in found
            if grid.head()
        ]
        best = max((score for score, _ in scored), default=0)
        ranked = [grid for score, grid in scored if score == best]
        readings = [
            (grid.source, list(grid.rows()))
            for grid in sorted(ranked, key=lambda grid: grid.delimiter == ",")[:1]
        ]
    if not readings:
        raise InputError(f"{source} is empty.")
    name, rows = readings[0]
    for index, (_, row) in enumerate(rows[:60]):
        if {"lon", "lat"} <= set(map(cells.fold, row)):
            return _by_site(name, rows, index, site)
    if site is not None:
        raise InputError(f"{name} holds one curve and no sites. Remove `site`.")
    return _two_columns(name, _named_columns(rows))


def _named_columns(rows: _Rows) -> _Rows:
    """Only intensity and exceedance, in that order, where a header shows which columns they are."""
    for index, (_, row) in enumerate(rows[:60]):
        words = [cells.fold(cell).replace("_", " ") for cell in row]
        exceedance = [i for i, w in enumerate(words) if _RATE_WORDS.search(w) or _PROBABILITY_WORDS.search(w)]
        intensity = [i for i, w in enumerate(words) if _INTENSITY_WORDS.match(w) and i not in exceedance]
        even = all(len(below) == len(row) for _, below in rows[index:])
        if len(exceedance) == len(intensity) == 1 and even:
            return [(number, [below[intensity[0]], below[exceedance[0]]]) for number, below in rows[index:]]
    return rows


def _by_site(name: str, rows: _Rows, header_index: int, site: str | None) -> _Curve:
    header = [cells.fold(cell) for cell in rows[header_index][1]]
    levels = {
        i: cell.removeprefix("poe-")
        for i, cell in enumerate(header)
        if cells.is_numeric(cell.removeprefix("poe-"))
    }
    label = next((header.index(key) for key in ("name", "custom_site_id", "site") if key in header), None)
    sites = []
    for number, row in rows[header_index + 1 :]:
        if len(row) <= max(levels, default=0) or any(row[len(header) :]):
            raise InputError(
                f"{name}, row {number} has {len(row)} cells, but the header has {len(header)}. Correct it."
            )
        place = [cells.to_number(row[header.index(key)].replace(",", ".")) for key in ("lon", "lat")]
        sites.append((f"{place[0]},{place[1]}" if label is None else row[label], place, number, row))
    names = [entry[0] for entry in sites]
    if site is not None:
        place = [cells.to_number(part) for part in site.split(",")]
        sites = [entry for entry in sites if cells.fold(entry[0]) == cells.fold(site) or entry[1] == place]
        if not sites:
            raise InputError(f"{name} has no site '{site}'. {suggestion(site, names)}")
    if len(sites) != 1:
        raise InputError(
            f"{name} holds {count(len(sites), 'site')}: {listing(names)}. Choose one with `site`."
        )
    _, _, number, row = sites[0]
    columns = {"intensity": list(levels.values()), "exceedance": [row[i] for i in levels]}
    # A spreadsheet changes the decimal mark of numbers, but not of "poe-0.005".
    columns = {key: [cell.replace(",", ".") for cell in text] for key, text in columns.items()}
    table = Table(name, columns, np.full(len(levels), number))
    if not any(cell.startswith("poe-") for cell in header):
        return _Curve(table, "rates")
    comment = " ".join(cell for _, row in rows[:header_index] for cell in row)
    span = re.search(r"investigation_time=(\d+\.?\d*)", comment, re.IGNORECASE)
    imt = match[1] if (match := re.search(r"imt='([^']+)'", comment, re.IGNORECASE)) else ""
    unit = "cm/s" if imt.upper() == "PGV" else "g" if re.match("PGA|SA|AVGSA", imt.upper()) else None
    return _Curve(table, "probabilities", float(span[1]) if span else None, imt, unit)


def _two_columns(name: str, rows: _Rows) -> _Curve:
    blank = min((next(i for i, cell in enumerate(row) if cell) for _, row in rows), default=0)
    rows = [(number, row[blank:]) for number, row in rows]
    start = next(
        (
            i
            for i, (_, row) in enumerate(rows)
            if any(map(cells.is_numeric, row[:2])) and len(row) > 1 and sum(map(bool, row)) <= 2
        ),
        None,
    )
    if start is None or any(any(row[2:]) for _, row in rows[start:]):
        raise InputError(
            f"{name} is not a known hazard file. Give an OpenQuake or USGS CSV, or exactly two columns: "
            "intensity and exceedance."
        )
    body, header = rows[start:], [row for _, row in rows[:start] if sum(map(bool, row)) > 1][-2:]
    columns = {"intensity": [row[0] for _, row in body], "exceedance": ["".join(row[1:2]) for _, row in body]}
    curve = _Curve(Table(name, columns, np.array([number for number, _ in body])))
    first = " ".join(row[0] for row in header)
    second = cells.fold(" ".join(cell for row in header for cell in row[1:])).replace("_", " ")
    rate, probability = _RATE_WORDS.search(second), _PROBABILITY_WORDS.search(second)
    if rate and not probability:
        curve.values = "rates"
    elif probability and not rate:
        span = re.search(r"(\d+) ?(y|年)", second)
        curve.values, curve.years = (
            "probabilities",
            float(span[1]) if span else 1.0 if re.search("annual|apoe", second) else None,
        )
    curve.im_name = header[0][0] if header else ""
    curve.im_unit = next(
        (word for word in re.split(r"[\s()\[\]_]+", first) if size_in_g(word) or word in ("cm/s", "m/s")),
        None,
    )
    if "%" in second and not any(cell.endswith("%") for cell in columns["exceedance"]):
        columns["exceedance"] = [cell + "%" for cell in columns["exceedance"]]
    return curve
