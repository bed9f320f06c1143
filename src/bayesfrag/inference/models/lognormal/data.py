"""Responses arranged for the demand model, after checking that they can support it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesfrag.errors import InputError
from bayesfrag.inference.models.normal.bounds import arrange
from bayesfrag.inference.prepare.design import Design, pooling
from bayesfrag.inference.prepare.runs import Runs
from bayesfrag.inference.prepare.units import UnitGrid
from bayesfrag.inference.prepare.values import BOUND, EXACT
from bayesfrag.inference.sampling.problem import Density, Problem
from bayesfrag.priors import Priors

_MOST_STRIPES, _LEAST_PER_STRIPE = 20, 3


@dataclass(frozen=True, eq=False)
class Regression:
    """The runs that ended normally, as a regression.

    `y` (run, component) is ln demand less `offset`, NaN where missing. With per-run capacities it is
    ln(demand / capacity of the first state). `rows` are the runs' places in the dataset.
    """

    design: Design
    mean: str
    scatter: str
    components: tuple[str, ...]
    offset: np.ndarray
    reused: bool
    rows: np.ndarray
    x: np.ndarray
    covariates: np.ndarray
    y: np.ndarray
    kinds: np.ndarray
    record: np.ndarray

    @classmethod
    def of(cls, runs: Runs, mean: str, scatter: str) -> "Regression":
        stripes = runs.design.stripes
        if mean == "quadratic" and len(stripes) < 3:
            raise InputError(
                f"{runs.source} has only two intensity levels, and a quadratic needs three. Use the linear "
                "mean."
            )
        if "stripes" in (mean, scatter) and (
            len(stripes) > _MOST_STRIPES
            or runs.design.stripe_weights(runs.x).sum(axis=0).min() < _LEAST_PER_STRIPE - 0.5
        ):
            raise InputError(
                f"{runs.source}: the option 'stripes' needs at most {_MOST_STRIPES} intensity levels with "
                f"{_LEAST_PER_STRIPE} or more runs each. Choose another."
            )
        runs.check_supports(mean, runs.design.mean_basis(mean, runs.x)[1])
        offset = np.nanmean(runs.y, axis=0)
        return cls(
            runs.design,
            mean,
            scatter,
            runs.components,
            offset,
            runs.reused,
            runs.ok,
            runs.x,
            runs.covariates,
            runs.y - offset,
            runs.kinds,
            runs.units[runs.ok],
        )

    def subset(self, keep: np.ndarray) -> "Regression":
        by_run = ("rows", "x", "covariates", "y", "kinds", "record")
        return replace(self, **{name: getattr(self, name)[keep] for name in by_run})

    def at(self, grid: UnitGrid) -> "Regression":
        """The same design at every place of a grid, with no demands."""
        size, k = grid.x.size, len(self.components)
        return replace(
            self,
            rows=grid.rows.ravel(),
            x=grid.x.ravel(),
            covariates=grid.covariates.reshape(size, grid.covariates.shape[-1]),
            y=np.zeros((size, k)),
            kinds=np.full((size, k), EXACT),
            record=np.arange(size) // grid.x.shape[1],
        )

    @cached_property
    def terms(self) -> list[str]:
        labels = self.design.covariate_labels
        return [
            "intercept",
            "slope",
            *self.design.mean_basis(self.mean, self.x[:1])[0],
            *(f"{n}: intercept" for n in labels),
            *(f"{n}: slope" for n in labels),
        ]

    @cached_property
    def matrix(self) -> np.ndarray:
        x = self.x[:, None]
        return np.hstack(
            [
                np.ones_like(x),
                x,
                self.design.mean_basis(self.mean, self.x)[1],
                self.covariates,
                self.covariates * x,
            ]
        )

    @cached_property
    def intensity_basis(self) -> np.ndarray:
        return self.design.scatter_basis(self.scatter, self.x)

    @cached_property
    def scatter_matrix(self) -> np.ndarray:
        return np.hstack([self.intensity_basis, self.covariates])

    @cached_property
    def patterns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distinct (components seen, correlation basis) of the runs, and each run's among them."""
        k = len(self.components)
        distinct, which = np.unique(
            np.hstack([np.isfinite(self.y), self.intensity_basis * (k > 1)]), axis=0, return_inverse=True
        )
        return distinct[:, :k], distinct[:, k:], which.ravel()

    @property
    def _term_pools(self) -> list[str | None]:
        pooled = self.design.pools("intercept") + self.design.pools("slope")
        return [None] * (len(self.terms) - len(pooled)) + pooled

    @property
    def _scatter_pools(self) -> list[str | None]:
        return [None] * self.intensity_basis.shape[1] + self.design.pools("dispersion")

    @property
    def pools(self) -> list[np.ndarray]:
        """For each term, and each term of the scatter: 0, or the number from 1 of its spread."""
        return np.split(pooling(self._term_pools + self._scatter_pools)[1], [len(self.terms)])

    @property
    def coords(self) -> dict[str, Any]:
        names, (later, earlier) = self.components, np.tril_indices(len(self.components), -1)
        by_intensity = [f"intensity {i + 1}" for i in range(self.intensity_basis.shape[1])]
        return {
            "component": names,
            "term": self.terms,
            "pair": [f"{names[j]} ~ {names[i]}" for i, j in zip(later, earlier, strict=True)],
            "pool": pooling(self._term_pools + self._scatter_pools)[0],
            "intensity_term": by_intensity,
            "scatter_term": by_intensity + self.design.covariate_labels,
        }

    def term_priors(self, priors: Priors) -> np.ndarray:
        """The mean and the sd of each term's coefficient. A pooled one's sd is in units of its spread."""
        extra = len(self.terms) - 2 - 2 * self.covariates.shape[1]
        bends = [priors.curvature if self.mean == "quadratic" else (0, 1)] * extra
        covariates = [(0, 1 if pool else priors.covariate) for pool in self._term_pools[2 + extra :]]
        return np.array([(0, priors.intercept), priors.slope, *bends, *covariates], dtype=float).T

    def scatter_priors(self, priors: Priors) -> np.ndarray:
        return np.array([1 if pool else priors.scatter_change for pool in self._scatter_pools])

    def problem(self, priors: Priors) -> Problem:
        """The numbers that `density.py` takes."""
        k, (term_mean, term_sd) = len(self.components), self.term_priors(priors)
        by_run = self.scatter_matrix.size or (self.kinds != EXACT).any()
        indices, numbers = self._as_runs() if by_run else self._as_blocks()
        return Problem.of(
            "lognormal demand",
            _density,
            self.coords,
            indices=indices | dict(zip(("term_pool", "scatter_pool"), self.pools, strict=True)),
            reused=self.reused,
            prior_term_mean=term_mean,
            prior_term_sd=term_sd,
            prior_sigma=priors.sigma,
            prior_partial=priors.correlation + (k - 2 - np.tril_indices(k, -1)[1]) / 2,
            prior_freedom=k - 1 + 2 * priors.correlation,
            prior_record_share=priors.record_share,
            prior_group_scale=priors.group_scale,
            prior_scatter_change=priors.scatter_change,
            prior_scatter_sd=self.scatter_priors(priors),
            **numbers,
        )

    def _as_blocks(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Sufficient statistics as a few stand-in runs, whose cost does not grow with the real ones.

        One block holds the deviations of runs from their record's mean. Each other block holds the means of
        the records that have n runs, times √n, whose covariance is within + n × between.
        """
        joint, k = np.hstack([self.matrix, self.y]), len(self.components)
        blocks = [(joint, len(joint), 0)]
        if self.reused:
            _, record, sizes = np.unique(self.record, return_inverse=True, return_counts=True)
            means = np.stack([np.bincount(record, column) for column in joint.T], axis=1) / sizes[:, None]
            blocks = [(joint - means[record], len(joint) - len(sizes), 0)]
            blocks += [(np.sqrt(n) * means[sizes == n], (sizes == n).sum(), n) for n in np.unique(sizes)]
        # A triangular root of each block's cross-products keeps precision where the fit is very close.
        roots = [np.linalg.qr(rows, mode="r") for rows, _, _ in blocks]
        rows, pattern = np.vstack(roots), np.repeat(range(len(roots)), list(map(len, roots)))
        indices = {"run_pattern": pattern, "run_record": [], "record_schedule": [], "censored_run": []}
        return indices, {
            "design": rows[:, :-k],
            "scatter_design": rows[:, :0],
            "log_demand": rows[:, -k:],
            "plain": np.ones((len(rows), k)),
            "exact": np.full((len(rows), k), len(joint) / len(rows)),
            "pattern_seen": np.ones((len(blocks), k)),
            "pattern_basis": np.empty((len(blocks), 0)),
            "pattern_sizes": [size for _, size, _ in blocks],
            "pattern_records": [n for _, _, n in blocks],
            "schedule_patterns": np.empty((0, len(blocks))),
        }

    def _as_runs(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """For changing scatter, and for missing or censored demands."""
        seen, basis, pattern = self.patterns
        plain, (bounded, starts) = (self.kinds < BOUND).all(axis=1), arrange(self.kinds, self.record, self.x)
        record = np.unique(self.record, return_inverse=True)[1]
        schedules, schedule = np.empty((0, len(seen))), np.empty(0, dtype=int)
        if self.reused:
            tally = np.zeros((record.max() + 1, len(seen)))
            np.add.at(tally, (record, pattern), plain)
            schedules, schedule = np.unique(tally, axis=0, return_inverse=True)
        indices = {
            "run_pattern": pattern,
            "run_record": record,
            "record_schedule": schedule.ravel(),
            "censored_run": bounded,
            "censored_record": record[bounded[starts[:-1]]],
            "censored_kinds": self.kinds[bounded],
            "censored_pattern": pattern[bounded],
            "censored_starts": starts,
        }
        return indices, {
            "design": self.matrix,
            "scatter_design": self.scatter_matrix,
            "log_demand": np.nan_to_num(self.y),
            "plain": np.isfinite(self.y) & plain[:, None],
            "exact": self.kinds == EXACT,
            "pattern_seen": seen,
            "pattern_basis": basis,
            "pattern_sizes": np.bincount(pattern, plain),
            "pattern_records": np.zeros(len(seen)),
            "schedule_patterns": schedules,
        }


def _density(problem: Problem) -> Density:
    from bayesfrag.inference.models.lognormal.density import density  # loads numba

    return density(problem)
