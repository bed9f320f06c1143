"""Simulating runs from the flexible model."""

from dataclasses import dataclass

import numpy as np

from bayesfrag.inference.models.flexible.parameters import heights_of
from bayesfrag.inference.prepare.units import UnitGrid, normal_scores
from bayesfrag.reliability.demands import Warp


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


def replicate(
    rng: np.random.Generator,
    grid: UnitGrid,
    copula: Copula,
    knots: np.ndarray,
    slopes: np.ndarray,
    mean: np.ndarray,
    sd: np.ndarray,
    probit: np.ndarray | None,
) -> np.ndarray:
    """(draw, unit, repeat, component), from the transformation's `slopes` (draw, component, piece)."""
    h = mean + sd * normal_scores(rng, mean.shape, copula.within, copula.between)
    log_demand = Warp(knots, heights_of(knots, slopes)).inverse(h.reshape(len(h), -1, len(knots)))
    return grid.recorded(rng, log_demand.reshape(h.shape), probit, copula.collapse_share)
