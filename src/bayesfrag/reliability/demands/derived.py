"""Demands that are made from others: shifted, or averaged over a class of bridges."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfrag.numerics import bootstrap_weights, evenly, matrix_power
from bayesfrag.reliability.demands.base import Demands, Warp
from bayesfrag.reliability.demands.scope import Condition

_MEMBERS, _WEIGHTINGS = 32, 4096


class Derived(Demands):
    def __init__(self, base: Demands) -> None:
        self.base, self.size = base, base.size

    def warp(self, draws: np.ndarray, members: Mapping[str, str], condition: Condition) -> Warp | None:
        return self.base.warp(draws, members, condition)

    def kinks(self) -> np.ndarray:
        return self.base.kinks()

    def collapse(self, draws: np.ndarray, log_im: np.ndarray, condition: Condition) -> np.ndarray | float:
        return self.base.collapse(draws, log_im, condition)

    def origin(self, members: Mapping[str, str]) -> object:
        return self.base.origin(members)


class Shifted(Derived):
    """In each draw, each component's mean moves by so many of its standard deviations."""

    def __init__(self, base: Demands, shifts: Mapping[str, np.ndarray]) -> None:
        super().__init__(base)
        self._shifts = shifts

    def moments(
        self, draws: np.ndarray, log_im: np.ndarray, condition: Condition, members: Mapping[str, str]
    ) -> tuple[np.ndarray, np.ndarray]:
        mean, cov = self.base.moments(draws, log_im, condition, members)
        shifts = np.column_stack([self._shifts[name][draws] for name in members])
        return mean + shifts[:, None] * np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1)), cov


@dataclass(frozen=True, eq=False)
class Members:
    """A few bridges that stand for a class, and their `weights` (any draw, bridge).

    The weights are a Bayesian bootstrap, since the rows are only a sample of the class.
    """

    table: pd.DataFrame
    weights: np.ndarray

    @classmethod
    def of(cls, rows: pd.DataFrame, rng: np.random.Generator) -> "Members":
        distinct = rows.value_counts(sort=False).sort_index()
        table, shares = distinct.index.to_frame(index=False).astype(float), distinct.to_numpy() / len(rows)
        if len(table) > (most := max(_MEMBERS, 2 * rows.shape[1] + 2)):
            table, shares = (
                _with_moments_of(rows, table.iloc[evenly(len(table), most)]),
                np.full(most, 1 / most),
            )
        return cls(table, bootstrap_weights(rng, _WEIGHTINGS, shares * len(distinct)))


def _with_moments_of(rows: pd.DataFrame, some: pd.DataFrame) -> pd.DataFrame:
    """Some rows, moved a little so that they have the mean and the covariance of all."""
    every, own = (((table - rows.mean()) / rows.std()).to_numpy() for table in (rows, some))
    cov_of_all, own_cov = (np.atleast_2d(np.cov(values.T, ddof=0)) for values in (every, own))
    white = (own - own.mean(axis=0)) @ matrix_power(own_cov, -0.5, 1e-9)
    moved = white @ matrix_power(cov_of_all, 0.5, 1e-9)
    return pd.DataFrame(moved, columns=rows.columns) * rows.std() + rows.mean()


class Averaged(Derived):
    """The demands of a bridge that is taken at random from a class.

    They are taken as normal, with the mean and the covariance that they have over the class. A condition
    that gives one of the class's covariates narrows the class to the bridges with that value.
    """

    def __init__(self, base: Demands, members: Members) -> None:
        super().__init__(base)
        self._weights, self._bridges = members.weights, members.table.to_dict("records")

    def moments(
        self, draws: np.ndarray, log_im: np.ndarray, condition: Condition, members: Mapping[str, str]
    ) -> tuple[np.ndarray, np.ndarray]:
        if self._bridges[0].keys() <= condition.keys():  # nothing is left to average over
            return self.base.moments(draws, log_im, condition, members)
        shape = (len(draws), len(log_im), len(members))
        total, first, second = np.zeros((*shape[:2], 1)), np.zeros(shape), np.zeros((*shape, len(members)))
        for bridge, weight in zip(self._bridges, self._weights[draws % len(self._weights)].T, strict=True):
            where = {**bridge, **condition}
            mean, cov = self.base.moments(draws, log_im, where, members)
            # Only the bridges that stand have demands.
            standing = (weight[:, None] * (1 - self.base.collapse(draws, log_im, where)) + 1e-12)[..., None]
            total, first = total + standing, first + standing * mean
            second += standing[..., None] * (cov + mean[..., None] * mean[..., None, :])
        mean = first / total
        return mean, second / total[..., None] - mean[..., None] * mean[..., None, :]

    def collapse(self, draws: np.ndarray, log_im: np.ndarray, condition: Condition) -> np.ndarray | float:
        weights = self._weights[draws % len(self._weights)].T[..., None]
        chances = (self.base.collapse(draws, log_im, {**bridge, **condition}) for bridge in self._bridges)
        return sum(weight * chance for weight, chance in zip(weights, chances, strict=True))

    def warp(self, draws: np.ndarray, members: Mapping[str, str], condition: Condition) -> Warp | None:
        return self.base.warp(draws, members, {**self._bridges[0], **condition})
