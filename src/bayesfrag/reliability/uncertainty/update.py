"""What evidence did to a bridge's draws, in a form that any of its curves, or its retrofit's, can follow.

Each draw after the evidence is one of the analysed draws with a model error of its own. That is exact. Only
where the evidence would leave few analysed draws does a `Smoothing` move their curves a little as well.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bayesfrag.damage_states import SYSTEM
from bayesfrag.reliability.curves.exceedance import Exceedance
from bayesfrag.reliability.demands.scope import Condition, Scope
from bayesfrag.reliability.sources.table import Kind, SharedBy, Sources

_LANDMARKS = np.array([-1.0, 0.0, 1.0])
_BEYOND = 3.0  # in ln IM: a median that is further from the data is taken to be there


@dataclass(frozen=True, eq=False)
class SystemLognormals:
    """The ln median and ln dispersion of the system's analysed curves. `fitted` has all the covariates."""

    analysed: Exceedance
    fitted: Scope
    _known: dict[tuple, np.ndarray] = field(default_factory=dict, init=False)

    def __call__(self, state: str, condition: Condition) -> np.ndarray:
        """(draw, 2)."""
        if (key := (state, *sorted(condition.items()))) not in self._known:
            low, high = np.log(self.fitted.im_range)
            found = self.analysed.curve(self.analysed.members(SYSTEM, state), condition).reaching(_LANDMARKS)
            below, median, above = found.clip(low - 2 * _BEYOND, high + 2 * _BEYOND).T
            dispersion = ((above - below) / 2).clip(0.02, _BEYOND)
            self._known[key] = np.column_stack(
                [median.clip(low - _BEYOND, high + _BEYOND), np.log(dispersion)]
            )
        return self._known[key]


@dataclass(frozen=True, eq=False)
class Kernel:
    """Makes each of some draws the centre of a normal of sd `width`, as Liu and West do.

    The centres are shrunk toward the middle, so that the normals together keep the mean and the covariance.
    `summary` (draw, direction) places the draws, with unit covariance.
    """

    summary: np.ndarray
    width: float

    def moved(self, values: np.ndarray, centres: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Anything (draw, …) goes with the summary by its regression on it."""
        step = (np.sqrt(1 - self.width**2) - 1) * self.summary[centres] + self.width * offsets
        return np.asarray(values[centres] + step @ (self.summary.T @ values) / len(values))


@dataclass(frozen=True, eq=False)
class Smoothing:
    """Shifts and stretches the intensities of each draw, as a `kernel` moves the system's curve.

    All curves of one state and condition follow that, so components, bounds and a retrofit stay in step with
    it. The kernel's draws are `ancestors` of the analysed ones, with `log_errors` as their model errors.
    """

    lognormals: SystemLognormals
    inspected: (
        Condition  # stands in for any covariate that a condition does not share with the evidence's fit
    )
    ancestors: np.ndarray
    log_errors: np.ndarray
    kernel: Kernel
    centres: np.ndarray
    offsets: np.ndarray

    def moved_back(
        self, state: str, condition: Condition, log_im: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        """(row, point): where these draws' curves had the probability that they now have at these points."""
        analysed, fitted = self.lognormals.analysed, self.lognormals.fitted
        if state not in analysed.limit_state.states:
            return log_im
        own = {name: self.inspected[name] for name in analysed.scope.covariates} | {
            name: value
            for name, value in condition.items()
            if name in fitted.covariates
            and (
                value in fitted.covariates[name] if name in fitted.categorical else not isinstance(value, str)
            )
        }
        before = self.lognormals(state, own)[self.ancestors] + np.outer(self.log_errors, [1, 0])
        after = self.kernel.moved(before, self.centres[rows], self.offsets[rows])
        before = before[self.centres[rows]]
        from_median, narrowing = log_im - after[:, :1], np.exp(before[:, 1:] - after[:, 1:])
        return np.asarray(before[:, :1] + from_median * narrowing)


@dataclass(frozen=True, eq=False)
class Update:
    """Each draw's row of the analysed curves, and the normal score of its model error if there is one.

    `inspections` identifies the evidence, and `notes` is what the user was told of it. The analysis itself,
    without the model error, came out stronger by `analysis_shift` in ln IM.
    """

    ancestors: np.ndarray
    error_scores: np.ndarray | None = None
    smoothing: Smoothing | None = None
    analysis_shift: float = 0.0
    inspections: str = ""
    notes: Sequence[str] = ()

    def applied_to(self, prior: Sources) -> Sources:
        """The inspected bridges are others of this one's class, so they tell of the class's sources alone."""
        of_class = [source for source in prior if source.scope is SharedBy.CLASS]
        learned = prior.redrawn(of_class, self.ancestors)
        if (error := prior.find(Kind.MODEL_ERROR)) and self.error_scores is not None:
            return learned.with_sources([error.with_scores(self.error_scores)])
        return learned
