"""The analysed curves as this bridge has them: with model error, unknown covariates and field evidence.

All are applied to the analysed tables, so none of them integrates anything again.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from bayesfrag.reliability.curves.exceedance import Exceedance
from bayesfrag.reliability.demands.scope import Condition
from bayesfrag.reliability.integrals.integrand import Integrand
from bayesfrag.reliability.integrals.probit_table import ProbitTable, even_nodes
from bayesfrag.reliability.uncertainty.unknowns import Unknowns, combinations

_LANDMARKS = np.array([-1.0, 0.0, 1.0])
_BEYOND = 3.0  # in ln IM: a median that is further from the data is taken to be there


class Update(Protocol):
    """What evidence did to the draws: each comes from one of `ancestors`, and was then moved a little."""

    @property
    def ancestors(self) -> np.ndarray: ...

    def moved(self, values: np.ndarray) -> np.ndarray:
        """Anything (draw, …) that was known in each draw before the evidence, as it is after."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Adjusted(Exceedance):
    """Each draw takes a row of `base`, and has `unknowns` of its own."""

    base: Exceedance
    rows: np.ndarray
    unknowns: Unknowns
    update: Update | None = None
    _placings: dict[tuple, np.ndarray] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, base: Exceedance, unknowns: Unknowns, rows: np.ndarray | None = None) -> "Adjusted":
        rows = np.arange(len(base.picks)) if rows is None else rows
        own = base.scope, base.mixture, base.picks[rows], base.limit_state, base.resistance.take(rows), False
        return cls(*own, base=base, rows=rows, unknowns=unknowns)

    def updated(self, update: Update) -> "Adjusted":
        """The evidence is of other bridges, so it says nothing of this one's unknown covariates."""
        after = Adjusted.of(self.base, self.unknowns, update.ancestors)
        return replace(after, update=update)

    @cached_property
    def before_evidence(self) -> "Adjusted":
        return Adjusted.of(self.base, self.unknowns) if self.update else self

    @property
    def analysed(self) -> Exceedance:
        return self.base

    @property
    def unknown(self) -> list[str]:
        return list(self.unknowns.covariates)

    def integrands(
        self, members: Mapping[str, str], log_im: np.ndarray, condition: Condition, rows: np.ndarray
    ) -> Iterator[Integrand]:
        """The demands are as analysed, with the unknown covariates at their typical values."""
        typical = {name: own.typical for name, own in self.unknowns.covariates.items()}
        return super().integrands(members, log_im, {**typical, **condition}, rows)

    def placing(self, members: Mapping[str, str], condition: Condition) -> np.ndarray:
        """The ln median and the ln dispersion (draw, 2) of one curve before the evidence."""
        key = tuple(members.items()), tuple(sorted(condition.items()))
        if key not in self._placings:
            found = np.concatenate(
                [table.reaching(_LANDMARKS) for table in self.base.tables(members, condition)]
            )
            low, high = np.log(self.scope.im_range)
            below, median, above = found.clip(low - 2 * _BEYOND, high + 2 * _BEYOND).T
            median = median.clip(low - _BEYOND, high + _BEYOND) + self.unknowns.log_factor
            self._placings[key] = np.column_stack([median, np.log(((above - below) / 2).clip(0.02, _BEYOND))])
        return self._placings[key]

    def _made(self, members: Mapping[str, str], condition: Condition, title: str) -> list[ProbitTable]:
        nodes, ends = even_nodes(np.log(self.scope.im_range))
        probits = np.zeros((len(self.rows), len(nodes)))
        for full, weights in combinations(self.unknowns.covariates, condition, len(self.rows)):
            draws = np.flatnonzero(weights)
            analysed = self._as_analysed(members, full, nodes)[draws]
            probits[draws] += weights[draws, None] * self.base.probits(
                members, full, self.rows[draws], analysed, title
            )
        return [ProbitTable(nodes, probits, ends)]

    def _as_analysed(
        self, members: Mapping[str, str], condition: Condition, log_im: np.ndarray
    ) -> np.ndarray:
        """(draw, point): where each draw's analysed curve has the probability that it has at these points."""
        if self.update is None:
            return np.asarray(log_im - self.unknowns.log_factor[:, None])
        before = self.placing(members, condition)
        moved_back = placed_back(log_im, before[self.rows], self.update.moved(before))
        return np.asarray(moved_back - self.unknowns.log_factor[self.rows, None])


def placed_back(log_im: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """(draw, point), from each draw's ln median and ln dispersion (draw, 2) before it was moved and after."""
    return np.asarray(before[:, :1] + (log_im - after[:, :1]) * np.exp(before[:, 1:] - after[:, 1:]))
