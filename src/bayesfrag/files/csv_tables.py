"""Tables as CSV that a spreadsheet opens safely."""

import re
from typing import TYPE_CHECKING

from bayesfrag.files.paths import PathLike
from bayesfrag.files.writing import replacing

if TYPE_CHECKING:
    import pandas as pd


_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def csv_text(table: "pd.DataFrame", digits: int = 10) -> str:
    """A name that a spreadsheet would take for a formula gets a leading apostrophe."""

    def guarded(value: object) -> object:
        formula = isinstance(value, str) and value.startswith(_FORMULA_STARTS)
        return f"'{value}" if formula and not re.fullmatch(r"[-+]\d*\.?\d+", str(value)) else value

    table = table.apply(lambda column: column if column.dtype.kind in "biuf" else column.map(guarded))
    return str(
        table.rename(columns=guarded).to_csv(index=False, lineterminator="\n", float_format=f"%.{digits}g")
    )


def unguarded(cell: str) -> str:
    """Undoes `csv_text`."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def write_csv(table: "pd.DataFrame", path: PathLike) -> None:
    text = csv_text(table)
    with replacing(path) as scratch:
        # Excel reads UTF-8 only after a byte-order mark.
        scratch.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
