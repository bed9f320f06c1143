"""The analysed curves as this bridge has them: with model error, unknown covariates and field evidence.

All are applied to the analysed tables, so none of them integrates anything again.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesfrag.errors import note
from bayesfrag.reliability.curves.exceedance import Exceedance
from bayesfrag.reliability.demands.scope import Condition
from bayesfrag.reliability.integrals.integrand import Integrand
from bayesfrag.reliability.integrals.probit_table import CurveDraws, ProbitTable, even_nodes, linear_between
from bayesfrag.reliability.sources.distributions import Lognormal
from bayesfrag.reliability.sources.table import OF_ANALYSIS, Kind, Sources
from bayesfrag.reliability.uncertainty.unknowns import (
    Nodes,
    choose_nodes,
    combinations,
    quantile_of,
    weights_on,
)
from bayesfrag.reliability.uncertainty.update import Update
from bayesfrag.units import size_in_g


@dataclass(frozen=True, eq=False, kw_only=True)
class Adjusted(Exceedance):
    """`base` has the analysed curves of the draws before any `update`, which `sources_before` describes."""

    base: Exceedance
    sources_before: Sources
    nodes: Nodes
    update: Update | None

    @classmethod
    def of(cls, base: Exceedance, prior: Sources, nodes: Nodes, update: Update | None = None) -> "Adjusted":
        sources = update.applied_to(prior) if update else prior
        own = base.scope, base.mixture, base.limit_state, sources, False
        return cls(*own, base=base, sources_before=prior, nodes=nodes, update=update)

    @classmethod
    def updating(cls, curves: Exceedance, update: Update | None) -> "Adjusted":
        nodes = curves.nodes if isinstance(curves, Adjusted) else {}
        return cls.of(curves.analysed, curves.prior, nodes, update)

    def with_sources(self, prior: Sources) -> "Adjusted":
        if prior.identity == self.prior.identity:
            return self
        return Adjusted.of(
            self.base.with_sources(Sources(prior.of_kind(*OF_ANALYSIS))), prior, self.nodes, self.update
        )

    @property
    def prior(self) -> Sources:
        return self.sources_before

    @cached_property
    def before_evidence(self) -> "Adjusted":
        return Adjusted.updating(self, None) if self.update else self

    @property
    def analysed(self) -> Exceedance:
        return self.base

    @cached_property
    def _ancestors(self) -> np.ndarray:
        """Each draw's row of `base`."""
        return self.update.ancestors if self.update else np.arange(self.size)

    @cached_property
    def _log_model_error(self) -> np.ndarray:
        """Of each draw's factor on the intensity that the bridge can take."""
        source = self.sources.find(Kind.MODEL_ERROR)
        return np.log(source.values) if source else np.zeros(self.size)

    @cached_property
    def _node_weights(self) -> dict[str, np.ndarray]:
        return {name: weights_on(own, self.prior[Kind.COVARIATE, name]) for name, own in self.nodes.items()}

    def integrands(
        self, members: Mapping[str, str], log_im: np.ndarray, condition: Condition, rows: np.ndarray
    ) -> Iterator[Integrand]:
        """The demands are as analysed, with the unknown covariates at their medians."""
        medians = {source.subject: quantile_of(source, 0.5) for source in self.prior.of_kind(Kind.COVARIATE)}
        return self.base.integrands(members, log_im, {**medians, **condition}, self._ancestors[rows])

    def evaluate(
        self,
        read: Callable[[Integrand], np.ndarray],
        members: Mapping[str, str],
        log_im: np.ndarray,
        condition: Condition,
        rows: np.ndarray,
        columns: int,
    ) -> np.ndarray:
        # Straight lines need closer points than the curves' cubics do.
        nodes = even_nodes(np.log(self.scope.im_range))[0]
        grid = np.union1d(nodes, (nodes[:-1] + nodes[1:]) / 2)
        found = np.zeros((len(rows), len(log_im), columns))
        for full, weights in combinations(self.nodes, self._node_weights, condition, self.size):
            if not len(own := np.flatnonzero(weights[rows])):
                continue
            on_grid = self.base.evaluate(read, members, grid, full, self._ancestors[rows[own]], columns)
            analysed, weight = self._as_analysed(members, full, log_im, rows[own]), weights[rows[own], None]
            for column in range(columns):
                found[own, :, column] += weight * linear_between(grid, on_grid[..., column], analysed)
        return found

    def _made(self, members: Mapping[str, str], condition: Condition, title: str) -> CurveDraws:
        grid, ends = even_nodes(np.log(self.scope.im_range))
        probits = np.zeros((self.size, len(grid)))
        for full, weights in combinations(self.nodes, self._node_weights, condition, self.size):
            rows, curve = np.flatnonzero(weights), self.base.curve(members, full, title)
            analysed = self._as_analysed(members, full, grid, rows)
            probits[rows] += weights[rows, None] * curve.at_each(self._ancestors[rows], analysed)
        return CurveDraws([ProbitTable(grid, probits, ends)], np.arange(self.size))

    def _as_analysed(
        self, members: Mapping[str, str], condition: Condition, log_im: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        """(row, point): where each draw's analysed curve has the probability that it has at these points."""
        if self.update and self.update.smoothing:
            mildest = min(members.values(), key=self.limit_state.states.index)
            # The evidence may have updated another bridge's curves, in another unit.
            theirs, ours = (
                size_in_g(own.im_unit) for own in (self.update.smoothing.lognormals.fitted, self.scope)
            )
            to_theirs = np.log(ours / theirs) if ours and theirs else 0.0
            log_im = (
                self.update.smoothing.moved_back(mildest, condition, log_im + to_theirs, rows) - to_theirs
            )
        return np.asarray(log_im - self._log_model_error[rows, None])


def adjusted(analysed: Exceedance, sources: Sources, grid: Nodes) -> tuple[Exceedance, list[str]]:
    """With any model error and unknown covariates among the `sources`; and what the user must be told."""
    if not sources.of_kind(Kind.MODEL_ERROR, Kind.COVARIATE):
        return analysed, []
    nodes, notes = choose_nodes(analysed, sources, grid)
    if error := model_error_in(sources):
        notes.append(note(f"The bands include an error of the structural model, of log sd {error:g}."))
    return Adjusted.of(analysed, sources, nodes), notes


def model_error_in(sources: Sources) -> float:
    source = sources.find(Kind.MODEL_ERROR)
    return source.distribution.dispersion if source and isinstance(source.distribution, Lognormal) else 0.0


def update_of(curves: Exceedance) -> Update | None:
    return curves.update if isinstance(curves, Adjusted) else None
