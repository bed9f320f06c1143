"""Responses arranged for the demand model, after checking that they can support it."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesfrag.errors import InputError, count
from bayesfrag.inference.design import Design, pooling
from bayesfrag.inference.formulas import pair_places
from bayesfrag.inference.sampling.problem import Problem
from bayesfrag.priors import Priors

_MOST_STRIPES, _LEAST_PER_STRIPE = 20, 3
_MODULES = tuple(
    f"bayesfrag.inference.{name}"
    for name in ("lognormal.model", "lognormal.matrix_op", "formulas", "pooling")
)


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
    censored: np.ndarray
    record: np.ndarray

    @classmethod
    def of(
        cls,
        responses: xr.Dataset,
        rows: np.ndarray,
        design: Design,
        record: np.ndarray | None,
        mean: str,
        scatter: str,
    ) -> "Regression":
        runs = responses.isel(run=rows)
        y = np.log(runs.demand.values) - log_capacities(runs, {})
        for name, seen in zip(responses.component.values, np.isfinite(y).any(axis=0), strict=True):
            if not seen:
                raise InputError(
                    f"{responses.attrs['source']}: '{name}' has no value in any usable run. Leave it out."
                )
        offset = np.nanmean(y, axis=0)
        return cls(
            design,
            mean,
            scatter,
            tuple(map(str, responses.component.values)),
            offset,
            record is not None,
            rows,
            np.log(runs.im.values) - design.centre,
            design.covariate_columns(runs, len(rows)),
            y - offset,
            runs.censored.values.astype(bool) if "censored" in runs else np.zeros(y.shape, dtype=bool),
            np.arange(len(rows)) if record is None else record,
        )

    def subset(self, keep: np.ndarray) -> "Regression":
        return replace(
            self,
            **{
                name: getattr(self, name)[keep]
                for name in ("rows", "x", "covariates", "y", "censored", "record")
            },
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

    def check(self, source: str) -> None:
        stripes = self.design.stripes
        if self.mean == "quadratic" and len(stripes) < 3:
            raise InputError(
                f"{source} has only two intensity levels, and a quadratic needs three. Use the linear mean."
            )
        if "stripes" in (self.mean, self.scatter):
            per_stripe = (
                self.design.stripe_weights(self.x).sum(axis=0)
                if len(stripes) <= _MOST_STRIPES
                else np.zeros(1)
            )
            if per_stripe.min() < _LEAST_PER_STRIPE - 0.5:
                raise InputError(
                    f"{source}: the option 'stripes' needs at most {_MOST_STRIPES} intensity levels with "
                    f"{_LEAST_PER_STRIPE} or more runs each. Choose another."
                )
        free = [i for i, pool in enumerate(self._term_pools) if pool is None]
        for name, y, censored in zip(self.components, self.y.T, self.censored.T, strict=True):
            exact = np.isfinite(y) & ~censored
            if exact.sum() < len(free) + 3:
                raise InputError(
                    f"{source} has too few runs: {count(exact.sum(), 'usable value')} of '{name}', where the "
                    f"{self.mean} model needs at least {len(free) + 3}. Add runs."
                )
            matrix = self.matrix[exact][:, free]
            fitted, _, rank, _ = np.linalg.lstsq(matrix, y[exact])
            if rank < len(free):
                raise InputError(
                    f"{source}: the runs with a value of '{name}' cannot separate the effects of intensity "
                    "and of each covariate. Remove a covariate that follows from the others, or add runs."
                )
            if np.std(y[exact] - matrix @ fitted) < 1e-6:
                raise InputError(
                    f"{source}: '{name}' has no scatter: it is constant, or an exact function of the "
                    "intensity. Check the column."
                )
        if self.reused and len(np.unique(self.record)) < 3:
            raise InputError(
                f"{source} has too few records: at least 3 are needed to see the scatter between them."
            )

    @property
    def _term_pools(self) -> list[str | None]:
        pooled = self.design.pools("intercept") + self.design.pools("slope")
        return [None] * (len(self.terms) - len(pooled)) + pooled

    def problem(self, priors: Priors) -> Problem:
        k, extra = len(self.components), len(self.terms) - 2 - 2 * self.covariates.shape[1]
        term_prior = [
            (0, priors.intercept),
            priors.slope,
            *[priors.curvature if self.mean == "quadratic" else (0, 1)] * extra,
        ]
        term_prior += [(0, 1 if pool else priors.covariate) for pool in self._term_pools[2 + extra :]]
        later, earlier = np.tril_indices(k, -1)
        coords: dict[str, Any] = {
            "component": self.components,
            "term": self.terms,
            "pair": [
                f"{self.components[j]} ~ {self.components[i]}" for i, j in zip(later, earlier, strict=True)
            ],
        }
        indices = {"pair_places": pair_places(k)}
        numbers: dict[str, Any] = {
            "identity": np.eye(k),
            "prior_term_mean": [mean for mean, _ in term_prior],
            "prior_term_sd": [sd for _, sd in term_prior],
            "prior_sigma": priors.sigma,
            "prior_partial": priors.correlation + (k - 2 - earlier) / 2,
            "prior_correlation_freedom": k - 1 + 2 * priors.correlation,
            "prior_record_share": priors.record_share,
        }
        if self.scatter_matrix.size or self.censored.any() or np.isnan(self.y).any():
            kind = "runs"
            self._add_runs(priors, coords, indices, numbers)
        else:
            kind = "scatter matrices"
            self._add_blocks(numbers)
        return Problem.of(kind + " with records" * self.reused, _MODULES, coords, indices=indices, **numbers)

    def _add_blocks(self, numbers: dict[str, Any]) -> None:
        joint = np.hstack([self.matrix, self.y])
        blocks = [(joint, len(joint), 0)]
        if self.reused:
            _, record, sizes = np.unique(self.record, return_inverse=True, return_counts=True)
            means = np.stack([np.bincount(record, column) for column in joint.T], axis=1) / sizes[:, None]
            blocks = [(joint - means[record], len(joint) - len(sizes), 0)]
            blocks += [(np.sqrt(n) * means[sizes == n], (sizes == n).sum(), n) for n in np.unique(sizes)]
        # A triangular root of each block's cross-products keeps precision where the fit is very close.
        padding = np.zeros((joint.shape[1],) * 2)
        numbers["block_roots"] = [np.linalg.qr(np.vstack([rows, padding]), mode="r") for rows, _, _ in blocks]
        numbers["block_sizes"], numbers["block_runs"] = (
            [size for _, size, _ in blocks],
            [n for _, _, n in blocks],
        )

    def _add_runs(
        self, priors: Priors, coords: dict[str, Any], indices: dict[str, Any], numbers: dict[str, Any]
    ) -> None:
        by_intensity = [f"intensity {i + 1}" for i in range(self.intensity_basis.shape[1])]
        scatter_pools = [None] * len(by_intensity) + self.design.pools("dispersion")
        coords["pool"], pools = pooling(self._term_pools + scatter_pools)
        coords |= {
            "intensity_term": by_intensity,
            "scatter_term": by_intensity + self.design.covariate_labels,
            "censored": list(range(self.censored.sum())),
        }
        seen, basis, pattern = self.patterns
        indices |= {
            "term_pool": pools[: len(self.terms)],
            "scatter_pool": pools[len(self.terms) :],
            "run_pattern": pattern,
            "censored_place": self.censored * np.cumsum(self.censored).reshape(self.censored.shape),
        }
        numbers |= {
            "prior_group_scale": priors.group_scale,
            "prior_scatter_change": priors.scatter_change,
            "prior_scatter_sd": [1 if pool else priors.scatter_change for pool in scatter_pools],
            "design": self.matrix,
            "scatter_design": self.scatter_matrix,
            "log_demand": np.nan_to_num(self.y),
            "seen": np.isfinite(self.y),
            "pattern_seen": seen,
            "pattern_basis": basis,
            "pattern_sizes": np.bincount(pattern),
        }
        if self.reused:
            record = np.unique(self.record, return_inverse=True)[1]
            tally = np.zeros((record.max() + 1, len(seen)))
            np.add.at(tally, (record, pattern), 1)
            numbers["schedule_patterns"], schedule = np.unique(tally, axis=0, return_inverse=True)
            indices |= {"run_record": record, "record_schedule": schedule.ravel()}


def log_capacities(runs: xr.Dataset, states: dict[str, str]) -> np.ndarray:
    """ln of per-run capacities (run, component) in these states, else the first; 0 where there are none."""
    logs = np.zeros(runs.demand.shape)
    for name, columns in per_run_states(runs).items():
        capacity = runs.capacity.sel(component=name, state=states.get(name, next(iter(columns))))
        logs[:, list(runs.component.values).index(name)] = np.log(capacity.values)
    return logs


def per_run_states(responses: xr.Dataset) -> dict[str, dict[str, float | str]]:
    return dict(json.loads(responses.capacity.attrs["columns"])) if "capacity" in responses else {}
