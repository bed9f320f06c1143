"""The table of records in a PEER search report."""

import csv
from collections.abc import Sequence
from pathlib import PurePath

from bayesfrag import limits
from bayesfrag.errors import InputError
from bayesfrag.files.decoding import decodings
from bayesfrag.files.reading import read_bytes

HORIZONTAL_FILES = ("Horizontal-1 Acc. Filename", "Horizontal-2 Acc. Filename")
VERTICAL_FILE = "Vertical Acc. Filename"
_HEADING = "Summary of Metadata of Selected Records"


def report_rows(source: object, columns: Sequence[str]) -> list[list[str]] | None:
    """These columns for each recording, or None if `source` is no search report. A blank is ""."""
    if not isinstance(source, str | PurePath):
        return None
    content = read_bytes(source, limits.TABLE_BYTES)
    text = "" if content.startswith(b"PK") else next(decodings(content, source))[0]
    if _HEADING not in text:
        return None
    rows = csv.reader(text.split(_HEADING)[1].splitlines()[1:], skipinitialspace=True)
    header, found = [cell.strip() for cell in next(rows, [])], []
    for row in rows:
        if not row or not row[0].strip().isdigit():
            break
        entry = dict(zip(header, map(str.strip, row), strict=False))
        if lacking := [column for column in columns if column not in entry]:
            raise InputError(f"{source}: the PEER report has no column '{lacking[0]}'. Download it again.")
        found.append([entry[column] if entry[column].strip("-") else "" for column in columns])
    return found
