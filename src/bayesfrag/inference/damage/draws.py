"""The ordered probit's posterior, evaluated at any intensity and covariates."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.special import erfc, logsumexp

from bayesfrag.inference.arrays import flat, sum_by
from bayesfrag.inference.damage.data import Outcomes
from bayesfrag.inference.damage.formulas import (
    MOST_RECORD_SHARE,
    RECORD_LOG_WEIGHTS,
    RECORD_NODES,
    log_between,
)
from bayesfrag.reliability.demands import Condition


class ThresholdDraws:
    """The posterior of the curves. As `Demands`, it is one component whose margin has unit variance."""

    turning_points = np.empty(0)

    def __init__(self, outcomes: Outcomes, posterior: xr.Dataset) -> None:
        self.design, self.states = outcomes.design, list(outcomes.states)
        self.dispersion = flat(posterior, "dispersion")
        size = len(self.dispersion)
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
        self.models = np.zeros(size, dtype=int)

    def probits(self, draws: np.ndarray, x: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """Φ⁻¹ of the exceedance probabilities (draw, point, state)."""
        width = self.dispersion[draws, None] * np.exp(self._widening[draws] @ covariates.T)
        probit = self._shift[draws] @ covariates.T + (x - self._pivot) / width
        return probit[..., None] - self._cuts[draws, None, :]

    def moments(
        self, draws: np.ndarray, log_im: np.ndarray, condition: Condition, members: Mapping[str, str]
    ) -> tuple[np.ndarray, np.ndarray]:
        probits = self.probits(draws, log_im - self.design.centre, self.design.covariate_columns(condition))
        return probits[..., [self.states.index(state) for state in members.values()]], np.ones(
            (len(draws), 1, 1, 1)
        )

    def collapse(self, draws: np.ndarray, log_im: np.ndarray, condition: Condition) -> float:
        return 0.0

    def log_likelihood(self, outcomes: Outcomes, draws: np.ndarray) -> np.ndarray:
        """For each draw and each record, in the order of their numbers."""
        nodes, log_weights = (
            (RECORD_NODES, RECORD_LOG_WEIGHTS) if outcomes.reused else (np.zeros(1), np.zeros(1))
        )
        probits = np.pad(
            self.probits(draws, outcomes.x[None], outcomes.covariates),
            ((0, 0), (0, 0), (1, 1)),
            constant_values=((0, 0), (0, 0), (1e3, -1e3)),
        )
        row, level = np.nonzero(outcomes.counts)
        share = self.share[draws, None]
        by_node = []
        for node in nodes:
            upper, lower = (
                (probits[:, row, level + i] + np.sqrt(share) * node) / np.sqrt(1 - share) for i in (0, 1)
            )
            by_node.append(
                sum_by(
                    log_between(np, erfc, upper, lower) * outcomes.counts[row, level], outcomes.record[row]
                )
            )
        return np.asarray(logsumexp(np.stack(by_node, axis=-1) + log_weights, axis=-1))
