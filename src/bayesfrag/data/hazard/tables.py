"""Hazard curves in tables: one curve a row, or one point a row."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayesfrag.data import cells
from bayesfrag.data.hazard.curve import MEAN, Meaning, Stated, statistic_named
from bayesfrag.data.measures import standard_name, usual_unit
from bayesfrag.data.table import Table
from bayesfrag.errors import InputError, listing
from bayesfrag.units import size_in_g

type Rows = list[tuple[int, list[str]]]

_LABELS = {
    "site": ("name", "custom site id", "site", "site name", "site id", "location"),
    "lon": ("lon", "longitude", "long"),
    "lat": ("lat", "latitude"),
    "vs30": ("vs30",),
    "measure": ("imt", "period", "measure", "intensity measure", "im type"),
    "statistic": ("statistic", "stat", "kind", "quantile", "fractile", "percentile", "agg"),
}
_PASSED_OVER = ("depth", "elevation", "site class", "id")
_INTENSITY_WORDS = re.compile(r"(iml?s?|intensity|level|pg[av]|(avg ?)?sa|acc\w*|ground motion)\b")
_LEVEL = re.compile(r"(?:([a-z].*?[a-z)]) ?[-~:=] ?)?(\d[\d.,]*(?:e[-+]?\d+)?) ?(g|m/s2|cm/s2|cm/s)?")


def curves_in_table(name: str, rows: Rows) -> list[Stated]:
    blank = min((next(i for i, cell in enumerate(row) if cell) for _, row in rows), default=0)
    rows = [(number, row[blank:]) for number, row in rows]
    for index, (_, row) in enumerate(rows[:60]):
        heading = _Heading(name, row, " ".join(cell for _, above in rows[:index] for cell in above))
        if heading.levels:
            return list(_by_row(heading, rows[index + 1 :]))
        if (
            heading.exceedances
            and heading.intensity is not None
            and (len(row) > 2 or heading.exceedances == [0])
        ):
            return list(_by_point(heading, rows[index + 1 :]))
    return [_two_columns(name, rows)]


@dataclass(frozen=True)
class _Heading:
    """A row that may be the header, under the text `title`."""

    source: str
    row: list[str]
    title: str

    @property
    def words(self) -> list[str]:
        return [cells.fold(cell).replace("_", " ").lstrip("# ") for cell in self.row]

    @property
    def labels(self) -> dict[str, int]:
        """The columns that tell curves apart."""
        words = [re.sub(r" ?\((s|sec|m/s|deg)\)", "", word) for word in self.words]
        return {
            key: words.index(name) for key, names in _LABELS.items() for name in names[::-1] if name in words
        }

    @property
    def levels(self) -> dict[int, re.Match[str]]:
        """The columns that are each for one intensity, such as poe-0.1."""
        found = {i: match for i, word in enumerate(self.words) if (match := _LEVEL.fullmatch(word))}
        found = {i: m for i, m in found.items() if not m[1] or Meaning.of(m[1]).values or standard_name(m[1])}
        worded = all(match[1] for match in found.values())
        return found if "lon" in self.labels or (len(found) > 1 and (self.labels or worded)) else {}

    @property
    def intensity(self) -> int | None:
        free = [
            i
            for i, word in enumerate(self.words)
            if i not in self.labels.values() and not Meaning.of(word).values
        ]
        named = [i for i in free if _INTENSITY_WORDS.match(self.words[i])]
        generic = [i for i in named if not standard_name(self.row[i])]
        return generic[0] if len(generic) == 1 else named[0] if len(named) == 1 else None

    @property
    def exceedances(self) -> list[int]:
        """The columns that name their values, a measure or a statistic."""
        return [
            i
            for i, word in enumerate(self.words)
            if i != self.intensity
            and i not in self.labels.values()
            and not cells.is_numeric(word)
            and (Meaning.of(word).values or standard_name(word) or statistic_named(word))
        ]

    def cells_of(self, number: int, row: list[str], needed: int) -> list[str]:
        if len(row) <= needed or any(row[len(self.row) :]):
            raise InputError(
                f"{self.source}, row {number} has {len(row)} cells, but the header has {len(self.row)}. "
                "Correct it."
            )
        return row

    def curve(
        self, row: list[str], points: list[tuple[int, str, str]], column: str, intensity: str
    ) -> Stated:
        """From a row that has its labels, its (row, intensity, exceedance), and the words above those two."""
        labels = {key: row[place] for key, place in self.labels.items()}
        place = tuple(
            cells.to_number(labels[key].replace(",", ".")) for key in ("lon", "lat") if key in labels
        )
        if None in place:
            raise InputError(
                f"{self.source}, row {points[0][0]}: its lon and lat must be numbers. Correct or remove it."
            )
        site = labels.get("site") or ",".join(map(str, [*place, *filter(None, [labels.get("vs30")])]))
        stated = re.search(r"""\bimt ?= ?['"]*([^'",\s]+)""", self.title, re.IGNORECASE)
        measure = (
            labels.get("measure")
            or (column if standard_name(column) else "")
            or (stated[1] if stated else "")
        )
        measure = f"SA({measure.replace(',', '.')})" if cells.is_numeric(measure) else measure
        kind = re.search(r"""kind ?= ?['"]*([\w.-]+)""", self.title, re.IGNORECASE)
        said = (labels.get("statistic"), column, kind[1] if kind else re.sub(r"(?i)std|max", "", self.title))
        statistic = next(
            filter(None, (statistic_named(words) for words in said if words)), labels.get("statistic") or MEAN
        )
        numbers, levels, values = map(list, zip(*points, strict=True))
        if "%" in column and statistic == MEAN and not any(cell.endswith("%") for cell in values):
            values = [cell + "%" for cell in values]
        unit = next(
            (w for w in re.split(r"[\s()\[\]_]+", intensity) if size_in_g(w) or w in ("cm/s", "m/s")), None
        )
        return Stated(
            Table(self.source, {"intensity": levels, "exceedance": values}, np.array(numbers)),
            (Meaning.of(column), Meaning.of(self.title)),
            site,
            place,
            measure,
            statistic,
            unit or (usual_unit(standard_name(measure)) if stated else None),
        )


def _by_row(heading: _Heading, rows: Rows) -> Iterator[Stated]:
    known = {*heading.levels, *heading.labels.values()}
    # The first level may be the one that cannot be read, so a column just before it must be a known one too.
    for place in range(max(min(heading.levels) - 1, 0), max(heading.levels)):
        if (
            place not in known
            and place > max(heading.labels.values(), default=0)
            and heading.words[place] not in _PASSED_OVER
        ):
            raise InputError(
                f"{heading.source}, column {place + 1}: '{heading.row[place]}' is no intensity level. "
                "Correct it, or remove that column."
            )
    groups = defaultdict(list)
    for place, match in heading.levels.items():
        groups[match[1] or ""].append((place, match))
    for number, row in rows:
        row = heading.cells_of(number, row, max([*heading.levels, *heading.labels.values()]))
        for words, levels in groups.items():
            # A spreadsheet changes the decimal mark of numbers, but not of "poe-0.005".
            points = [
                (number, match[2].replace(",", "."), row[place].replace(",", ".")) for place, match in levels
            ]
            curve = heading.curve(row, points, words, levels[0][1][3] or "")
            yield curve if words else replace(curve, customary="rates")  # as the USGS writes them


def _by_point(heading: _Heading, rows: Rows) -> Iterator[Stated]:
    intensity, labels, exceedances = heading.intensity or 0, heading.labels, heading.exceedances
    above, groups = heading.row[intensity], defaultdict(list)
    if rows and not any(map(cells.is_numeric, rows[0][1])):  # units
        above, rows = f"{above} {''.join(rows[0][1][intensity : intensity + 1])}", rows[1:]
    for number, row in rows:
        row = heading.cells_of(number, row, max(intensity, *exceedances, *labels.values()))
        groups[tuple(standard_name(row[i]) or cells.fold(row[i]) for i in labels.values())].append(
            (number, row)
        )
    for key, own in groups.items():
        if len(own) == 1 < len(groups):
            raise InputError(
                f"{heading.source}, row {own[0][0]}: no other row is for {listing(key)}. Check its spelling."
            )
        for place in exceedances:
            curve = heading.curve(
                own[0][1], [(n, row[intensity], row[place]) for n, row in own], heading.row[place], above
            )
            yield replace(curve, measure=curve.measure or heading.row[intensity])


def _two_columns(name: str, rows: Rows) -> Stated:
    def is_point(row: list[str]) -> bool:
        return (
            any(map(cells.is_numeric, row[:2]))
            and len(row) > 1
            and sum(map(bool, row)) <= 2
            and not re.match(r"#(?!(REF|VALUE|DIV/0|NUM|NAME|N/A)\b)", row[0])  # a comment, not Excel's error
        )

    start = next((index for index, (_, row) in enumerate(rows) if is_point(row)), None)
    if start is None or any(any(row[2:]) for _, row in rows[start:]):
        raise InputError(
            f"{name} is not a known hazard file. Give exactly two columns, intensity and exceedance; or name "
            "them, as in imt,iml,poe; or give a file of OpenQuake or the USGS."
        )
    above = [row for _, row in rows[:start]]
    header = [row for row in above if sum(map(bool, row)) > 1][-2:]
    # Split at its spaces, a title would pass for a header.
    header = [row for row in header if sum(map(bool, row)) == 2 or row is header[-1]]
    title = " ".join(cell for row in above for cell in row)
    first, second = " ".join(row[0] for row in header), " ".join(cell for row in header for cell in row[1:])
    points = [(number, row[0], "".join(row[1:2])) for number, row in rows[start:]]
    curve = _Heading(name, [], title).curve([], points, second, first)
    return replace(curve, measure=curve.measure or (header[0][0] if header else ""))
