"""The demand model's posterior, evaluated at any intensity, covariates and damage state."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayesfrag.errors import InputError
from bayesfrag.inference.models.damage.draws import ThresholdDraws
from bayesfrag.inference.models.lognormal.data import Regression
from bayesfrag.inference.models.lognormal.normal import NormalDraws
from bayesfrag.inference.models.normal.formulas import NUGGET, correlation_factor, pair_places
from bayesfrag.inference.prepare.capacities import log_capacities, per_run_states
from bayesfrag.inference.sampling.arrays import flat
from bayesfrag.reliability.demands.base import rising_parabola
from bayesfrag.reliability.demands.scope import Condition
from bayesfrag.tuning import LEAST_SLOPE


class LognormalDraws(NormalDraws):
    def __init__(
        self,
        regression: Regression,
        posterior: xr.Dataset,
        responses: xr.Dataset,
        collapse: ThresholdDraws | None = None,
    ) -> None:
        self.regression, self.design, self.collapse_draws = regression, regression.design, collapse
        self._responses, self._per_run = responses, per_run_states(responses)
        k = len(regression.components)
        pairs = k * (k - 1) // 2
        self.coefficient, self.sigma = flat(posterior, "coefficient"), flat(posterior, "sigma")
        self.sigma_change = flat(posterior, "sigma_change", (0, k))
        self._correlation_change = flat(
            posterior, "correlation_change", (regression.intensity_basis.shape[1], pairs)
        )
        self._run_partial, self._record_partial = (
            flat(posterior, name, (0,)) for name in ("run_partial", "record_partial")
        )
        self.share = flat(posterior, "record_share", (0,))
        self.size = len(self.sigma)
        self._state_maps: dict[tuple, tuple[np.ndarray, np.ndarray]] = {}
        self.correlation = self._correlation(
            np.arange(len(self.sigma)), np.zeros((1, 1, regression.intensity_basis.shape[1]))
        )

    def factors(self, draws: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Standardised covariance within a record, and the factor of that between records (n, m, k, k)."""
        k = len(self.regression.components)
        change = basis @ self._correlation_change[draws]

        def factor(partial: np.ndarray) -> np.ndarray:
            return np.asarray(correlation_factor(np, partial[draws, None], change, pair_places(k), np.eye(k)))

        within, between = factor(self._run_partial), None
        if self.regression.reused:
            share = self.share[draws, None, :, None]
            within, between = within * np.sqrt(1 - share), factor(self._record_partial) * np.sqrt(share)
        return within @ within.mT + np.eye(k) * NUGGET / self.sigma[draws, None, None] ** 2, between

    def _correlation(self, draws: np.ndarray, basis: np.ndarray) -> np.ndarray:
        within, between = self.factors(draws, basis)
        return within if between is None else within + between @ between.mT

    def margins(self, runs: Regression, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_sigma = np.log(self.sigma[draws, None])
        if runs.scatter_matrix.size:
            log_sigma = log_sigma + runs.scatter_matrix @ self.sigma_change[draws]
        return runs.matrix @ self.coefficient[draws], log_sigma

    def dependence(
        self, runs: Regression, draws: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        _, basis, pattern = runs.patterns
        return pattern, *self.factors(draws, basis[None])

    def moments(
        self, draws: np.ndarray, log_im: np.ndarray, condition: Condition, members: Mapping[str, str]
    ) -> tuple[np.ndarray, np.ndarray]:
        x, covariates = log_im[None] - self.design.centre, self.design.covariate_columns(condition)
        index = [self.regression.components.index(name) for name in members]
        steady = self.regression.scatter == "constant"
        basis = self.design.scatter_basis(self.regression.scatter, x[:, :1] if steady else x)
        terms = np.concatenate(
            [basis, np.broadcast_to(covariates, (*basis.shape[:2], covariates.shape[1]))], axis=-1
        )
        sigma = self.sigma[draws, None] * np.exp(terms @ self.sigma_change[draws])
        cov = (
            (self.correlation[draws] if steady else self._correlation(draws, basis))
            * sigma[..., None]
            * sigma[..., None, :]
        )

        coefficient = self.coefficient[draws]
        if states := {name: state for name, state in members.items() if name in self._per_run}:
            move, stretch = self._state_map(states)
            coefficient, cov = move + coefficient @ stretch.T, stretch @ cov @ stretch.T
        mean = (
            self._median(coefficient[..., index], x[..., None], covariates[0]) + self.regression.offset[index]
        )
        return mean, cov[..., index, :][..., index]

    def _median(self, coefficient: np.ndarray, x: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        own = coefficient.shape[1] - 2 * len(covariates)
        by_intercept, by_slope = np.split(coefficient[:, own:], 2, axis=1)
        a, b = (
            (coefficient[:, 0] + covariates @ by_intercept)[:, None],
            (coefficient[:, 1] + covariates @ by_slope)[:, None],
        )
        design = self.design
        if self.regression.mean != "stripes":
            return rising_parabola(
                a, b, coefficient[:, 2:own].sum(axis=1, keepdims=True), x, design.low, design.high
            )
        at_stripes = np.maximum.accumulate(
            a + b * design.stripes[:, None] + design.bends() @ coefficient[:, 2:own], axis=1
        )
        beyond = x - np.clip(x, design.low, design.stripes[-1])
        return np.asarray(design.stripe_weights(x[..., 0]) @ at_stripes + np.maximum(b, LEAST_SLOPE) * beyond)

    def _state_map(self, states: dict[str, str]) -> tuple[np.ndarray, np.ndarray]:
        """The affine map from the fitted posterior, of the first states' ratios, to that of these states'.

        Regressions on one design have posteriors that differ by their least-squares fits and residual
        covariances. Mapping one set of draws, instead of fitting each state afresh, keeps states in order.
        """
        key = tuple(states.items())
        if key not in self._state_maps:
            regression = self.regression.subset(np.isfinite(self.regression.y).all(axis=1))
            if len(regression.y) < len(regression.terms) + len(regression.components) + 2:
                raise InputError("Per-run capacities need more runs that have a demand for every component.")
            runs = self._responses.isel(run=regression.rows)
            # With the other components first in the factors, their draws pass through unchanged.
            order = np.argsort([name in self._per_run for name in regression.components], kind="stable")
            fits, roots = [], []
            for y in (regression.y, regression.y + log_capacities(runs, {}) - log_capacities(runs, states)):
                fits.append(np.linalg.lstsq(regression.matrix, y)[0])
                residual = (y - regression.matrix @ fits[-1])[:, order]
                roots.append(np.linalg.cholesky(residual.T @ residual + NUGGET * np.eye(len(order))))
            back = np.argsort(order)
            stretch = (roots[1] @ np.linalg.inv(roots[0]))[np.ix_(back, back)]
            centre = self.coefficient.mean(axis=0)
            self._state_maps[key] = centre + fits[1] - fits[0] - centre @ stretch.T, stretch
        return self._state_maps[key]

    def kinks(self) -> np.ndarray:
        by_stripe = "stripes" in (self.regression.mean, self.regression.scatter)
        return self.design.centre + self.design.stripes if by_stripe else np.empty(0)
