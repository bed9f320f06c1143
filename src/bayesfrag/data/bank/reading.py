"""A bank from a table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.data.bank.bank import Bank, effective_records
from bayesfrag.data.bank.doubts import check_spectra
from bayesfrag.data.cells import fold
from bayesfrag.data.measures import standard_name, usual_unit
from bayesfrag.data.table import Table, TableSource, matches, read_table
from bayesfrag.errors import InputError, caution, count, listing, suggestion
from bayesfrag.units import size_in_g

_FEWEST, _FEW = 3, 20  # records that the weights are worth


def read_bank_table(source: TableSource, im: str, im_unit: str | None = None) -> Bank:
    """`im_unit` is that of the responses, if there are any. The bank's intensities are brought to it."""
    header: list[str] = []

    def extras(names: Sequence[str]) -> list[str]:
        header[:] = names
        return [
            *_intensity_column(im, names),
            *_spectral_columns(names).values(),
            "weight",
            "level",
            "station",
        ]

    table = read_table(source, ["record"], optional=extras)
    if isinstance(source, pd.DataFrame | xr.Dataset):
        table.source = "The bank"
    if not (found := _intensity_column(im, header)):
        raise InputError(
            f"{table.source} has no column '{im}', the intensity of each unscaled record. "
            f"{suggestion(im, filter(None, header))}"
        )
    if not (columns := _spectral_columns(header)):
        raise InputError(
            f"{table.source} has no spectra. Give them columns named like Sa(0.5) or sa_0.5, in g."
        )

    unit, factor = _conversion(table, found[0], im_unit)
    in_g = [size_in_g(table.units.get(name, "")) or 1.0 for name in columns.values()]
    sa = np.column_stack([table.positive(name) for name in columns.values()]) * in_g
    values = np.column_stack([factor * table.positive(found[0]), sa])
    names, (weight, level) = table.labels("record"), _weights_and_levels(table)
    is_total = np.isclose(2 * values, values.sum(axis=0), rtol=0.01).all(axis=1)
    table.require("record", ~is_total, "is the sum of the other rows, and no record. Remove it.")
    first, record = _records(table, names, level, values)
    levels, weights = _by_level(table, record, weight, factor * level)
    stations = table.labels("station") if "station" in table.columns else names
    bank = Bank(
        table.source,
        im,
        unit,
        names[first],
        stations[first],
        values[first, 0],
        np.array(list(columns)),
        values[first, 1:],
        levels,
        weights,
        table.notes,
        table.hashes,
    )
    bank.notes.extend([*check_spectra(bank), *_of_weights(bank)])
    return bank


def _intensity_column(im: str, header: Sequence[str]) -> list[str]:
    """By its name, or else by its meaning: 'sa_1' is Sa(1.0). Empty if there is none."""
    by_meaning = [name for name in header if standard_name(im) and standard_name(name) == standard_name(im)]
    alike = [name for name in by_meaning if ("rotd" in fold(name)) == ("rotd" in fold(im))]
    spelt_by_us = fold(im).replace("(", "_").removesuffix(")").removesuffix(".0")  # as in rotd50_1
    return [header[i] for i in matches(im, header) or matches(spelt_by_us, header)][:1] or alike[:1]


def _spectral_columns(header: Sequence[str]) -> dict[float, str]:
    """By rising period. RotD50 serves at the periods that have no plain Sa."""
    columns = {}
    for name in sorted(header, key=lambda name: "rotd" not in fold(name)):
        standard = standard_name(fold(name).replace("rotd50_", "sa")) or ""
        if standard.startswith("SA(") and "rotd100" not in fold(name):
            columns[float(standard[3:-1])] = name
    return dict(sorted(columns.items()))


def _conversion(table: Table, column: str, wanted: str | None) -> tuple[str, float]:
    """The unit of the intensities, and the factor that brings the column to it."""
    stated = table.units.get(column, "").strip("- ")
    if wanted is None or not stated or fold(stated) == fold(wanted):
        return wanted or stated or usual_unit(standard_name(column)) or "", 1.0
    own, theirs = size_in_g(stated), size_in_g(wanted)
    if own is None or theirs is None:
        raise InputError(
            f"{table.source} gives '{column}' in {stated}, but the responses are in {wanted}. Make them "
            "agree."
        )
    return wanted, own / theirs


def _weights_and_levels(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Of each row. A level is NaN where there is none."""
    level = np.full(len(table), np.nan)
    if "level" in table.columns:
        level = table.positive("level", needed=~table.missing("level"))
    has_levels = np.isfinite(level).any()
    if "weight" not in table.columns:
        return 1.0 * np.isfinite(level) if has_levels else np.ones(len(table)), level
    weight = table.numbers("weight")
    table.require("weight", weight >= 0, "is negative. Give 0 to a record that is not typical of the site.")
    if has_levels:
        advice = "where other weights have a level. Fill it in, or give this row a weight of 0."
        table.require("level", np.isfinite(level) | (weight == 0), advice)
    return weight, level


def _records(
    table: Table, names: np.ndarray, level: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each record's first row, and each row's record. Their order owes nothing to the rows or the names."""
    advice = "Give each record one row, unscaled" + ", for each `level`" * bool(np.isfinite(level).any())
    again = pd.DataFrame({"record": names, "level": level}).duplicated().to_numpy()
    table.require("record", ~again, f"is in an earlier row too. {advice}.")
    _, first, record = np.unique(names, return_index=True, return_inverse=True)
    table.require(
        "record",
        np.isclose(values, values[first][record], rtol=1e-3).all(axis=1),
        "has other values in an earlier row. Give those of the unscaled record at every level.",
    )
    if values.shape[1] > 3:  # fewer ordinates could agree by chance
        copies = np.zeros(len(table), dtype=bool)
        copies[np.sort(first)] = pd.DataFrame(values[np.sort(first)]).duplicated()
        if copies.any():
            told = (
                f"{count(copies.sum(), 'record')} with the same spectrum as another "
                f"({listing(names[copies])})"
            )
            table.notes.append(caution(f"{table.source} has {told}. A record that is in twice counts twice."))
    order = np.lexsort(values[first].T[::-1])
    return first[order], np.argsort(order)[record]


def _by_level(
    table: Table, record: np.ndarray, weight: np.ndarray, level: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    levels = np.unique(level[np.isfinite(level) & (weight > 0)])
    rows = [level == value for value in levels] or [np.ones(len(table), dtype=bool)]
    weights = np.array([np.bincount(record, weight * own) for own in rows])
    for number, size in enumerate((weights > 0).sum(axis=1)):
        if size < _FEWEST:
            where = f" at the level {levels[number]:g}" if len(levels) else ""
            raise InputError(
                f"{table.source} gives weight to {count(size, 'record')}{where}. At least {_FEWEST} are "
                "needed to see the scatter between them."
            )
    return levels, weights / weights.sum(axis=1, keepdims=True)


def _of_weights(bank: Bank) -> list[str]:
    sizes = effective_records(bank.weights)
    if not bank.weighted or sizes.min() >= _FEW - 0.5:
        return []
    where = f" at {bank.im_name} {bank.levels[sizes.argmin()]:g}" if len(bank.levels) else ""
    return [
        caution(
            f"The site's weights rest on a few records: they are worth {sizes.min():.0f} equal ones{where}. "
            "The bands allow for that. To narrow them, add records that suit the site to the bank; they need "
            "no analysis."
        )
    ]
