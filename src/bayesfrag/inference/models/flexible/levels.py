"""Covariates that take a few values only, each with runs enough for a transformation of its own.

Strength or scour moves the demands at which a pier yields or its force levels off. One transformation for
all would put those kinks in the wrong place for each.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from bayesfrag.inference.prepare.design import Covariate, hats
from bayesfrag.inference.prepare.runs import Runs
from bayesfrag.inference.prepare.values import EXACT
from bayesfrag.reliability.demands.scope import Condition
from bayesfrag.tuning import FEWEST_RUNS_A_LEVEL, MOST_LEVELS


@dataclass(frozen=True, eq=False)
class Levels:
    """A level is one combination of the `covariates`' values. With none, all runs are of one level.

    `of_row` has the level of each row of the dataset.
    """

    covariates: tuple[Covariate, ...]
    of_row: np.ndarray

    @classmethod
    def of(cls, runs: Runs) -> "Levels":
        covariates, one = runs.design.covariates, cls((), np.zeros(runs.data.sizes["run"], dtype=int))
        sizes = [len(covariate.values) for covariate in covariates]
        if not 1 < np.prod(sizes, dtype=float) <= MOST_LEVELS or runs.as_released:
            return one
        places = [np.searchsorted(c.values, runs.data[c.name].values) for c in covariates]
        levels = cls(covariates, np.ravel_multi_index(places, sizes, mode="clip"))
        return levels if all(_enough(runs, levels.of_row[runs.ok] == i) for i in range(levels.size)) else one

    @property
    def size(self) -> int:
        return int(np.prod([len(covariate.values) for covariate in self.covariates]))

    def weights(self, condition: Condition | None, *, beyond: bool = False) -> np.ndarray:
        """Of the levels, which interpolate to a condition. Outside the data they hold, or go on `beyond`."""
        if condition is None:
            return np.full(self.size, 1 / self.size)
        each = [_weights(covariate, condition[covariate.name], beyond) for covariate in self.covariates]
        return np.array([np.prod(combination) for combination in product(*each)])


def _enough(runs: Runs, own: np.ndarray) -> bool:
    exact = (runs.kinds[own] == EXACT) & np.isfinite(runs.y[own])
    varied = all(
        len(np.unique(y[seen])) >= FEWEST_RUNS_A_LEVEL / 2
        for y, seen in zip(runs.y[own].T, exact.T, strict=True)
    )
    records = len(np.unique(runs.units[runs.ok][own]))
    return bool(
        own.sum() >= FEWEST_RUNS_A_LEVEL
        and varied
        and records >= 5
        and np.ptp(runs.x[own]) > np.ptp(runs.x) / 3
    )


def _weights(covariate: Covariate, value: float | str, beyond: bool) -> np.ndarray:
    if covariate.grouped:
        return 1.0 * (covariate.values == value)
    values, number = covariate.values.astype(float), float(value)
    weights = hats(np.array(number), values)
    if beyond and not values[0] <= number <= values[-1]:
        end, inner = (0, 1) if number < values[0] else (-1, -2)
        further = (number - values[end]) / (values[end] - values[inner])
        weights[[end, inner]] += further, -further
    return weights
