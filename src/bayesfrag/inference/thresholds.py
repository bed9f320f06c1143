"""Damage states as an ordered probit in ln IM: stripe counts, surveys, and collapse."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import erfc, logsumexp

from bayesfrag.inference.arrays import flat, sum_by
from bayesfrag.inference.design import Design, pooling
from bayesfrag.inference.formulas import MOST_RECORD_SHARE, RECORD_LOG_WEIGHTS, RECORD_NODES, log_between
from bayesfrag.inference.problem import Problem
from bayesfrag.priors import Priors
from bayesfrag.reliability.demands import Condition


@dataclass(frozen=True, eq=False)
class Outcomes:
    """`counts` (row, level) says how many ended undamaged, in the first state, and so on."""

    design: Design
    pivot: float
    states: Sequence[str]
    reused: bool
    rows: np.ndarray
    x: np.ndarray
    covariates: np.ndarray
    counts: np.ndarray
    record: np.ndarray

    @classmethod
    def of(
        cls,
        data: xr.Dataset,
        rows: np.ndarray,
        counts: np.ndarray,
        states: Sequence[str],
        record: np.ndarray | None,
    ) -> "Outcomes":
        design, runs = Design.of(data, rows), data.isel(run=rows)
        x, covariates = np.log(runs.im.values) - design.centre, design.covariate_columns(runs, len(rows))
        return cls(
            design,
            _pivot(x, counts),
            states,
            record is not None,
            rows,
            x,
            covariates,
            counts,
            np.arange(len(rows)) if record is None else record,
        )

    def subset(self, keep: np.ndarray) -> "Outcomes":
        return replace(
            self,
            **{name: getattr(self, name)[keep] for name in ("rows", "x", "covariates", "counts", "record")},
        )

    def problem(self, priors: Priors) -> Problem:
        row, level = np.nonzero(self.counts)
        cells, cell = np.unique(
            np.column_stack([level, self.x[row], self.covariates[row]]), axis=0, return_inverse=True
        )
        cell, numbers, cell_level = cell.ravel(), self.counts[row, level], cells[:, 0]
        is_outer = (cell_level == 0) | (cell_level == len(self.states))
        outer, inner = np.flatnonzero(is_outer), np.flatnonzero(~is_outer)

        tallies: defaultdict[int, Counter[int]] = defaultdict(Counter)
        for entry in np.flatnonzero(is_outer[cell]):
            tallies[self.record[row[entry]] * self.reused][int(np.searchsorted(outer, cell[entry]))] += (
                numbers[entry]
            )
        histories = Counter(tuple(sorted(tally.items())) for tally in tallies.values())
        entries = np.reshape(
            [(index, *entry) for index, history in enumerate(histories) for entry in history], (-1, 3)
        )

        probit_pools, scatter_pools = self.design.pools("probit"), self.design.pools("dispersion")
        names, pools = pooling(probit_pools + scatter_pools)
        coords = {
            "step": list(self.states[1:]),
            "covariate": self.design.covariate_labels,
            "damage_pool": names,
            "record_effect": ["record"] * self.reused,
        }
        indices = {
            "probit_pool": pools[: len(probit_pools)],
            "scatter_pool": pools[len(probit_pools) :],
            "inner_cell": inner,
            "inner_cut": cell_level[inner] - 1,
            "outer_cell": outer,
            "outer_cut": np.maximum(cell_level[outer] - 1, 0),
            "entry_history": entries[:, 0],
            "entry_cell": entries[:, 1],
        }
        return Problem.of(
            "thresholds",
            coords,
            indices=indices,
            pivot=self.pivot,
            cut_gaps=np.tri(len(self.states), len(self.states) - 1, -1),
            cell_x=cells[:, 1] - self.pivot,
            cell_covariates=cells[:, 2:],
            inner_count=np.bincount(cell, numbers)[inner],
            outer_side=np.where(cell_level[outer] == 0, 1, -1),
            entry_count=entries[:, 2],
            history_size=list(histories.values()),
            nodes=RECORD_NODES if self.reused else [0],
            node_log_weights=RECORD_LOG_WEIGHTS if self.reused else [0],
            prior_median_im=priors.median_im,
            prior_state_gap=priors.state_gap,
            prior_dispersion=priors.dispersion,
            prior_record_share=priors.record_share,
            prior_group_scale=priors.group_scale,
            # A change in ln median, over a typical dispersion, is a change in probit.
            prior_probit_sd=[
                (1 if pool else priors.covariate) / priors.dispersion[0] for pool in probit_pools
            ],
            prior_scatter_sd=[1 if pool else priors.scatter_change for pool in scatter_pools],
        )


def _pivot(x: np.ndarray, counts: np.ndarray) -> float:
    """The intensity that would best divide the undamaged from the damaged, if they did not overlap."""
    return float(
        np.quantile(x, counts[:, 0].sum() / counts.sum(), weights=counts.sum(axis=1), method="inverted_cdf")
    )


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
