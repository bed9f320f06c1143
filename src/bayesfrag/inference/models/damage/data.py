"""Outcomes arranged for the ordered probit."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayesfrag.inference.models.damage.formulas import (
    RECORD_LOG_WEIGHTS,
    RECORD_NODES,
)
from bayesfrag.inference.prepare.design import Design, pooling
from bayesfrag.inference.sampling.problem import Problem
from bayesfrag.priors import Priors

_MODULES = tuple(
    f"bayesfrag.inference.models.{name}" for name in ("damage.compiled", "damage.formulas", "pooling")
)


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
            dividing_intensity(x, counts),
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

    @property
    def _pooling(self) -> tuple[list[str], np.ndarray]:
        return pooling(self.design.pools("probit") + self.design.pools("dispersion"))

    @property
    def pools(self) -> list[np.ndarray]:
        """For each effect on the probit, and on the dispersion: 0, or its spread's number from 1."""
        return np.split(self._pooling[1], 2)

    @property
    def coords(self) -> dict[str, list[str]]:
        return {
            "step": list(self.states[1:]),
            "covariate": self.design.covariate_labels,
            "damage_pool": self._pooling[0],
            "record_effect": ["record"] * self.reused,
        }

    def covariate_priors(self, priors: Priors) -> tuple[np.ndarray, np.ndarray]:
        """The sds of those effects. A change in ln median, over a typical dispersion, is one in probit."""
        pooled = self.pools[0] > 0
        return np.where(pooled, 1, priors.covariate) / priors.dispersion[0], np.where(
            pooled, 1, priors.scatter_change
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

        (probit_pool, scatter_pool), (probit_sd, scatter_sd) = self.pools, self.covariate_priors(priors)
        indices = {
            "probit_pool": probit_pool,
            "scatter_pool": scatter_pool,
            "inner_cell": inner,
            "inner_cut": cell_level[inner] - 1,
            "outer_cell": outer,
            "outer_cut": np.maximum(cell_level[outer] - 1, 0),
            "entry_history": entries[:, 0],
            "entry_cell": entries[:, 1],
        }
        return Problem.of(
            "thresholds",
            _MODULES,
            self.coords,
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
            prior_probit_sd=probit_sd,
            prior_scatter_sd=scatter_sd,
        )


def dividing_intensity(x: np.ndarray, counts: np.ndarray) -> float:
    """The intensity that would best divide the undamaged from the damaged, if they did not overlap."""
    return float(
        np.quantile(x, counts[:, 0].sum() / counts.sum(), weights=counts.sum(axis=1), method="inverted_cdf")
    )
