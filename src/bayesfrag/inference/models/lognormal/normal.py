"""What all draws share whose ln demands are jointly normal, however their mean and covariance arise."""

from abc import abstractmethod

import numpy as np
from scipy.special import log_ndtr, ndtr

from bayesfrag.inference.models.damage.draws import ThresholdDraws
from bayesfrag.inference.models.lognormal.data import Regression
from bayesfrag.inference.models.normal.density import LOG_TWO_PI, record_log_density
from bayesfrag.inference.prepare.units import UnitGrid, normal_scores
from bayesfrag.inference.prepare.values import EXACT, side
from bayesfrag.inference.sampling.arrays import sum_by
from bayesfrag.reliability.demands.base import Demands
from bayesfrag.reliability.demands.scope import Condition


class NormalDraws(Demands):
    collapse_draws: ThresholdDraws | None

    @abstractmethod
    def margins(self, runs: Regression, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean of `runs.y`, and the log of its sd (draw, run or 1, component)."""

    @abstractmethod
    def dependence(
        self, runs: Regression, draws: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Each run's pattern, and by (draw, pattern) the standardised covariance within a record and the
        factor of that between records. Runs of one pattern lack the same components.
        """

    def standardised(self, runs: Regression, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Residuals in standard deviations (draw, run, component), and the logs of those deviations."""
        mean, log_sigma = self.margins(runs, draws)
        return (runs.y - mean) * np.exp(-log_sigma), log_sigma

    def log_likelihood(self, runs: Regression, draws: np.ndarray) -> np.ndarray:
        """For each draw and each record, in order. A run stands alone if none is reused."""
        z, log_sigma = self.standardised(runs, draws)
        density = record_log_density(z, runs.kinds, runs.x, runs.record, *self.dependence(runs, draws))
        stretch = np.einsum("dnk,nk->dn", np.broadcast_to(log_sigma, z.shape), 1.0 * (runs.kinds == EXACT))
        return np.asarray(density - sum_by(stretch, runs.record))

    def run_log_densities(self, runs: Regression, draws: np.ndarray) -> np.ndarray:
        """Of each demand by itself (draw, run, component), and 0 where it is missing."""
        z, log_sigma = self.standardised(runs, draws)
        values, sides = -(z**2 + LOG_TWO_PI) / 2 - log_sigma, side(runs.kinds)
        values[:, sides != 0] = log_ndtr(-sides[sides != 0] * z[:, sides != 0])
        return np.asarray(np.nan_to_num(values))

    def replicate(
        self, rng: np.random.Generator, runs: Regression, grid: UnitGrid, draws: np.ndarray
    ) -> np.ndarray:
        """(draw, unit, repeat, component), where `runs` are those at the places of the grid."""
        (mean, log_sigma), (pattern, within, between) = (
            self.margins(runs, draws),
            self.dependence(runs, draws),
        )
        loading = within[..., :0] if between is None else between
        matrices = (
            grid.by_unit(m[:, pattern], 1) if m.shape[1] > 1 else m[:, None] for m in (within, loading)
        )
        z = normal_scores(rng, (len(draws), *grid.observed.shape), *matrices).reshape(mean.shape)
        log_demand = grid.by_unit(runs.offset + mean + np.exp(log_sigma) * z, 1)
        if not (collapse := self.collapse_draws):
            return grid.recorded(rng, log_demand, None)
        probit = collapse.probits(draws, runs.x[None] + grid.centre - collapse.design.centre, runs.covariates)
        return grid.recorded(
            rng, log_demand, grid.by_unit(probit[..., 0], 1), collapse.share[draws, None, None]
        )

    def collapse(self, draws: np.ndarray, log_im: np.ndarray, condition: Condition) -> np.ndarray | float:
        if not (collapse := self.collapse_draws):
            return 0.0
        return np.asarray(
            ndtr(collapse.moments(draws, log_im, condition, {"": collapse.states[0]})[0][..., 0])
        )
