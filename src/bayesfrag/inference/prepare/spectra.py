"""A bank's spectra as the models take them: shapes on an even grid of periods, and the site's spread."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesfrag.data.bank.bank import Bank
from bayesfrag.data.columns import shared_motions
from bayesfrag.inference.prepare.design import hats

_STEP = 0.18  # in ln period
_SHORTEST, _LONGEST = 0.05, 10.0


@dataclass(frozen=True, eq=False)
class Spectra:
    """`shapes` (record, period) are the bank's, less their mean over the runs.

    `of_row` has each row's record. Without a bank there are no periods.
    """

    log_periods: np.ndarray
    shapes: np.ndarray
    of_row: np.ndarray

    @classmethod
    def none(cls, rows: int) -> "Spectra":
        return cls(np.empty(0), np.empty((1, 0)), np.zeros(rows, dtype=int))

    @classmethod
    def of(cls, bank: Bank, data: xr.Dataset, used: np.ndarray) -> "Spectra":
        given = np.log(bank.periods)
        low, high = np.log([_SHORTEST, _LONGEST]).clip(given[0], given[-1])
        log_periods = np.linspace(low, high, 1 + round((high - low) / _STEP))
        shapes, of_row = bank.shapes @ hats(log_periods, given).T, bank.places(data.record.values)
        return cls(log_periods, shapes - shapes[of_row[used]].mean(axis=0), of_row)

    def at(self, rows: np.ndarray) -> np.ndarray:
        """The shapes (…, period) of these rows of the dataset."""
        return np.asarray(self.shapes[self.of_row[rows]])


@dataclass(frozen=True, eq=False)
class Site:
    """The weighted `mean` and `cov` of the shapes, for each of the bank's levels.

    The bank is a sample: `cov_of_mean` is that mean's, and `sizes` has the stations that it is worth.
    """

    log_levels: np.ndarray
    mean: np.ndarray
    cov: np.ndarray
    cov_of_mean: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, bank: Bank, spectra: Spectra, data: xr.Dataset) -> "Site":
        stations = bank.stations.copy()
        if (stations == bank.records).all() and (shared := shared_motions(data)):
            stations[spectra.of_row] = shared[1]
        station, found = np.unique(stations.astype(str), return_inverse=True)[1], []
        for weights in bank.weights:
            mean = weights @ spectra.shapes
            scores = weights[:, None] * (spectra.shapes - mean)
            by_station = np.column_stack([np.bincount(station, column) for column in scores.T])
            size = max(2.0, 1 / (np.bincount(station, weights) ** 2).sum())
            cov, cov_of_mean = scores.T @ (spectra.shapes - mean), by_station.T @ by_station
            found.append((mean, cov * size / (size - 1), cov_of_mean * size / (size - 1), size))
        return cls(
            np.log(bank.levels) if len(bank.levels) else np.zeros(1), *map(np.array, zip(*found, strict=True))
        )
