"""Runs set side by side within their units, as the generative models observe and replicate them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesfrag.inference.prepare.runs import Runs
from bayesfrag.inference.prepare.values import BOUND, MISSING, ZERO

DIMS = ("unit", "repeat", "component")
_AT_ONCE = 5_000_000  # numbers in one pass of replicating


@dataclass(frozen=True, eq=False)
class UnitGrid:
    """Arrays (unit, repeat, …) over the used runs. A unit with fewer runs than others is padded.

    `observed` is ln demand: +inf for a collapse, and −inf where there is no value. `kinds` marks its
    bounds. `present` is false in the padding, where `x`, `covariates` and `rows` repeat the unit's first run.
    """

    components: tuple[str, ...]
    centre: float
    rows: np.ndarray
    present: np.ndarray
    x: np.ndarray
    covariates: np.ndarray
    observed: np.ndarray
    kinds: np.ndarray

    @classmethod
    def of(cls, runs: Runs) -> "UnitGrid":
        used, stood = runs.data.isel(run=runs.used), ~runs.collapsed
        x, units = np.log(used.im.values) - runs.design.centre, runs.units[runs.used]
        y, kinds = (
            np.full((len(x), len(runs.components)), np.inf),
            np.full((len(x), len(runs.components)), MISSING),
        )
        y[stood], kinds[stood] = np.nan_to_num(runs.y, nan=-np.inf), runs.kinds
        # Bounds come last and weakest first, which is the order that the filter needs.
        place, present = side_by_side(units, np.lexsort((x, (kinds >= BOUND).any(axis=1), units)))
        return cls(
            runs.components,
            runs.design.centre,
            runs.used[place],
            present,
            x[place],
            runs.design.covariate_columns(used, len(x))[place],
            np.where(present[..., None], y[place], -np.inf),
            np.where(present[..., None], kinds[place], MISSING),
        )

    @property
    def coords(self) -> dict[str, Any]:
        units, repeats = self.present.shape
        return dict(zip(DIMS, (range(units), range(repeats), self.components), strict=True))

    def by_unit(self, values: np.ndarray, axis: int = 0) -> np.ndarray:
        """Splits an axis over all places, in the order of `x.ravel()`, into (unit, repeat)."""
        return values.reshape(*values.shape[:axis], *self.x.shape, *values.shape[axis + 1 :])

    def spread(self, rows: np.ndarray, values: np.ndarray, fill: float) -> np.ndarray:
        """Values (run, column) of these rising rows of the dataset, at their places; `fill` elsewhere."""
        known = np.isin(self.rows, rows) & self.present
        return np.where(known[..., None], values[np.searchsorted(rows, self.rows) % len(rows)], fill)

    @cached_property
    def _limits(self) -> np.ndarray:
        """Of each component that is censored at one value, which no exact demand passes."""
        lowest = np.where(self.kinds == BOUND, self.observed, np.inf).min(axis=(0, 1))
        return np.where(lowest >= self._largest(self.kinds != MISSING), lowest, np.inf)

    def _largest(self, among: np.ndarray) -> np.ndarray:
        return np.asarray(np.where(among, self.observed, -np.inf).max(axis=(0, 1)))

    def recorded(
        self, rng: np.random.Generator, log_demand: np.ndarray, probit: np.ndarray | None, share: Any = 0.0
    ) -> np.ndarray:
        """Simulated demands (…, unit, repeat, component) as this study would have recorded them.

        Runs collapse with the probability Φ(`probit`), and `share` of that scatter is their unit's.
        """
        least = np.where(self.kinds == ZERO, self.observed, np.inf).min(axis=(0, 1))
        values = np.clip(log_demand, np.where(np.isinf(least), -np.inf, least), self._limits)
        values = np.where(self.observed == -np.inf, -np.inf, values)
        if probit is None:
            return values
        latent = np.sqrt(share) * rng.normal(size=(*probit.shape[:-1], 1))
        latent = latent + np.sqrt(1 - share) * rng.normal(size=probit.shape)
        return np.where(((latent < probit) & self.present)[..., None], np.inf, values)

    def predictive(
        self, size: int, simulate: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's mean ln demand, observed and simulated. A collapse counts as the largest seen."""
        largest = self._largest(self.kinds != MISSING)

        def mean(values: np.ndarray) -> np.ndarray:
            counted = np.where(values == np.inf, largest, values)
            return np.asarray(np.mean(counted, axis=(-2, -1), where=counted > -np.inf))

        passes = -(-size * self.observed.size * len(self.components) // _AT_ONCE)
        chunks = np.array_split(np.arange(size), min(passes, size))
        return mean(self.observed), np.concatenate([mean(simulate(draws)) for draws in chunks])


def side_by_side(units: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row at each place (unit, repeat), in an `order` that sorts the units; and which are no padding."""
    sizes = np.bincount(units)
    present = np.arange(sizes.max()) < sizes[:, None]
    return order[(np.cumsum(sizes) - sizes)[:, None] + np.arange(sizes.max()) * present], present


def normal_scores(
    rng: np.random.Generator, shape: tuple[int, ...], within: np.ndarray, between: np.ndarray
) -> np.ndarray:
    """(…, unit, repeat, component): a run's own noise of covariance `within`, plus `between` @ its unit's."""
    own, shared = rng.normal(size=(*shape, 1)), rng.normal(size=(*shape[:-2], 1, between.shape[-1], 1))
    return np.asarray(np.linalg.cholesky(within) @ own + between @ shared)[..., 0]
