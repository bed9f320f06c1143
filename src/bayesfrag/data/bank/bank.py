"""The bank in memory, and as variables of the responses that it belongs to."""

import json
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.data.cells import fold
from bayesfrag.data.measures import standard_name
from bayesfrag.data.storage import notes_of, to_json
from bayesfrag.errors import InputError, count, listing


@dataclass(frozen=True, eq=False)
class Bank:
    """`im` (record,) and `sa` (record, period) are of the unscaled records.

    `weights` (level, record) has a row for each of `levels`, or one row where there are none. Rows sum to 1.
    """

    source: str
    im_name: str
    im_unit: str
    records: np.ndarray
    stations: np.ndarray
    im: np.ndarray
    periods: np.ndarray
    sa: np.ndarray
    levels: np.ndarray
    weights: np.ndarray
    notes: list[str] = field(default_factory=list)
    hashes: dict[str, str] = field(default_factory=dict)

    @property
    def power(self) -> int:
        """Scaling a record by s multiplies its intensity by s to this power."""
        return 2 if "arias" in fold(self.im_name) or fold(self.im_name) in ("ia", "ai") else 1

    @property
    def weighted(self) -> bool:
        return bool(len(self.levels) or np.ptp(self.weights) > 1e-12)

    @property
    def shapes(self) -> np.ndarray:
        """(record, period): ln Sa beside the intensity, which no scaling of the record changes."""
        return np.asarray(self.power * np.log(self.sa) - np.log(self.im)[:, None])

    @cached_property
    def _places(self) -> dict[str, int]:
        return {fold(name): place for place, name in enumerate(self.records)}

    def lacking(self, records: np.ndarray) -> list[str]:
        return [name for name in dict.fromkeys(records) if fold(name) not in self._places]

    def places(self, records: np.ndarray) -> np.ndarray:
        if lacking := self.lacking(records):
            raise InputError(
                f"{self.source} lacks {count(len(lacking), 'analysed record')}: {listing(lacking, 5)}. It "
                f"has names such as '{self.records[0]}'. Add a row for each, with a `weight` of 0 if it is "
                "not typical of the site."
            )
        return np.array([self._places[fold(name)] for name in records], dtype=int)

    def table(self) -> pd.DataFrame:
        """As it is read: a row for each record, or for each level at which it has weight."""
        ordinates = {f"Sa({period:g})": sa for period, sa in zip(self.periods, self.sa.T, strict=True)}
        spectra = {
            name: sa for name, sa in ordinates.items() if standard_name(name) != standard_name(self.im_name)
        }
        stations = {} if (self.stations == self.records).all() else {"station": self.stations}
        table = pd.DataFrame({"record": self.records, **stations, self.im_name: self.im} | spectra)
        if not len(self.levels):
            return table.assign(weight=self.weights[0]) if self.weighted else table
        by_level = zip(self.levels, self.weights, strict=True)
        rows = [table.assign(weight=weights, level=level)[weights > 0] for level, weights in by_level]
        return pd.concat([*rows, table.assign(weight=0.0)[~self.weights.any(axis=0)]], ignore_index=True)

    def joined_to(self, responses: xr.Dataset) -> xr.Dataset:
        """The responses with this bank, in place of any that they had."""
        own = responses.drop_vars([name for name in responses.variables if str(name).startswith("bank_")])
        return own.assign(
            bank_name=("bank_record", self.records),
            bank_station=("bank_record", self.stations),
            bank_im=("bank_record", self.im),
            bank_sa=(("bank_record", "bank_period"), self.sa),
            bank_weight=(("bank_level", "bank_record"), self.weights, {"levels": to_json(self.levels)}),
            bank_period=("bank_period", self.periods),
        ).assign_attrs(
            notes=to_json(list(dict.fromkeys([*notes_of(own), *self.notes]))),
            input_hashes=to_json(json.loads(own.attrs["input_hashes"]) | self.hashes),
        )

    @classmethod
    def within(cls, responses: xr.Dataset) -> "Bank":
        return cls(
            "The bank",
            responses.im.attrs["long_name"],
            responses.im.attrs["units"],
            responses.bank_name.values.astype(object),
            responses.bank_station.values.astype(object),
            responses.bank_im.values,
            responses.bank_period.values,
            responses.bank_sa.values,
            np.array(json.loads(responses.bank_weight.attrs["levels"]), dtype=float),
            responses.bank_weight.values,
        )


def has_bank(responses: object) -> bool:
    return isinstance(responses, xr.Dataset) and "bank_sa" in responses


def effective_records(weights: np.ndarray) -> np.ndarray:
    """How many equal records each row of weights is worth."""
    return np.asarray(1 / (weights**2).sum(axis=-1))
