"""The ordered probit's posterior, evaluated at any intensity and covariates."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.sparse import csr_array
from scipy.special import erfc, logsumexp

from bayesfrag.inference.models.damage.data import Outcomes
from bayesfrag.inference.models.damage.formulas import (
    MOST_RECORD_SHARE,
    RECORD_LOG_WEIGHTS,
    RECORD_NODES,
    log_between,
)
from bayesfrag.inference.sampling.arrays import flat
from bayesfrag.reliability.demands import Condition, Demands


class ThresholdDraws(Demands):
    """The posterior of the curves. As `Demands`, it is one component whose margin has unit variance."""

    def __init__(self, outcomes: Outcomes, posterior: xr.Dataset) -> None:
        self.design, self.states = outcomes.design, list(outcomes.states)
        self.dispersion = flat(posterior, "dispersion")
        steps = np.column_stack(
            [flat(posterior, "first_cut"), flat(posterior, "state_gap", (0,)) / self.dispersion[:, None]]
        )
        self._pivot, self._cuts = outcomes.pivot, np.cumsum(steps, axis=1)
        self._shift, self._widening = (
            flat(posterior, name, (0,)) for name in ("probit_change", "dispersion_change")
        )
        # With the covariates at their averages.
        self.medians = np.exp(self.design.centre + self._pivot + self._cuts * self.dispersion[:, None])
        self.share = MOST_RECORD_SHARE * flat(posterior, "record_share", (0,)).sum(axis=1)
        self.size = len(self.dispersion)

    def probits(self, draws: np.ndarray, x: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """Φ⁻¹ of the exceedance probabilities (draw, point, state)."""
        width = self.dispersion[draws, None] * np.exp(self._widening[draws] @ covariates.T)
        probit = self._shift[draws] @ covariates.T + (x - self._pivot) / width
        return probit[..., None] - self._cuts[draws, None, :]

    def moments(
        self, draws: np.ndarray, log_im: np.ndarray, condition: Condition, members: Mapping[str, str]
    ) -> tuple[np.ndarray, np.ndarray]:
        probits = self.probits(
            draws, log_im[None] - self.design.centre, self.design.covariate_columns(condition)
        )
        return probits[..., [self.states.index(state) for state in members.values()]], np.ones(
            (len(draws), 1, 1, 1)
        )

    def log_likelihood(self, outcomes: Outcomes, draws: np.ndarray) -> np.ndarray:
        """For each draw and each record, in the order of their numbers."""
        nodes, log_weights = (
            (RECORD_NODES, RECORD_LOG_WEIGHTS) if outcomes.reused else (np.zeros(1), np.zeros(1))
        )
        row, level = np.nonzero(outcomes.counts)
        # Runs at one stripe with the same outcome are computed once.
        cells, cell = np.unique(
            np.column_stack([level, outcomes.x[row], outcomes.covariates[row]]), axis=0, return_inverse=True
        )
        tally = csr_array(
            (
                outcomes.counts[row, level],
                (np.unique(outcomes.record[row], return_inverse=True)[1], cell.ravel()),
            )
        )
        probits = np.pad(
            self.probits(draws, cells[None, :, 1], cells[:, 2:]),
            ((0, 0), (0, 0), (1, 1)),
            constant_values=((0, 0), (0, 0), (1e3, -1e3)),
        )
        bounds = np.stack([probits[:, np.arange(len(cells)), cells[:, 0].astype(int) + i].T for i in (0, 1)])
        share = self.share[draws]
        by_node = [
            tally @ log_between(np, erfc, *(bounds + np.sqrt(share) * node) / np.sqrt(1 - share)) + log_weight
            for node, log_weight in zip(nodes, log_weights, strict=True)
        ]
        return np.asarray(logsumexp(by_node, axis=0).T)
