"""How intensity and covariates become the columns of a regression."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import helmert, null_space

from bayesfrag.data.columns import covariates_of
from bayesfrag.data.stripes import stripe_starts
from bayesfrag.errors import InputError
from bayesfrag.reliability.demands.scope import Scope


@dataclass(frozen=True, eq=False)
class Covariate:
    """A numeric covariate is one standardised column. Groups are contrasts that sum to zero."""

    name: str
    values: np.ndarray
    grouped: bool
    centre: float = 0.0
    scale: float = 1.0

    @property
    def labels(self) -> list[str]:
        return [f"{self.name}[{i}]" for i in range(1, len(self.values))] if self.grouped else [self.name]

    def columns(self, values: Any) -> np.ndarray:
        values = np.atleast_1d(values)
        if not self.grouped:
            return ((values.astype(float) - self.centre) / self.scale)[:, None]
        place = {value: index for index, value in enumerate(self.values.tolist())}
        return helmert(len(self.values)).T[[place[value] for value in values.tolist()]]


@dataclass(frozen=True, eq=False)
class Design:
    """`low`, `high` and `stripes` are in x, which is ln IM less `centre`."""

    centre: float
    low: float
    high: float
    stripes: np.ndarray
    covariates: tuple[Covariate, ...]

    @classmethod
    def of(cls, data: xr.Dataset, rows: np.ndarray, covariate_rows: np.ndarray | None = None) -> "Design":
        log_im = np.log(data.im.values[rows])
        centre = float(log_im.mean())
        x = log_im - centre
        covariates = []
        for name in covariates_of(data):
            column = data[name].values[rows if covariate_rows is None else covariate_rows]
            values = np.unique(column)
            if len(values) < 2:
                raise InputError(
                    f"{data.attrs['source']}: the covariate '{name}' is always {values[0]}. Remove it."
                )
            if name in json.loads(data.attrs["categorical"]):
                covariates.append(Covariate(name, values, grouped=True))
            else:
                covariates.append(Covariate(name, values, False, float(column.mean()), float(column.std())))
        return cls(centre, float(x.min()), float(x.max()), stripe_starts(x), tuple(covariates))

    @property
    def covariate_labels(self) -> list[str]:
        return [label for covariate in self.covariates for label in covariate.labels]

    def covariate_columns(self, values: Mapping[str, Any] | xr.Dataset, rows: int = 1) -> np.ndarray:
        return np.hstack([np.empty((rows, 0)), *(c.columns(values[c.name]) for c in self.covariates)])

    def pools(self, role: str) -> list[str | None]:
        """For each covariate column, the name of the spread that its group shares."""
        return [f"{c.name}: {role}" if c.grouped else None for c in self.covariates for _ in c.labels]

    def stripe_weights(self, x: np.ndarray) -> np.ndarray:
        return hats(x, self.stripes)

    def bends(self) -> np.ndarray:
        """Patterns (stripe, bend) in which stripes can depart from a straight line."""
        return null_space(np.stack([np.ones_like(self.stripes), self.stripes]))

    def mean_basis(self, form: str, x: np.ndarray) -> tuple[list[str], np.ndarray]:
        """The names and columns of the terms beyond the intercept and the slope."""
        if form == "stripes":
            return [f"bend {i}" for i in range(1, len(self.stripes) - 1)], self.stripe_weights(
                x
            ) @ self.bends()
        return (["curvature"], x[:, None] ** 2) if form == "quadratic" else ([], np.empty((len(x), 0)))

    def scatter_basis(self, form: str, x: np.ndarray) -> np.ndarray:
        """Columns (..., term) along which dispersion and correlation change. They hold beyond the data."""
        if form == "stripes":
            return self.stripe_weights(x) @ helmert(len(self.stripes)).T
        return np.clip(x, self.low, self.high)[..., None] if form == "smooth" else np.empty((*x.shape, 0))


def hats(x: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Weights (..., node) that interpolate linearly between the nodes, and hold beyond them."""
    return np.stack([np.interp(x, nodes, unit) for unit in np.eye(len(nodes))], axis=-1)


def pooling(pools: list[str | None]) -> tuple[list[str], np.ndarray]:
    """The distinct pools, and for each term 0 or its pool's number from 1."""
    names = list(dict.fromkeys(filter(None, pools)))
    return names, np.array([names.index(pool) + 1 if pool else 0 for pool in pools], dtype=np.int64)


def scope_of(data: xr.Dataset, rows: np.ndarray, design: Design, components: tuple[str, ...]) -> Scope:
    im = data.im.values[rows]
    return Scope(
        data.im.attrs["long_name"],
        data.im.attrs["units"],
        (float(im.min()), float(im.max())),
        components,
        {covariate.name: covariate.values.tolist() for covariate in design.covariates},
        tuple(covariate.name for covariate in design.covariates if covariate.grouped),
    )
