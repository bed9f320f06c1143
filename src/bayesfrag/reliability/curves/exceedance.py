"""Exceedance probabilities for each posterior draw, and the intensities at which they are reached.

Each curve is integrated once, into a table that the bands, the medians, the risk and the checks all read.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from bayesfrag.damage_states import SYSTEM
from bayesfrag.numerics import evenly
from bayesfrag.progress import if_slow
from bayesfrag.reliability.demands.mixture import Mixture
from bayesfrag.reliability.demands.scope import Condition, Scope
from bayesfrag.reliability.integrals.integrand import Integrand
from bayesfrag.reliability.integrals.probit_table import (
    CurveDraws,
    ProbitTable,
    choose_nodes,
    first_nodes,
    kinks_within,
)
from bayesfrag.reliability.limit_state import LimitState, Resistance
from bayesfrag.reliability.sources.table import Kind, Sources

_CHUNK = 1_000_000  # numbers in the largest array of one pass
_KEPT = 40_000_000  # numbers in the tables that are kept
_KEPT_VARIANTS = 3
_PILOT = 32  # draws that choose the intensities and the number of points
_FEWEST_POINTS, _MOST_POINTS, _MOST_WORK = 32, 2**15, 2**24


@dataclass(frozen=True, eq=False)
class Exceedance:
    """In each draw, `sources` picks one of the mixture's draws, and gives the capacities and exponents."""

    scope: Scope
    mixture: Mixture
    limit_state: LimitState
    sources: Sources
    progressbar: bool = True
    _curves: dict[tuple, CurveDraws] = field(default_factory=dict, init=False)
    _variants: dict[str, "Exceedance"] = field(default_factory=dict, init=False)
    _last: list = field(default_factory=list, init=False)

    @property
    def size(self) -> int:
        return self.sources.size

    @property
    def picks(self) -> np.ndarray:
        """For each draw, its place in the mixture."""
        return self.sources[Kind.DEMANDS, ""].values

    @cached_property
    def resistance(self) -> Resistance:
        return self.limit_state.resistance_in(self.sources)

    @property
    def components(self) -> list[str]:
        return list(dict.fromkeys([*self.limit_state.components, SYSTEM]))

    @property
    def analysed(self) -> "Exceedance":
        """Without model error, unknown covariates or evidence."""
        return self

    @property
    def before_evidence(self) -> "Exceedance":
        return self

    @property
    def prior(self) -> Sources:
        """The sources before any evidence."""
        return self.sources

    @property
    def unknown(self) -> list[str]:
        """The covariates that a condition may leave open."""
        return [source.subject for source in self.sources.of_kind(Kind.COVARIATE)]

    def with_sources(self, prior: Sources) -> "Exceedance":
        """The same bridge in other draws. The last few are kept, since each must be integrated again."""
        if prior.identity == self.prior.identity:
            return self
        variant = self._variants.pop(prior.identity, None) or replace(self, sources=prior)
        if len(self._variants) >= _KEPT_VARIANTS:
            del self._variants[next(iter(self._variants))]
        return self._variants.setdefault(prior.identity, variant)

    @property
    def models(self) -> np.ndarray:
        """For each draw, the number of the model it came from."""
        return np.asarray(self.mixture.models[self.picks])

    @cached_property
    def _by_model(self) -> np.ndarray:
        """The draws in the mixture's order, which is the one they are integrated in."""
        return np.argsort(self.picks, kind="stable")

    @cached_property
    def _ranks(self) -> np.ndarray:
        """Each draw's place in that order."""
        return np.argsort(self._by_model)

    def some(self, wanted: int) -> np.ndarray:
        """Up to so many draws, in which each model has its share."""
        return np.asarray(self._by_model[evenly(self.size, wanted)])

    def states(self, component: str) -> list[str]:
        return list(
            self.limit_state.states if component == SYSTEM else self.limit_state.capacities[component].medians
        )

    def members(self, component: str, state: str) -> dict[str, str]:
        return self.limit_state.members(state) if component == SYSTEM else {component: state}

    def integrands(
        self, members: Mapping[str, str], log_im: np.ndarray, condition: Condition, rows: np.ndarray
    ) -> Iterator[Integrand]:
        """For these draws, in chunks that each come from one model."""
        step, models = max(1, _CHUNK // (len(log_im) * len(members) ** 2)), self.models[rows]
        for model, demands in enumerate(self.mixture.parts):
            own = np.flatnonzero(models == model)
            for start in range(0, len(own), step):
                chunk = rows[places := own[start : start + step]]
                draws = self.mixture.within[self.picks[chunk]]
                mean, cov = demands.moments(draws, log_im, condition, members)
                yield Integrand(
                    places,
                    self._ranks[chunk],
                    mean,
                    cov,
                    demands.warp(draws, members, condition),
                    demands.collapse(draws, log_im, condition),
                    *self.limit_state.of_members(members, self.resistance.take(chunk)),
                )

    def evaluate(
        self,
        read: Callable[[Integrand], np.ndarray],
        members: Mapping[str, str],
        log_im: np.ndarray,
        condition: Condition,
        rows: np.ndarray,
        columns: int,
    ) -> np.ndarray:
        """Probits (row, intensity, column) that `read` takes from an integrand, moved as the curves are."""
        found = np.empty((len(rows), len(log_im), columns))
        for integrand in self.integrands(members, log_im, condition, rows):
            found[integrand.rows] = read(integrand)
        return found

    def curves(self, component: str, im: np.ndarray, condition: Condition) -> np.ndarray:
        """Probabilities (draw, the component's states, im) at intensities that may start at 0."""
        # A lone component is its own system, which is asked for next.
        key = [self.members(component, state) for state in self.states(component)], list(im), dict(condition)
        if not self._last or self._last[0] != key:
            log_im = np.log(np.where(im > 0, im, 1))
            probits = self._read(component, condition, lambda curve: curve.at(log_im))
            for worse in range(probits.shape[1] - 1, 0, -1):  # a worse state implies the milder ones
                np.maximum(probits[:, worse - 1], probits[:, worse], out=probits[:, worse - 1])
            values = ndtr(probits, out=probits)
            values[..., im <= 0] = 0
            values.flags.writeable = False
            self._last[:] = key, values
        return np.asarray(self._last[1])

    def log_intensities(self, component: str, levels: np.ndarray, condition: Condition) -> np.ndarray:
        """Where each curve first reaches each probability: (draw, state, level), infinite if never."""
        found = self._read(component, condition, lambda curve: curve.reaching(ndtri(levels)))
        return np.minimum.accumulate(found[:, ::-1], axis=1)[:, ::-1]

    def _read(
        self, component: str, condition: Condition, read: Callable[[CurveDraws], np.ndarray]
    ) -> np.ndarray:
        by_state = [
            read(self.curve(self.members(component, state), condition, f"Curves of {component}, {state}"))
            for state in self.states(component)
        ]
        return np.stack(by_state, axis=1)

    def curve(self, members: Mapping[str, str], condition: Condition, title: str = "Curves") -> CurveDraws:
        key = (tuple(members.items()), tuple(sorted(condition.items())))
        if (curve := self._curves.pop(key, None)) is None:
            curve = self._made(members, condition, title)
            while sum(kept.numbers for kept in self._curves.values()) > _KEPT:
                del self._curves[next(iter(self._curves))]
        self._curves[key] = curve  # the last used is the last to go
        return curve

    def _made(self, members: Mapping[str, str], condition: Condition, title: str) -> CurveDraws:
        origins = self.mixture.origins(members)[self.picks[self._by_model]]
        with if_slow(title, self.size, "draws", show=self.progressbar) as advance:
            tables = [
                self._tabulate(members, condition, self._by_model[origins == origin], advance)
                for origin in np.unique(origins)
            ]
        return CurveDraws(tables, self._ranks)

    def _tabulate(
        self,
        members: Mapping[str, str],
        condition: Condition,
        rows: np.ndarray,
        advance: Callable[[int], None],
    ) -> ProbitTable:
        """For draws of one origin. Its models that are hardest to integrate come last."""
        models = self.models[rows]
        corners = np.unique(
            np.concatenate([self.mixture.parts[model].kinks() for model in np.unique(models)])
        )
        kinks, pilot = kinks_within(np.log(self.scope.im_range), corners), rows[evenly(len(rows), _PILOT)]
        hardest, points = self._trial(members, condition, kinks, rows[models == models[-1]]), 0
        if hardest.sampled:
            # A model of a few draws cannot show how many points are enough, so the last that can is asked.
            filled = np.flatnonzero(np.bincount(models) >= _PILOT)
            asked = filled[-1] if len(filled) else models[-1]
            trial = self._trial(members, condition, kinks, rows[models == asked])
            most = np.clip(_MOST_WORK // (self.size * len(members)), 2 * _FEWEST_POINTS, _MOST_POINTS)
            points = _points_needed(trial if trial.sampled else hardest, int(most))

        def of_pilot(log_im: np.ndarray) -> np.ndarray:
            return np.concatenate(
                [i.probits(points) for i in self.integrands(members, log_im, condition, pilot)]
            )

        tolerance = 2e-5 if hardest.smooth else 1e-3 if len(rows) > 1 else 1e-4
        nodes, parts = choose_nodes(of_pilot, kinks, tolerance), []
        for integrand in self.integrands(members, nodes, condition, rows):
            parts.append(integrand.probits(points))
            advance(len(integrand.numbers))
        return ProbitTable(nodes, np.concatenate(parts), kinks)

    def _trial(
        self, members: Mapping[str, str], condition: Condition, kinks: np.ndarray, rows: np.ndarray
    ) -> Integrand:
        """A few of these draws of one model, at a few intensities."""
        return next(self.integrands(members, first_nodes(kinks), condition, rows[evenly(len(rows), _PILOT)]))


def _points_needed(trial: Integrand, most: int) -> int:
    """Enough that the noise of sampling widens a band by about 0.001, or 1% of a small probability.

    That noise is independent between draws. It averages out of the mean, and adds to their spread in square.
    """
    # A point of two components costs little, so there the single draws are made precise too.
    points = min(_FEWEST_POINTS * (4 if trial.mean.shape[-1] == 2 else 1), 2 ** int(np.log2(most)))
    while 2 * points <= most:
        if len(trial.numbers) == _PILOT:
            first, second = (
                replace(trial, numbers=trial.numbers + other).probits(points) for other in (0, 1)
            )
            noise, spread = np.mean((first - second) ** 2, axis=0) / 2, np.var((first + second) / 2, axis=0)
            widening, z = 1.645 * (np.sqrt(spread + noise) - np.sqrt(spread)), first.mean(axis=0)
            if (widening[np.abs(z) < 3.5] < 0.004).all():
                break
        points *= 2
    return points
