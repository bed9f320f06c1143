"""A mixture of models in which each component has weights of its own."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesfrag.reliability.demands.base import OF_COLLAPSE, Demands, Warp
from bayesfrag.reliability.demands.mixture import Mixture
from bayesfrag.reliability.demands.scope import Condition, Scope
from bayesfrag.streams import fixed_stream
from bayesfrag.tuning import STEPS_OF_A_WEIGHT


def in_steps(weights: pd.DataFrame) -> pd.DataFrame:
    """Rows of weights, rounded so that they still sum to 1."""
    ends = np.round(STEPS_OF_A_WEIGHT * weights.cumsum(axis=1).to_numpy())
    return pd.DataFrame(np.diff(ends, prepend=0) / STEPS_OF_A_WEIGHT, weights.index, weights.columns)


def stacked(models: Sequence[Demands], weights: pd.DataFrame, scope: Scope) -> Mixture:
    """`weights` has a row for each component, and a column for each model; those that assume least come last.

    Every component goes through the models in that order, so that components whose weights agree always
    take the same model, and with it the dependence of its draws.
    """
    if (used := weights.to_numpy().any(axis=0)).sum() == 1:
        return Mixture([models[used.argmax()]], [1.0])
    size = min(model.size for model in models)
    ends = np.round(size * weights.cumsum(axis=1)).astype(int)
    # In a shuffled order, each part has draws from all the chains.
    order, parts = fixed_stream().permutation(size), []
    for start, end in pairwise(np.unique([0, *ends.to_numpy().ravel()])):
        chosen = {str(name): int(np.argmax(own > start)) for name, own in ends.iterrows()}
        parts.append(Blend(models, chosen, order[start:end] / size, scope))
    return Mixture(parts, [part.size for part in parts], size)


class Blend(Demands):
    """Draws in which each component, and collapse, comes from the model that is `chosen` for it.

    The last of those models gives the correlations. The others' draws are put in the order of its own, so
    that where it has high demands, so have they.
    """

    def __init__(
        self, models: Sequence[Demands], chosen: Mapping[str, int], places: np.ndarray, scope: Scope
    ) -> None:
        self._models, self._chosen, self.size = models, chosen, len(places)
        self._draws = [np.round(places * model.size).astype(int) % model.size for model in models]
        *others, last = sorted({chosen[name] for name in scope.components})
        for model in others:
            names = [name for name in scope.components if chosen[name] == model]
            own, theirs = (_severity(models[m], self._draws[m], names, scope) for m in (model, last))
            self._draws[model] = self._draws[model][np.argsort(own)[np.argsort(np.argsort(theirs))]]

    def _by_model(self, members: Mapping[str, str]) -> dict[int, list[int]]:
        """The places among these members that each model fills, with the last model first."""
        own = [self._chosen[name] for name in members]
        return {
            model: [i for i, m in enumerate(own) if m == model] for model in sorted(set(own), reverse=True)
        }

    def moments(
        self, draws: np.ndarray, log_im: np.ndarray, condition: Condition, members: Mapping[str, str]
    ) -> tuple[np.ndarray, np.ndarray]:
        (last, _), *others = self._by_model(members).items()
        mean, cov = self._models[last].moments(self._draws[last][draws], log_im, condition, members)
        if not others:
            return mean, cov
        mean, sd = mean.copy(), np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
        correlation, sd = cov / sd[..., None] / sd[..., None, :], np.broadcast_to(sd, mean.shape).copy()
        for model, places in others:
            own = dict(list(members.items())[place] for place in places)
            mean[..., places], cov = self._models[model].moments(
                self._draws[model][draws], log_im, condition, own
            )
            sd[..., places] = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
        return mean, correlation * sd[..., None] * sd[..., None, :]

    def warp(self, draws: np.ndarray, members: Mapping[str, str], condition: Condition) -> Warp | None:
        warps = []
        for model, places in self._by_model(members).items():
            own = dict(list(members.items())[place] for place in places)
            if warp := self._models[model].warp(self._draws[model][draws], own, condition):
                warps.append((places, warp))
        if not warps:
            return None
        # A component without a warp gets the straight one, and one with fewer knots goes on straight.
        size = max(warp.knots.shape[1] for _, warp in warps)
        knots = np.tile(np.linspace(-20, 20, size), (len(members), 1))
        heights = np.tile(knots, (len(draws), 1, 1))
        for places, warp in warps:
            knots[places], heights[:, places] = _continued(warp.knots, size), _continued(warp.heights, size)
        return Warp(knots, heights)

    def kinks(self) -> np.ndarray:
        return np.concatenate([self._models[model].kinks() for model in set(self._chosen.values())])

    def collapse(self, draws: np.ndarray, log_im: np.ndarray, condition: Condition) -> np.ndarray | float:
        if (model := self._chosen.get(OF_COLLAPSE)) is None:
            return 0.0
        return self._models[model].collapse(self._draws[model][draws], log_im, condition)

    def origin(self, members: Mapping[str, str]) -> object:
        first, *others = self._by_model(members)
        return "several" if others else first


def _severity(model: Demands, draws: np.ndarray, names: Sequence[str], scope: Scope) -> np.ndarray:
    """For each draw, the sum of these components' median ln demands across the data."""
    members = {name: next(iter(scope.ratio_states.get(name, [""]))) for name in names}
    condition = {name: values[len(values) // 2] for name, values in scope.covariates.items()}
    low, high = np.log(scope.im_range)
    mean = model.moments(draws, np.linspace(low, high, 5)[1:-1], condition, members)[0]
    warp = model.warp(draws, members, condition)
    return np.asarray((warp.inverse(mean) if warp else mean).sum(axis=(1, 2)))


def _continued(values: np.ndarray, size: int) -> np.ndarray:
    steps = np.arange(1, size - values.shape[-1] + 1) * (values[..., -1:] - values[..., -2:-1])
    return np.concatenate([values, values[..., -1:] + steps], axis=-1)
