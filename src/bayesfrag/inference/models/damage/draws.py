"""The ordered probit's posterior, evaluated at any intensity and covariates."""

from collections.abc import Mapping
from copy import copy

import numpy as np
import xarray as xr
from scipy.sparse import csr_array
from scipy.special import erfc, ndtr

from bayesfrag.inference.models.damage.data import Outcomes
from bayesfrag.inference.models.damage.formulas import (
    MOST_RECORD_SHARE,
    RECORD_LOG_WEIGHTS,
    RECORD_NODES,
    across,
    blurred,
    cuts,
    log_between,
)
from bayesfrag.inference.sampling.arrays import flat
from bayesfrag.reliability.demands.base import Demands
from bayesfrag.reliability.demands.scope import Condition

_VARIABLES = ("dispersion", "first_cut", "state_gap", "state_tilt", "probit_change", "dispersion_change")
_POSITIVE = ("dispersion", "state_gap")


class ThresholdDraws(Demands):
    """The posterior of the curves. As `Demands`, it is one component whose margin has unit variance.

    `theta` (draw, parameter) has all that the curves depend on, with logarithms of what is positive.
    """

    def __init__(self, outcomes: Outcomes, posterior: xr.Dataset) -> None:
        self.design, self.states, self._outcomes = outcomes.design, list(outcomes.states), outcomes
        parts = [np.column_stack([flat(posterior, name, (0,))]) for name in _VARIABLES]
        self.theta = np.hstack(
            [np.log(v) if n in _POSITIVE else v for n, v in zip(_VARIABLES, parts, strict=True)]
        )
        self._ends = np.cumsum([part.shape[1] for part in parts])[:-1]
        self.share = MOST_RECORD_SHARE * flat(posterior, "record_share", (0,)).sum(axis=1)
        self.size = len(self.theta)

    def moved_to(self, theta: np.ndarray) -> "ThresholdDraws":
        moved = copy(self)
        moved.theta, moved.size, moved.share = theta, len(theta), np.zeros(len(theta))
        return moved

    def variables(self) -> dict[str, np.ndarray]:
        """`theta` as the PyMC model has it."""
        parts = zip(_VARIABLES, np.split(self.theta, self._ends, axis=1), strict=True)
        return {name: np.exp(values) if name in _POSITIVE else values for name, values in parts}

    @property
    def dispersion(self) -> np.ndarray:
        return np.exp(self.theta[:, 0])

    @property
    def medians(self) -> np.ndarray:
        """(draw, state), with the covariates at their averages."""
        x = across(self.design.low, self.design.high)
        probits = self.probits(
            np.arange(self.size), x[None], np.zeros((1, len(self.design.covariate_labels)))
        )
        rising = np.maximum.accumulate(probits, axis=1)
        after = np.clip((rising < 0).sum(axis=1, keepdims=True), 1, len(x) - 1)
        before, behind = (np.take_along_axis(rising, place, axis=1) for place in (after - 1, after))
        crossing = x[after - 1] + (x[after] - x[after - 1]) * -before / (behind - before)
        return np.asarray(np.exp(self.design.centre + crossing[:, 0]))

    def probits(
        self, draws: np.ndarray, x: np.ndarray, covariates: np.ndarray, error: np.ndarray | None = None
    ) -> np.ndarray:
        """Φ⁻¹ of the exceedance probabilities (draw, point, state), at `x` (1, point) ± `error`."""
        outcomes = self._outcomes
        log_dispersion, first, log_gaps, tilts, shift, widening = np.split(
            self.theta[draws], self._ends, axis=1
        )
        probit = shift @ covariates.T + (x - outcomes.pivot) / np.exp(
            log_dispersion + widening @ covariates.T
        )
        gaps = np.exp(log_gaps - log_dispersion)
        tilts = tilts / np.exp(log_dispersion) if outcomes.tilted else 0 * gaps
        kappa = cuts(
            np, first[..., None], gaps, tilts, outcomes.along_steps(x[0]), outcomes.earlier, outcomes.after
        )
        if error is None or not error.any():
            return np.asarray(probit[..., None] - kappa)
        slope = np.exp(-(log_dispersion + widening @ covariates.T))
        return np.asarray(
            blurred(np, probit[..., None] - kappa, slope, tilts, error, outcomes.earlier, outcomes.after)
        )

    def of_rows(self, draws: np.ndarray, outcomes: Outcomes) -> np.ndarray:
        """The `probits` of these rows, whose intensities may be uncertain."""
        return self.probits(draws, outcomes.x[None], outcomes.covariates, outcomes.error)

    def kinks(self) -> np.ndarray:
        ends = self.design.centre + np.array([self.design.low, self.design.high])
        return ends if self._outcomes.tilted else np.empty(0)

    def level_log_chances(self, draws: np.ndarray, outcomes: Outcomes) -> np.ndarray:
        """Of ending undamaged, in the first state, and so on (draw, point, level)."""
        certain = np.full((len(draws), len(outcomes.x), 1), 1e3)
        bounds = np.concatenate([certain, self.of_rows(draws, outcomes), -certain], axis=-1)
        return np.asarray(log_between(np, erfc, bounds[..., :-1], bounds[..., 1:]))

    def row_log_likelihood(self, outcomes: Outcomes, draws: np.ndarray) -> np.ndarray:
        """Of each row by itself (draw, row)."""
        return np.asarray((self.level_log_chances(draws, outcomes) * outcomes.counts).sum(axis=-1))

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
        """Of one state, such as collapse: for each draw and each record, in the order of their numbers."""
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
        side = np.where(cells[:, :1], 1.0, -1.0)  # a run that stands has the chance of the other tail
        probits, share = self.probits(draws, cells[None, :, 1], cells[:, 2:])[..., 0].T, self.share[draws]
        centre, stride = side * probits / np.sqrt(1 - share), side * np.sqrt(share / (1 - share))
        by_node = [
            tally @ np.log(ndtr(centre + stride * node) + 1e-300) + log_weight
            for node, log_weight in zip(nodes, log_weights, strict=True)
        ]
        return np.asarray(np.logaddexp.reduce(by_node).T)
