"""Choosing records by magnitude, distance and site."""

from collections.abc import Sequence
from itertools import pairwise, product
from pathlib import PurePath

import numpy as np
import pandas as pd

from bayesfrag.data.table import TableSource, read_table
from bayesfrag.errors import InputError, count, listing, note
from bayesfrag.motions.peer_report import HORIZONTAL_FILES, report_rows
from bayesfrag.motions.record import Motion, RecordSet


def read_metadata(source: TableSource) -> pd.DataFrame:
    """Magnitude, distance (km) and Vs30 (m/s) by record name.

    `source` is a PEER search report, whose distance is Rrup, or a table with the columns `record`,
    `magnitude`, `distance` and `vs30`. Unknown values are NaN.
    """
    if (
        rows := report_rows(source, ["Magnitude", "Rrup (km)", "Vs30 (m/sec)", *HORIZONTAL_FILES])
    ) is not None:
        source = pd.DataFrame(
            [(PurePath(file).stem, *row[:3]) for row in rows for file in dict.fromkeys(row[3:]) if file],
            columns=["record", "magnitude", "distance", "vs30"],
        )
    table = read_table(source, ["record", "magnitude", "distance", "vs30"])
    frame = pd.DataFrame(
        {column: table.numbers(column, allow_missing=True) for column in ("magnitude", "distance", "vs30")},
        index=pd.Index(table.labels("record"), name="record"),
    )
    table.require("record", ~frame.index.duplicated(), "is listed twice. Keep one row for each record.")
    return frame.where(frame >= 0)  # PEER writes -999 for unknown


def select_records[T: Motion](
    records: Sequence[T],
    metadata: TableSource,
    *,
    magnitude: Sequence[float],
    distance: Sequence[float],
    per_bin: int,
    vs30: Sequence[float] | None = None,
    random_seed: int = 0,
) -> RecordSet[T]:
    """Draw `per_bin` records at random from each magnitude–distance bin.

    `magnitude` and `distance` (km) are bin edges, and `vs30` (m/s) is a range. A value on an inner
    edge belongs to the bin above it. A pair is looked up by its first component.

    >>> select_records(records, "metadata.csv", magnitude=[6, 6.5, 7], distance=[10, 30, 60], per_bin=5)
    """
    for name, edges in (("magnitude", magnitude), ("distance", distance), ("vs30", vs30 or (0, 1))):
        if len(edges) < 2 or (np.diff(edges) <= 0).any():
            raise InputError(f"`{name}` needs two or more rising values, not {list(edges)}.")
    known = read_metadata(metadata).reindex([record.components[0].name for record in records])
    chosen: RecordSet[T] = RecordSet(notes=getattr(records, "notes", ()))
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
