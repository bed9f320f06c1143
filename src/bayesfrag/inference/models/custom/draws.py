"""The posterior of the user's model, evaluated at any intensity and covariates."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np
import xarray as xr

from bayesfrag.inference.models.damage.draws import ThresholdDraws
from bayesfrag.inference.models.lognormal.data import Regression
from bayesfrag.inference.models.lognormal.normal import NormalDraws
from bayesfrag.inference.prepare.design import hats
from bayesfrag.inference.sampling.arrays import flat
from bayesfrag.reliability.demands.scope import Condition
from bayesfrag.tuning import LEAST_SLOPE

type Inputs = Callable[[np.ndarray, Condition | np.ndarray], list[np.ndarray]]

_NODES = 81


class CustomDraws(NormalDraws):
    """`evaluate` takes one draw of the `free` variables and the `inputs(x, rows or a condition)`.

    Curves read a table of it across the data. Beyond them it is not asked: the mean goes on straight and
    the covariance holds, as in the built-in models.
    """

    def __init__(
        self,
        regression: Regression,
        posterior: xr.Dataset,
        evaluate: Callable[..., Sequence[np.ndarray]],
        free: Sequence[str],
        inputs: Inputs,
        collapse: ThresholdDraws | None,
    ) -> None:
        self.posterior, variables = posterior, [flat(posterior, name) for name in free]
        self.regression, self.collapse_draws, self.size = regression, collapse, len(variables[0])
        self._evaluate, self._variables, self._inputs = evaluate, variables, inputs
        self.nodes = np.linspace(regression.design.low, regression.design.high, _NODES)
        self._table = lru_cache(4)(self._tabulate)
        self._last: tuple[Regression, bytes, list[np.ndarray]] | None = None

    def at(self, draws: np.ndarray, x: np.ndarray, where: Condition | np.ndarray) -> list[np.ndarray]:
        """The mean (draw, point, k), the covariance and its record's part (draw, point or 1, k, k)."""
        inputs = self._inputs(x, where)
        found = [self._evaluate(*(v[draw, ...] for v in self._variables), *inputs) for draw in draws]
        return [np.array(values) for values in zip(*found, strict=True)]

    def _at_runs(self, runs: Regression, draws: np.ndarray) -> list[np.ndarray]:
        """`margins` and `dependence` are asked for the same runs in turn."""
        if not (self._last and self._last[0] is runs and self._last[1] == draws.tobytes()):
            self._last = runs, draws.tobytes(), self.at(draws, runs.x, runs.rows)
        return self._last[2]

    def margins(self, runs: Regression, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, cov, _ = self._at_runs(runs, draws)
        return mean - runs.offset, np.log(np.diagonal(cov, axis1=-2, axis2=-1)) / 2

    def dependence(
        self, runs: Regression, draws: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        _, cov, shared = np.broadcast_arrays(0, *self._at_runs(runs, draws)[1:])
        pattern = np.arange(len(runs.x))
        if cov.shape[1] == 1:
            pattern = runs.patterns[2]
            cov, shared = (np.repeat(matrix, pattern.max() + 1, axis=1) for matrix in (cov, shared))
        sd = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
        scale = sd[..., None] * sd[..., None, :]
        between = np.linalg.cholesky(shared / scale + 1e-12 * np.eye(sd.shape[-1])) if runs.reused else None
        return pattern, (cov - shared) / scale, between

    def _tabulate(self, condition: tuple[tuple[str, float | str], ...]) -> tuple[np.ndarray, np.ndarray]:
        mean, cov, _ = self.at(np.arange(self.size), self.nodes, dict(condition))
        # Where the mean would fall it rises by the least slope instead, outward from the middle of the data.
        rises = np.maximum(np.diff(mean, axis=1), LEAST_SLOPE * np.diff(self.nodes)[:, None])
        climb = np.pad(np.cumsum(rises, axis=1), ((0, 0), (1, 0), (0, 0)))
        return mean[:, [_NODES // 2]] + climb - climb[:, [_NODES // 2]], cov

    def moments(
        self, draws: np.ndarray, log_im: np.ndarray, condition: Condition, members: Mapping[str, str]
    ) -> tuple[np.ndarray, np.ndarray]:
        index, nodes = [self.regression.components.index(name) for name in members], self.nodes
        mean, cov = self._table(tuple(sorted(condition.items())))
        mean, cov = mean[draws][..., index], cov[draws][..., index, :][..., index]
        x = log_im - self.regression.design.centre
        weights, chord = hats(x, nodes), (mean[:, -1:] - mean[:, :1]) / np.ptp(nodes)
        ends = np.maximum((mean[:, [1, -1]] - mean[:, [0, -2]]) / (nodes[1] - nodes[0]), chord)
        beyond = np.column_stack([np.minimum(x - nodes[0], 0), np.maximum(x - nodes[-1], 0)])
        if cov.shape[1] > 1:
            cov = np.einsum("mn,dnij->dmij", weights, cov, optimize=True)
        return weights @ mean + beyond @ ends, cov
