"""Simulating runs from the flexible model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfrag.inference.models.flexible.parameters import Parameters, heights_of
from bayesfrag.inference.prepare.units import UnitGrid, normal_scores
from bayesfrag.reliability.demands.base import Warp


@dataclass(frozen=True, eq=False)
class Copula:
    """How a unit's normal scores go together, as estimated after sampling.

    `within` is their covariance in a run, `between` the factor of the unit's effect, and `collapse_share`
    the unit's share of the scatter of collapse. `log_gain` is what that adds to each unit's log density.
    """

    within: np.ndarray
    between: np.ndarray
    collapse_share: float = 0.0
    log_gain: np.ndarray | float = 0.0


@dataclass(frozen=True, eq=False)
class Shapes:
    """The transformations' `knots` (level, component, knot), and the `level` of each place of the grid."""

    grid: UnitGrid
    level: np.ndarray
    knots: np.ndarray

    def own(self, by_level: Sequence[Any]) -> Any:
        """From arrays or tensors (…, unit, repeat, component) for each level, that of each place's level."""
        return sum(values * (self.level == number)[..., None] for number, values in enumerate(by_level))

    def replicate(
        self,
        rng: np.random.Generator,
        copula: Copula,
        slopes: np.ndarray,
        mean: np.ndarray,
        sd: np.ndarray,
        probit: np.ndarray | None,
    ) -> np.ndarray:
        """(draw, unit, repeat, component), from the warps' `slopes` (draw, level, component, piece)."""
        h = mean + sd * normal_scores(rng, mean.shape, copula.within, copula.between)
        warps = (Warp(knots, heights_of(knots, slopes[:, level])) for level, knots in enumerate(self.knots))
        log_demands = [warp.inverse(h.reshape(len(h), -1, h.shape[-1])).reshape(h.shape) for warp in warps]
        return self.grid.recorded(rng, self.own(log_demands), probit, copula.collapse_share)


def normal_on_grid(parameters: Parameters, grid: UnitGrid, margins: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the sd (draw, unit, repeat, margin) of the first so many margins."""
    covariates = grid.covariates.reshape(grid.x.size, grid.covariates.shape[-1])[
        :, : parameters.margins.covariates.shape[1]
    ]
    from_spectra = parameters.from_spectra(grid.x.ravel(), grid.rows.ravel())
    mean, log_sd = parameters.mean_and_log_sd(grid.x.ravel(), covariates, from_spectra)
    return grid.by_unit(mean.mT[..., :margins], 1), grid.by_unit(np.exp(log_sd).mT[..., :margins], 1)
