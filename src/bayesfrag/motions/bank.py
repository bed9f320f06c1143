"""A bank from whatever the user has: a table, records, or a folder of them."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.data.bank.bank import Bank
from bayesfrag.data.bank.doubts import check_against_runs
from bayesfrag.data.bank.reading import read_bank_table
from bayesfrag.data.bank.site import weighted_for
from bayesfrag.data.measures import standard_name
from bayesfrag.data.responses.doubts import SYNTHETIC_WARNING
from bayesfrag.data.table import TableSource
from bayesfrag.errors import InputError, caution
from bayesfrag.motions.intensity import IntensityMeasure
from bayesfrag.motions.pairing import pair_records
from bayesfrag.motions.reading import read_records
from bayesfrag.motions.record import Motion, Record, RecordPair
from bayesfrag.progress import if_slow

type BankSource = TableSource | Sequence[Motion] | Bank

PERIODS = tuple(float(f"{period:.2g}") for period in np.geomspace(0.1, 5, 22))


def read_bank(
    source: BankSource, im: str, responses: xr.Dataset | None = None, *, paired: bool = False
) -> Bank:
    """Records in a folder are also `paired` if the measure needs that, or the responses name pairs."""
    if isinstance(source, Bank):
        return source
    unit = None if responses is None else responses.im.attrs["units"]
    if isinstance(source, str | os.PathLike) and (Path(source).is_dir() or Path(source).suffix == ".zip"):
        records = read_records(source)
        analysed = set(responses.record.values) if responses is not None and "record" in responses else set()
        stations, names = ({getattr(record, key) for record in records} for key in ("station", "name"))
        paired |= bool(measure_named(im).combination or (analysed & stations and not analysed & names))
        source = pair_records(records) if paired else records
    if isinstance(source, str | os.PathLike | pd.DataFrame | xr.Dataset):
        return read_bank_table(source, im, unit)
    measure = measure_named(im)
    return bank_of_motions(source, im, measure.of, unit)


def bank_of_motions(
    motions: Sequence[Motion], im: str, intensity: Callable[[Motion], float], unit: str | None = None
) -> Bank:
    if not len(motions) or not all(isinstance(motion, Record | RecordPair) for motion in motions):
        raise InputError("A bank is a table, a folder of records, or a list of them as from read_records.")
    table = spectra_table(motions, im, intensity, PERIODS).to_xarray()
    table[im].attrs["units"] = measure_named(im).unit
    bank = read_bank_table(table, im, unit)
    notes = [*getattr(motions, "notes", ()), *bank.notes]
    if any(record.synthetic for motion in motions for record in motion.components):
        notes.append(caution(SYNTHETIC_WARNING))
    return replace(bank, notes=notes)


def spectra_table(
    motions: Sequence[Motion], im: str, intensity: Callable[[Motion], float], periods: Iterable[float]
) -> pd.DataFrame:
    """A pair's spectrum is the geometric mean of its components'."""
    rows, ordinates = [], [IntensityMeasure(f"Sa({period:g})", "g", 1, (period,)) for period in periods]
    # An intensity that is one of the ordinates must not stand twice.
    ordinates = [ordinate for ordinate in ordinates if standard_name(ordinate.name) != standard_name(im)]
    with if_slow("Computing spectra", len(motions), "records") as advance:
        for motion in motions:
            row = {"record": motion.name, "station": motion.station or motion.name, im: intensity(motion)}
            rows.append(row | {ordinate.name: ordinate.of(motion) for ordinate in ordinates})
            advance(1)
    return pd.DataFrame(rows)


def measure_named(im: str) -> IntensityMeasure:
    """From a column's name, such as 'pga_g' or 'sa_1.0'."""
    try:
        measure = IntensityMeasure.named(im)
    except InputError:
        if (standard := standard_name(im)) in (None, "PGD") or "Avg" in str(standard):
            raise InputError(
                f"'{im}' cannot be computed from records. Give the bank as a table with a column '{im}'."
            ) from None
        measure = IntensityMeasure.named(str(standard))
    if not measure.power:
        raise InputError(f"Scaling a record does not change {im}, so a bank cannot be used with it.")
    return measure


def with_bank(responses: xr.Dataset, source: BankSource | None) -> xr.Dataset:
    if source is None:
        return responses
    if not isinstance(responses, xr.Dataset) or responses.attrs.get("kind") != "responses":
        raise InputError("A bank needs the demands of single runs, from read_responses or simulate.")
    bank = read_bank(source, responses.im.attrs["long_name"], responses)
    check_against_runs(bank, responses)
    return bank.joined_to(responses)


def site_weights(bank: BankSource, target: TableSource, *, im: str) -> pd.DataFrame:
    """The bank as a table, with weights under which its spectra have a target's mean and scatter.

    bank: a table, records or a folder of them, as for `fit`. Any weights that it has are replaced.
    target: such as a conditional spectrum, with a row for each `period` (s): the `median` Sa (g), and its
        `dispersion`, the standard deviation of ln Sa. For targets at several intensities, add `level`.
    im: the intensity measure that the records are scaled to, and that `level` is in.

    >>> weighted = site_weights("bank.csv", "conditional_spectrum.csv", im="Sa(1.0)")
    >>> fitted = fit(responses, bank=weighted)
    """
    return weighted_for(read_bank(bank, im), target).table()
