"""What the system's curves say of the inspected bridges, and the update that follows from it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.special import softmax

from bayesfrag.damage_states import SYSTEM
from bayesfrag.reliability.curves.exceedance import Exceedance
from bayesfrag.reliability.demands.scope import Condition, Scope
from bayesfrag.reliability.integrals.probit_table import even_nodes, linear_between
from bayesfrag.reliability.sources.table import Kind
from bayesfrag.reliability.uncertainty.adjusted import model_error_in
from bayesfrag.reliability.uncertainty.evidence.inspections import Inspections
from bayesfrag.reliability.uncertainty.evidence.particles import Particles, effective_number, tempered
from bayesfrag.reliability.uncertainty.update import Kernel, Smoothing, SystemLognormals, Update
from bayesfrag.streams import fixed_stream
from bayesfrag.tuning import ANCESTORS_FOR_A_NORMAL, FEWEST_ANCESTORS

_NUMBERS_AT_ONCE = 2_000_000
_MOST_DIRECTIONS, _LEAST_VARIANCE = 12, 1e-4  # of the largest


class Forecasts:
    """For the `curves` before any evidence. `fitted` has all their fit's covariates."""

    def __init__(
        self, curves: Exceedance, fitted: Scope, conditions: Sequence[Condition], inspections: Inspections
    ) -> None:
        analysed, states = curves.analysed, curves.states(SYSTEM)
        self._inspections, self._curves = inspections, list(product(conditions, states))
        self._shape, self._lognormals = (len(conditions), len(states)), SystemLognormals(analysed, fitted)
        self._nodes = even_nodes(np.log(fitted.im_range))[0]
        self._probits = [
            analysed.curve(analysed.members(SYSTEM, state), where).at(self._nodes)
            for where, state in self._curves
        ]
        # (draw, curve, 2), and the mean ln median of each draw.
        self._of_curves = np.stack([self._lognormals(state, where) for where, state in self._curves], axis=1)
        self._strength = self._of_curves[..., 0].mean(axis=1)
        error = curves.prior.find(Kind.MODEL_ERROR)
        self._model_error = model_error_in(curves.prior)
        self.prior = Update(np.arange(curves.size), error.scores if error else None)

    @property
    def certain(self) -> bool:
        return not self._model_error and np.ptp(self._of_curves, axis=0).max() < 1e-6

    def updated(self, rng: np.random.Generator) -> Update:
        """By weighting the analysed draws and sampling the model error, as far as enough draws are left."""

        def update(particles: Particles) -> Update:
            return Update(particles.ancestors, particles.offsets[:, 0] if self._model_error else None)

        size, scores = len(self._strength), self.prior.error_scores
        particles, power = tempered(
            Particles(self.prior.ancestors, np.empty((size, 0)) if scores is None else scores[:, None]),
            lambda own: self._log_likelihood(update(own)),
            lambda own: self._strength[own.ancestors] + self._log_errors(update(own)),
            rng,
            anchors=self._strength[:, None] / self._model_error if self._model_error else None,
            fewest_ancestors=min(FEWEST_ANCESTORS, size / 5),
        )
        found = update(particles) if power == 1 else self._smoothed(update(particles), 1 - power, rng)
        return replace(found, analysis_shift=self._strength[found.ancestors].mean() - self._strength.mean())

    def _smoothed(self, start: Update, power: float, rng: np.random.Generator) -> Update:
        """The rest of the likelihood, with the draws made into normals: wider, the fewer would be left."""
        log_errors, size = self._log_errors(start), len(start.ancestors)
        lognormals = self._of_curves[start.ancestors] + np.outer(log_errors, [1, 0])[:, None]
        left = effective_number(np.bincount(start.ancestors, softmax(power * self._log_likelihood(start))))
        kernel = Kernel(
            _whitened(lognormals.reshape(size, -1)), min(1.0, np.sqrt(ANCESTORS_FOR_A_NORMAL / left))
        )

        def update(own: Particles) -> Update:
            given = self._lognormals, self._curves[0][0], start.ancestors, log_errors, kernel
            scores = None if start.error_scores is None else start.error_scores[own.ancestors]
            return Update(
                start.ancestors[own.ancestors], scores, Smoothing(*given, own.ancestors, own.offsets)
            )

        particles, _ = tempered(
            Particles(np.arange(size), rng.normal(size=kernel.summary.shape)),
            lambda own: power * self._log_likelihood(update(own)),
            lambda own: kernel.moved(lognormals[..., 0].mean(axis=1), own.ancestors, own.offsets),
            rng,
        )
        return update(particles)

    def expected(self, update: Update) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance (state, draw) of how many bridges reach each state."""
        rng = fixed_stream()
        means, variances = zip(
            *(self._inspections.expected(own, rng) for own in self._at_grid(update)), strict=True
        )
        return np.hstack(means), np.hstack(variances)

    def _log_errors(self, update: Update) -> np.ndarray:
        scores = update.error_scores
        return np.zeros(len(update.ancestors)) if scores is None else self._model_error * scores

    def _log_likelihood(self, update: Update) -> np.ndarray:
        return np.concatenate(list(map(self._inspections.log_likelihood, self._at_grid(update))))

    def _at_grid(self, update: Update) -> Iterator[np.ndarray]:
        """Probits (condition, state, draw, point), for some of the draws at a time."""
        grid, size, log_errors = self._inspections.grid, len(update.ancestors), self._log_errors(update)
        step = max(1, _NUMBERS_AT_ONCE // max(len(self._curves) * len(grid), *self._inspections.counts.shape))
        for start in range(0, size, step):
            rows, found = np.arange(start, min(start + step, size)), []
            for (where, state), probits in zip(self._curves, self._probits, strict=True):
                log_im = update.smoothing.moved_back(state, where, grid, rows) if update.smoothing else grid
                analysed = log_im - log_errors[rows, None]
                found.append(linear_between(self._nodes, probits, analysed, update.ancestors[rows]))
            yield np.reshape(found, (*self._shape, len(rows), len(grid)))


def _whitened(lognormals: np.ndarray) -> np.ndarray:
    axes, sizes, _ = np.linalg.svd(lognormals - lognormals.mean(axis=0), full_matrices=False)
    kept = (sizes**2 > _LEAST_VARIANCE * sizes[0] ** 2) & (sizes > 1e-6)
    return np.asarray(axes[:, kept][:, :_MOST_DIRECTIONS] * np.sqrt(len(lognormals)))
