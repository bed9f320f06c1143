"""For a table that has no header with the wanted columns: the layout that it seems to have."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from bayesfrag import limits
from bayesfrag.data import cells
from bayesfrag.data.grids import likeliest_grid
from bayesfrag.data.table import matches
from bayesfrag.files.reading import read_bytes

type Guess = tuple[str, dict[str, str]]

_A_LEVEL = re.compile(r"(?:[a-z][^=_ ]*[=_ ]+)?(\d*\.\d+|\d+(?= ?g)|^\d+) ?g?")


def layout_hint(path: Path, im: str, demands: Sequence[str], record: str | None) -> str:
    """Sentences and lines to add to a study, or nothing if the table resembles no layout."""
    head = likeliest_grid(read_bytes(path, limits.TABLE_BYTES), str(path)).head()
    width = len(head[-1][1])
    number, top = next(
        (entry for entry in head if len(entry[1]) >= width and entry[1][0][:1] != "#"), head[0]
    )
    record = record or "record"
    guess = (
        _repeating(number, top, im, demands, record)
        or _matrix(number, top, [row for n, row in head if n > number], im, demands, record)
        or _apart(path, top, im, demands, record)
    )
    if not guess:
        return ""
    looks, entries = guess
    lines = [
        f"{name if re.fullmatch(r'[A-Za-z0-9_-]+', name) else _quoted(name)} = {text}"
        for name, text in entries.items()
    ]
    return (
        f"It looks like {looks}. If so, check these lines and add them at the end of the study (from Python, "
        "pass them as `layout`):\n\n[data.layout]\n" + "\n".join(lines)
    )


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _repeating(number: int, top: list[str], im: str, demands: Sequence[str], record: str) -> Guess | None:
    stems = [re.sub(r"[ _.-]*\d+$", "", cell) for cell in top]
    places = {name: matches(name, stems) or matches(name, top) for name in (im, *demands)}
    if len({len(found) for found in places.values()}) > 1 or len(places[im]) < 2:
        return None
    entries = {
        name: f'{{ rows = "{number + 1}..", columns = "{a + 1},{b + 1}.." }}'
        for name, (a, b, *_) in places.items()
    }
    return "a group of columns for each record", entries | {record: '{ along = "column" }'}


def _matrix(
    number: int, top: list[str], below: list[list[str]], im: str, demands: Sequence[str], record: str
) -> Guess | None:
    if len(top) < 3 or not below or any(matches(name, top) for name in demands):
        return None
    levels, rows = (
        [_A_LEVEL.fullmatch(cells.fold(cell).replace(",", ".")) for cell in top[1:]],
        f'rows = "{number + 1}.."',
    )
    values = [float(level[1]) for level in levels if level]
    first = cells.to_number(top[0].replace(",", "."))
    # One file holds one demand. Any others would be in files like it.
    others = [f"file = {_quoted(f'{name}.csv')}, " * bool(place) for place, name in enumerate(demands)]

    def block(columns: str) -> dict[str, str]:
        return {
            name: f'{{ {file}{rows}, columns = "{columns}" }}'
            for name, file in zip(demands, others, strict=True)
        }

    if len(values) == len(levels) and values == sorted(set(values)) and first is None:
        plain = all(map(cells.is_numeric, top[1:]))
        stripes = (
            f'{{ rows = {number}, columns = "2.." }}'
            if plain
            else f'{{ along = "column", values = {values} }}'
        )
        return "records in rows and stripes in columns", {im: stripes} | block("2..") | {
            record: f"{{ {rows}, columns = 1 }}"
        }
    if matches(im, top) == [0] and len({re.sub(r"\d+", "", cell) for cell in top[1:]}) == 1:
        entries = (
            {im: f"{{ {rows}, columns = 1 }}"}
            | block("2..")
            | {record: f'{{ rows = {number}, columns = "2.." }}'}
        )
        return "stripes in rows and records in columns", entries
    return None


def _apart(path: Path, top: list[str], im: str, demands: Sequence[str], record: str) -> Guess | None:
    """With no header, or with some of the columns in other files."""
    headless = any(map(cells.is_numeric, top))
    if headless and len(top) > 2 * (len(demands) + 1) + 1 and len(demands) == 1:
        entries = {
            im: '{ file = "intensities.txt" }',
            demands[0]: '{ columns = "1.." }',
            record: '{ along = "row" }',
        }
        return "records in rows and stripes in columns, with no header and the intensities elsewhere", entries
    if headless and len(top) > len(demands):
        numeric = [str(place) for place, cell in enumerate(top, 1) if cells.is_numeric(cell)]
        named = {} if cells.is_numeric(top[0]) else {record: "1"}
        return "a table with no header", dict(
            zip((im, *demands), numeric + ["0"] * len(demands), strict=False)
        ) | named
    here = {name: str(place) for place, name in enumerate(demands[: len(top)], 1)} if headless else {}
    here |= {name: _quoted(name) for name in (im, *demands, record) if matches(name, top)}
    absent = [name for name in (im, *demands) if name not in here]
    if not absent or not set(here) & set(demands):
        return None
    pattern = re.sub(r"\d+\.?\d*(?=\D*$)", "*", path.stem) + path.suffix
    if absent == [im] and "*" in pattern and len(list(path.parent.glob(pattern))) > 1:
        entries = {
            name: f"{{ file = {_quoted(pattern)}, columns = {column} }}" for name, column in here.items()
        }
        return "one file for each stripe, named by its intensity", {
            im: '{ along = "file" }',
            record: '{ along = "row" }',
        } | entries
    if len(top) > len(here):  # one of the others is likelier to be it, under another name
        return None
    elsewhere = {name: f"{{ file = {_quoted(name + path.suffix)} }}" for name in absent}
    return "one of several files that each hold some of the columns", here | elsewhere
