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
from bayesfrag.inference.sampling.problem import Density, Problem
from bayesfrag.priors import Priors

_FEW = 5  # runs with an outcome


@dataclass(frozen=True, eq=False)
class Outcomes:
    """`counts` (row, level) says how many ended undamaged, in the first state, and so on.

    `pivots` has, for each state, the intensity near which the data say most of it. `tilted` is whether the
    states may differ in dispersion.
    """

    design: Design
    pivots: np.ndarray
    after: np.ndarray
    tilted: bool
    states: Sequence[str]
    reused: bool
    rows: np.ndarray
    x: np.ndarray
    covariates: np.ndarray
    counts: np.ndarray
    record: np.ndarray
    error: np.ndarray  # of x

    @classmethod
    def of(
        cls,
        data: xr.Dataset,
        rows: np.ndarray,
        counts: np.ndarray,
        states: Sequence[str],
        record: np.ndarray | None,
        *,
        tilted: bool = False,
    ) -> "Outcomes":
        design, runs = Design.of(data, rows), data.isel(run=rows)
        x, covariates = np.log(runs.im.values) - design.centre, design.covariate_columns(runs, len(rows))
        return cls(
            design,
            np.array([dividing_intensity(x, counts, level) for level in range(1, len(states) + 1)]),
            _shares_after_steps(counts),
            tilted,
            states,
            record is not None,
            rows,
            x,
            covariates,
            counts,
            np.arange(len(rows)) if record is None else record,
            runs.im_sd.values if "im_sd" in runs and data.attrs["kind"] == "survey" else np.zeros(len(rows)),
        )

    @property
    def pivot(self) -> float:
        return float(self.pivots[0])

    @property
    def earlier(self) -> np.ndarray:
        """(state, step): which steps lie before each state."""
        return np.tri(len(self.states), len(self.states) - 1, -1)

    def along_steps(self, x: np.ndarray) -> np.ndarray:
        """(point, step): the intensity from midway between each step's states. It holds beyond the data."""
        inside = np.clip(x, self.design.low, self.design.high)
        return np.asarray(inside[:, None] - (self.pivots[1:] + self.pivots[:-1]) / 2)

    def subset(self, keep: np.ndarray) -> "Outcomes":
        return replace(
            self,
            **{
                name: getattr(self, name)[keep]
                for name in ("rows", "x", "covariates", "counts", "record", "error")
            },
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
            "tilted_step": list(self.states[1:]) * self.tilted,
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
            np.column_stack([level, self.x[row], self.covariates[row], self.error[row]]),
            axis=0,
            return_inverse=True,
        )
        cell, numbers, cell_level = cell.ravel(), self.counts[row, level], cells[:, 0]
        is_outer = (cell_level == 0) | (cell_level == len(self.states))

        tallies: defaultdict[int, Counter[int]] = defaultdict(Counter)
        for entry in np.flatnonzero(is_outer[cell]):
            tallies[self.record[row[entry]] * self.reused][int(cell[entry])] += numbers[entry]
        histories = Counter(tuple(sorted(tally.items())) for tally in tallies.values())
        entries = np.reshape(
            [(index, *entry) for index, history in enumerate(histories) for entry in history], (-1, 3)
        )

        (probit_pool, scatter_pool), (probit_sd, scatter_sd) = self.pools, self.covariate_priors(priors)
        indices = {
            "probit_pool": probit_pool,
            "scatter_pool": scatter_pool,
            "cell_level": cell_level,
            "entry_history": entries[:, 0],
            "entry_cell": entries[:, 1],
        }
        problem = Problem.of(
            "thresholds",
            _density,
            self.coords,
            indices=indices,
            anchor=[self.pivot, priors.median_im],
            after=self.after,
            cell_along=self.along_steps(cells[:, 1]),
            cell_x=cells[:, 1] - self.pivot,
            cell_covariates=cells[:, 2:-1],
            cell_error=cells[:, -1],
            inner_count=np.bincount(cell, numbers) * ~is_outer,
            entry_count=entries[:, 2],
            history_size=list(histories.values()),
            nodes=np.column_stack([RECORD_NODES, RECORD_LOG_WEIGHTS]) if self.reused else [[0, 0]],
            prior_state_tilt=priors.state_tilt,
            prior_state_gap=priors.state_gap,
            prior_dispersion=priors.dispersion,
            prior_record_share=priors.record_share,
            prior_group_scale=priors.group_scale,
            prior_probit_sd=probit_sd,
            prior_scatter_sd=scatter_sd,
        )
        # The usual steps diverge where a gap nearly closes, or an outcome is rare. Shorter ones cost less
        # than a second attempt.
        rare = self.counts.sum(axis=0).min() < _FEW
        return replace(problem, target_accept=0.95) if self.tilted or rare else problem


def _density(problem: Problem) -> Density:
    from bayesfrag.inference.models.damage.density import density  # loads numba

    return density(problem)


def _shares_after_steps(counts: np.ndarray) -> np.ndarray:
    """Of the states that lie after each step. A state that nearly all reach, or none, counts for little."""
    reached = 1 - counts.sum(axis=0).cumsum()[:-1] / counts.sum()
    say = reached * (1 - reached) + 1e-6
    return np.asarray(1 - say.cumsum()[:-1] / say.sum())


def dividing_intensity(x: np.ndarray, counts: np.ndarray, level: int = 1) -> float:
    """The intensity that would best divide those under a level from the rest, if they did not overlap."""
    return float(
        np.quantile(
            x, counts[:, :level].sum() / counts.sum(), weights=counts.sum(axis=1), method="inverted_cdf"
        )
    )
