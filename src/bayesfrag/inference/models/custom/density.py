"""The log density of the user's model.

PyTensor compiles only the user's function and its priors. The likelihood is the filter that all normal
models share, which is compiled once and kept on disk.
"""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from bayesfrag.inference.models.normal.density import compiled_filter
from bayesfrag.inference.prepare.units import UnitGrid
from bayesfrag.inference.prepare.values import EXACT, MISSING


class CustomDensity:
    """Of the units that are `kept`. A name that starts with d_ holds the derivative in that quantity."""

    adaptation: Literal["diag", "low_rank"] = "low_rank"
    thread_safe = False

    def __init__(
        self,
        completed: Any,
        variables: Mapping[str, tuple[str, ...]],
        grid: UnitGrid,
        kept: np.ndarray,
        reused: bool,
    ) -> None:
        self._function, self._start, self._zero_derivatives = completed.differentiated
        self.size, self.variables, self._reused = len(self._start), variables, reused
        units, repeats, k = grid.observed.shape
        seen = np.isfinite(grid.observed) & kept[:, None, None]
        self._log_demand = np.where(seen, grid.observed, 0).reshape(-1, k)
        self._kinds = np.where(seen, np.maximum(grid.kinds, EXACT), MISSING).reshape(-1, k).astype(np.int64)
        self._starts = np.arange(units + 1) * repeats
        self._effects = np.zeros((units, k * reused)), np.tile(np.eye(k * reused), (units, 1, 1))
        self._pattern = np.arange(units * repeats) * (len(self._zero_derivatives[1]) > 1)
        self._halved_triangle = np.tri(k) - np.eye(k) / 2

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            moments = self._function(self._start + point, *self._zero_derivatives)[3:]
            likelihood, derivatives = self._likelihood(*moments)
            prior, gradient = self._function(self._start + point, *derivatives)[:2]
        except (ZeroDivisionError, np.linalg.LinAlgError):
            return -np.inf, np.zeros(self.size)
        return float(prior) + likelihood, gradient

    def report(self, point: np.ndarray) -> np.ndarray:
        report, *moments = self._function(self._start + point, *self._zero_derivatives)[2:]
        return np.insert(report, 1, self._likelihood(*moments)[0])

    def _likelihood(
        self, mean: np.ndarray, cov: np.ndarray, shared: np.ndarray
    ) -> tuple[float, tuple[np.ndarray, ...]]:
        """With its derivatives in these three."""
        loading = np.empty((*cov.shape[:2], 0))
        if self._reused:
            loading = np.linalg.cholesky(shared + 1e-12 * cov * np.eye(cov.shape[1]))
        residual, within = np.subtract(self._log_demand, mean, order="C"), np.subtract(cov, shared, order="C")
        by_unit, d_residual, _, _, d_within, d_loading = compiled_filter()(
            residual, *self._effects, within, loading, self._kinds, self._pattern, self._starts, True
        )
        d_shared = -d_within
        if self._reused:  # back through the Cholesky factor
            inverse = np.linalg.inv(loading)
            d_shared += inverse.mT @ (self._halved_triangle * (loading.mT @ d_loading)) @ inverse
        return float(by_unit.sum()), (-d_residual, d_within, d_shared)
