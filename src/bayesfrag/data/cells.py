"""What a cell of a table means: a number, a flag, or nothing."""

import re
import unicodedata
from collections.abc import Iterable

_MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#n/a n/a",
    "#na",
    "nan",
    "-nan",
    "null",
    "none",
    "nil",
    "<na>",
    "missing",
}
_MISSING |= {"-", "--", "---", "–", "—", "?", ".", "/", "#nv", "\\n", "缺失", "无"}
_TRUE = {
    "1",
    "true",
    "t",
    "yes",
    "y",
    "是",
    "真",
    "wahr",
    "ja",
    "vrai",
    "oui",
    "verdadero",
    "sí",
    "si",
    ".true.",
}
_FALSE = {"0", "false", "f", "no", "n", "否", "假", "falsch", "nein", "faux", "non", "falso", ".false."}

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII)
_EXPONENT = r"([ed][-+]?\d+)?%?"
# A mark that cannot be a thousands separator shows which one the file uses for decimals.
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+%?") for mark in ".,"}
_DECIMAL = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}(\{other}\d{{3}})+)\{mark}\d+{_EXPONENT}")
    for mark, other in (".,", ",.")
}


def fold(text: str) -> str:
    """Text without the differences of case, width and spacing that carry no meaning."""
    if not text.isascii():
        text = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFKC", text)).replace("−", "-")
    return " ".join(text.casefold().split())


def is_missing(cell: str) -> bool:
    return fold(cell) in _MISSING


def _compact(cell: str) -> str:
    cell = re.sub(r"(?<=\d)[ '’](?=\d{3}(\D|$))", "", fold(cell).removeprefix("'"))
    return cell.replace(" %", "%")


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell unmistakably uses for decimals."""
    marks: set[str] = set()
    for cell in cells:
        for mark in ".,":
            if mark not in marks and mark in cell:
                compact = _compact(cell)
                if _DECIMAL[mark].fullmatch(compact) and not _GROUPED[mark].fullmatch(compact):
                    marks.add(mark)
    return marks


def to_number(cell: str, decimal: str = ".") -> float | None:
    """The cell's value, or None if it is not a number or could be two, such as 1,234."""
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    text, grouping = _compact(cell), "," if decimal == "." else "."
    if grouping in text:
        if not (
            _DECIMAL[decimal].fullmatch(text)
            or (_GROUPED[grouping].fullmatch(text) and text.count(grouping) > 1)
        ):
            return None
        text = text.replace(grouping, "")
    digits = text.removesuffix("%").replace(decimal, ".").replace("d", "e")
    if not _PLAIN.fullmatch(digits):
        return None
    return float(digits) / 100 if text.endswith("%") else float(digits)


def is_overflow(cell: str) -> bool:
    """Infinity, as programs write it."""
    return fold(cell).removeprefix("+") in ("inf", "infinity", "1.#inf", "∞")


def is_numeric(cell: str) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def to_flag(cell: str) -> bool | None:
    text = re.sub(r"^([01])[.,]0*(e[-+]?0+)?$", r"\1", fold(cell))
    return True if text in _TRUE else False if text in _FALSE else None
