"""Choosing records by magnitude, distance and site."""

import csv
from collections.abc import Sequence
from itertools import pairwise, product
from pathlib import PurePath

import numpy as np
import pandas as pd

from bayesfrag import limits
from bayesfrag.data.table import TableSource, read_table
from bayesfrag.errors import InputError, count, listing, note
from bayesfrag.files import decodings, read_bytes
from bayesfrag.motions.record import Record, RecordSet

_PEER_HEADING = "Summary of Metadata of Selected Records"


def read_metadata(source: TableSource) -> pd.DataFrame:
    """Magnitude, distance (km) and Vs30 (m/s) by record name.

    `source` is a PEER search report, whose distance is Rrup, or a table with the columns `record`,
    `magnitude`, `distance` and `vs30`. Unknown values are NaN.
    """
    if isinstance(source, str | PurePath):
        content = read_bytes(source, limits.TABLE_BYTES)
        text = "" if content.startswith(b"PK") else next(decodings(content, source))[0]
        if _PEER_HEADING in text:
            source = _peer_rows(text, str(source))
    table = read_table(source, ["record", "magnitude", "distance", "vs30"])
    frame = pd.DataFrame(
        {column: table.numbers(column, allow_missing=True) for column in ("magnitude", "distance", "vs30")},
        index=pd.Index(table.labels("record"), name="record"),
    )
    table.require("record", ~frame.index.duplicated(), "is listed twice. Keep one row for each record.")
    return frame.where(frame >= 0)  # PEER writes -999 for unknown


def _peer_rows(text: str, name: str) -> pd.DataFrame:
    rows = csv.reader(text.split(_PEER_HEADING)[1].splitlines()[1:], skipinitialspace=True)
    header = [cell.strip() for cell in next(rows, [])]
    found = []
    for row in rows:
        if not row or not row[0].strip().isdigit():
            break
        entry = dict(zip(header, map(str.strip, row), strict=False))
        try:
            values = entry["Magnitude"], entry["Rrup (km)"], entry["Vs30 (m/sec)"]
            files = entry["Horizontal-1 Acc. Filename"], entry["Horizontal-2 Acc. Filename"]
        except KeyError as column:
            raise InputError(f"{name}: the PEER report has no column {column}. Download it again.") from None
        found += [(PurePath(file).stem, *values) for file in dict.fromkeys(files) if file.strip("-")]
    return pd.DataFrame(found, columns=["record", "magnitude", "distance", "vs30"])


def select_records(
    records: Sequence[Record],
    metadata: TableSource,
    *,
    magnitude: Sequence[float],
    distance: Sequence[float],
    per_bin: int,
    vs30: Sequence[float] | None = None,
    random_seed: int = 0,
) -> RecordSet:
    """Draw `per_bin` records at random from each magnitude–distance bin.

    `magnitude` and `distance` (km) are bin edges, and `vs30` (m/s) is a range. A value on an inner
    edge belongs to the bin above it.
    """
    for name, edges in (("magnitude", magnitude), ("distance", distance), ("vs30", vs30 or (0, 1))):
        if len(edges) < 2 or (np.diff(edges) <= 0).any():
            raise InputError(f"`{name}` needs two or more rising values, not {list(edges)}.")
    known = read_metadata(metadata).reindex([record.name for record in records])
    chosen = RecordSet(notes=getattr(records, "notes", ()))
    unknown = known[["magnitude", "distance", *(["vs30"] if vs30 else [])]].isna().any(axis=1)
    if unknown.any():
        chosen.notes.append(note(f"Left out for lack of metadata: {listing(known.index[unknown])}."))
    on_site = known.vs30.between(vs30[0], vs30[-1]) if vs30 else True

    def within(values: pd.Series, low: float, high: float, last: float) -> pd.Series:
        return values.between(low, high, inclusive="both" if high == last else "left")

    rng = np.random.default_rng(random_seed)
    for (m_low, m_high), (r_low, r_high) in product(pairwise(magnitude), pairwise(distance)):
        candidates = np.flatnonzero(
            on_site
            & within(known.magnitude, m_low, m_high, magnitude[-1])
            & within(known.distance, r_low, r_high, distance[-1])
        )
        if len(candidates) < per_bin:
            raise InputError(
                f"The bin of magnitude {m_low:g}–{m_high:g} at {r_low:g}–{r_high:g} km has "
                f"{count(len(candidates), 'record')}, fewer than per_bin = {per_bin}. Add records or widen "
                "the bin."
            )
        chosen.extend(records[i] for i in sorted(rng.choice(candidates, per_bin, replace=False)))
    chosen.notes.append(
        note(f"{len(chosen)} of {len(records)} records were selected by magnitude and distance.")
    )
    return chosen
