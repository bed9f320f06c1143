"""Telling a bank whose spectra were scaled, or are in other units, from a sound one."""

import numpy as np
import xarray as xr

from bayesfrag.data.bank.bank import Bank
from bayesfrag.data.measures import standard_name
from bayesfrag.errors import InputError, caution, count, listing
from bayesfrag.units import size_in_g

_UNSCALED = "Give the intensity and the spectrum of each record as it was recorded."
# The peak of a 5%-damped spectrum over the PGA. Most records have 2 to 4.
_USUAL_PEAK, _POSSIBLE_PEAK = (0.6, 12.0), (0.9, 10.0)
_STRONGEST = 5.0  # g: no set of records has a typical Sa above it
_SAME = 0.02  # the scatter, in logarithms, of values that were scaled to one level
_FURTHEST_SCALE = 30.0


def check_spectra(bank: Bank) -> list[str]:
    """Refuses what is plainly wrong, and warns of what may be."""
    if (typical := np.median(bank.sa.max(axis=1))) > _STRONGEST:
        raise InputError(
            f"{bank.source}: a typical spectrum peaks at {typical:.3g}, so they are not in g, or they are "
            "scaled. Give them in g, or name their unit, as in 'Sa(1.0) (m/s2)'."
        )
    scatter = np.log(bank.sa).std(axis=0)
    if np.log(bank.im).std() < _SAME:
        told = f"every record has the same {bank.im_name}, so they seem to be scaled"
        return [
            caution(f"{bank.source}: {told}. Scale factors then refer to the scaled records. {_UNSCALED}")
        ]
    if scatter.min() < _SAME:
        raise InputError(
            f"{bank.source}: every record has the same Sa({bank.periods[scatter.argmin()]:g}), but not the "
            f"same {bank.im_name}, so the spectra were scaled. {_UNSCALED}"
        )
    return _beside_intensity(bank)


def _beside_intensity(bank: Bank) -> list[str]:
    standard, in_g = standard_name(bank.im_name) or "", size_in_g(bank.im_unit)
    if standard == "PGA" and in_g:
        ratio, what = bank.sa.max(axis=1) / (in_g * bank.im), "the peak of the spectrum"
        # Only short periods are sure to show the peak.
        shows_peak = ((bank.periods >= 0.1) & (bank.periods <= 0.5)).any()
        usual, possible = ((low if shows_peak else 0, high) for low, high in (_USUAL_PEAK, _POSSIBLE_PEAK))
    elif standard.startswith("SA(") and in_g and bank.periods[0] <= float(standard[3:-1]) <= bank.periods[-1]:
        nearest = np.abs(np.log(bank.periods / float(standard[3:-1]))).argmin()
        ratio, what = bank.sa[:, nearest] / (in_g * bank.im), f"Sa({bank.periods[nearest]:g})"
        usual, possible = (1 / 3, 3.0), (1 / 5, 5.0)
    else:
        return []
    if not usual[0] <= np.median(ratio) <= usual[1]:
        raise InputError(
            f"{bank.source}: {what} is typically "
            f"{np.median(ratio):.3g} times the {bank.im_name}, so the two are in other units, or one is "
            f"scaled. Give Sa in g and {bank.im_name} in {bank.im_unit}, both of the unscaled record."
        )
    if (odd := (ratio < possible[0]) | (ratio > possible[1])).mean() > 0.02:
        told = f"{count(odd.sum(), 'record')} ({listing(bank.records[odd], 5)})"
        return [
            caution(
                f"{bank.source}: in {told}, the spectrum cannot belong to the {bank.im_name} beside it. One "
                f"of the two may be scaled. {_UNSCALED}"
            )
        ]
    return []


def check_against_runs(bank: Bank, responses: xr.Dataset) -> None:
    if "record" not in responses:
        raise InputError(
            f"A bank needs to know each run's record. Name that column of {responses.attrs['source']} as "
            "`record`."
        )
    places = bank.places(responses.record.values)
    scale = np.median(responses.im.values / bank.im[places]) ** (1 / bank.power)
    if not 1 / _FURTHEST_SCALE < scale < _FURTHEST_SCALE:
        raise InputError(
            f"By {bank.source}, a typical run's record was scaled by {scale:.3g}, so the two tables give "
            f"{bank.im_name} in other units. Give the bank's in {bank.im_unit}."
        )
    if _follow_the_runs(bank, places, np.log(responses.im.values)):
        raise InputError(
            f"{bank.source}: the spectra rise with the {bank.im_name} that each record was run at, so they "
            f"are those of the scaled records. {_UNSCALED}"
        )


def _follow_the_runs(bank: Bank, places: np.ndarray, log_im: np.ndarray) -> bool:
    """Whether the analysed records' spectra are in proportion to their runs' intensity, given their own."""
    records, record = np.unique(places, return_inverse=True)
    run_at = np.bincount(record, log_im) / np.bincount(record)
    columns = np.column_stack([np.ones(len(records)), np.log(bank.im[records]), run_at])
    size = bank.power * np.log(bank.sa[records]).mean(axis=1)
    fitted, squares, rank, _ = np.linalg.lstsq(columns, size, rcond=1e-4)
    if rank < 3 or len(records) < 8:
        return False
    error = np.sqrt(squares[0] / (len(records) - 3) * np.linalg.inv(columns.T @ columns)[2, 2])
    return bool(fitted[2] > max(0.7, 5 * error) and fitted[1] < 0.5)
