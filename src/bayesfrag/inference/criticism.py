"""Model criticism: does the model describe the data, and how much do the priors matter?"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from bayesfrag.errors import caution, listing, note
from bayesfrag.inference.arrays import in_use, sum_by
from bayesfrag.inference.cross_validation import loo_weights
from bayesfrag.inference.demand_draws import DemandDraws
from bayesfrag.inference.demand_problem import Regression
from bayesfrag.inference.thresholds import ThresholdDraws
from bayesfrag.reliability.demands import evenly

if TYPE_CHECKING:
    from bayesfrag.inference.damage_model import DamageAnalysis
    from bayesfrag.inference.demand_model import DemandAnalysis
    from bayesfrag.inference.fit import Fit

_REPLICATES, _PRIOR_REPLICATES = 1000, 200
_EXTREME = 0.005  # in either tail; several statistics are looked at, so the bar is high
_SENSITIVE = 0.05  # the threshold of Kallioinen et al. (2024)
_MISFITS = {
    "curvature": "the residuals curve with intensity (try mean = 'quadratic')",
    "spread_trend": "the scatter changes with intensity (try dispersion = 'smooth')",
    "skewness": "the residuals are skewed, so the demand is not lognormal",
    "largest_residual": "a run lies too far out for a lognormal (look for a collapse or a typing error)",
}


@dataclass(frozen=True, eq=False)
class Checks:
    """
    table: by component, Bayesian R², the share of runs inside the central 90% LOO interval, and for each
        statistic the posterior predictive probability of a larger value than the data's (near 0 or 1 is
        a misfit). For counts and surveys, that probability for χ², by state.
    runs: for each run, the standardised `residual` and `loo_pit`; or `observed` and `expected` shares.
    prior_sensitivity: by parameter, how far power-scaling the prior and the likelihood moves it.
    """

    table: pd.DataFrame
    runs: xr.Dataset
    prior_sensitivity: pd.DataFrame
    notes: list[str]
    _from_prior: Callable[[], xr.DataArray]

    @cached_property
    def prior_predictive(self) -> xr.DataArray:
        """Demands, or exceedance probabilities, simulated from the priors at the data's intensities."""
        return self._from_prior()


def criticise_demand(fit: "Fit", analysis: "DemandAnalysis") -> Checks:
    regression, posterior = analysis.regression, fit._demands
    assert isinstance(posterior, DemandDraws)
    sensitivity, notes = _prior_sensitivity(fit)

    def from_prior() -> xr.DataArray:
        prior = DemandDraws(regression, _prior_draws(fit), fit.data)
        runs = regression.subset(evenly(len(regression.rows), 1000))
        draws = np.arange(len(prior.models))
        noise = np.exp(prior.standardised(runs, draws)[1]) * _replicate(prior, runs, draws)
        coords = {
            "run": fit.data.run.values[runs.rows],
            "component": list(runs.components),
            "im": ("run", fit.data.im.values[runs.rows]),
        }
        return xr.DataArray(
            np.exp(runs.offset + runs.matrix @ prior.coefficient + noise),
            coords,
            ("draw", "run", "component"),
        )

    if fit.data.attrs["kind"] == "stripe summary":
        return Checks(pd.DataFrame(), xr.Dataset(), sensitivity, notes, from_prior)

    residual, pit = _loo_residuals(fit, regression, posterior)
    draws = evenly(len(posterior.models), int(np.clip(4e6 / regression.y.size, 20, _REPLICATES)))
    observed, log_sigma = posterior.standardised(regression, draws)
    replicated = _replicate(posterior, regression, draws)
    fitted, variance = regression.matrix @ posterior.coefficient[draws], np.exp(2 * log_sigma).mean(axis=1)
    r2 = fitted.var(axis=1) / (fitted.var(axis=1) + variance)
    rows = {}
    for index, name in enumerate(regression.components):
        seen = np.isfinite(regression.y[:, index])
        row = {
            "r2": r2[:, index].mean(),
            "r2_lower": np.quantile(r2[:, index], 0.05),
            "r2_upper": np.quantile(r2[:, index], 0.95),
        }
        # The exact values of a censored demand are its lower part only, and would look like a misfit.
        if not regression.censored[:, index].any():
            row["loo_coverage_90"] = np.mean(np.abs(pit[seen, index] - 0.5) < 0.45)
            ours, theirs = (
                _statistics(z[:, seen, index], regression.x[seen]) for z in (observed, replicated)
            )
            row |= {
                key: np.mean(theirs[key] > ours[key]) if np.ptp(theirs[key]) > 1e-9 else np.nan
                for key in ours
            }
            extreme = [
                key
                for key in _MISFITS
                if row[key] < _EXTREME or (row[key] > 1 - _EXTREME and key != "largest_residual")
            ]
            if extreme and len(draws) >= 200:
                notes.append(
                    caution(f"For '{name}' in {fit.source}, {'; '.join(_MISFITS[key] for key in extreme)}.")
                )
        rows[name] = row
    coords = {
        "run": fit.data.run.values[regression.rows],
        "component": list(regression.components),
        "im": ("run", fit.data.im.values[regression.rows]),
    }
    by_run = {
        name: (("run", "component"), np.where(regression.censored, np.nan, v))
        for name, v in (("residual", residual), ("loo_pit", pit))
    }
    return Checks(
        pd.DataFrame.from_dict(rows, orient="index").rename_axis("component"),
        xr.Dataset(by_run, coords),
        sensitivity,
        notes,
        from_prior,
    )


def _loo_residuals(
    fit: "Fit", regression: Regression, posterior: DemandDraws
) -> tuple[np.ndarray, np.ndarray]:
    """Mean standardised residuals, and each demand's place in its prediction without its own record."""
    residual, pit = np.empty((2, *regression.y.shape))
    for units, log_likelihood in zip(fit._unit_chunks(), fit._log_likelihood_chunks, strict=True):
        inside = np.isin(regression.record, units)
        runs = regression.subset(inside)
        z = posterior.standardised(runs, fit._loo_draws)[0]
        weights = np.exp(loo_weights(log_likelihood.reshape(-1, len(units)))[0].T)
        residual[inside] = z.mean(axis=0)
        pit[inside] = np.einsum("nd,dnk->nk", weights[np.searchsorted(units, runs.record)], ndtr(z))
    return residual, pit


def _replicate(posterior: DemandDraws, runs: Regression, draws: np.ndarray) -> np.ndarray:
    """Standardised residuals as the model would make them (draw, run, component)."""
    rng = np.random.default_rng(0)
    _, basis, pattern = runs.patterns
    within, between = posterior.factors(draws, basis[None])
    z = np.einsum(
        "dnij,dnj->dni", np.linalg.cholesky(within)[:, pattern], rng.normal(size=(len(draws), *runs.y.shape))
    )
    if between is not None:
        effects = rng.normal(size=(len(draws), runs.record.max() + 1, runs.y.shape[1]))
        z += np.einsum("dnij,dnj->dni", between[:, pattern], effects[:, runs.record])
    return np.asarray(z)


def _statistics(z: np.ndarray, x: np.ndarray) -> dict[str, np.ndarray]:
    x = x - x.mean()
    bend = x**2 - np.polyval(np.polyfit(x, x**2, 1), x)
    centred = z - z.mean(axis=1, keepdims=True)
    return {
        "curvature": z @ bend / len(x),
        "spread_trend": z**2 @ x / len(x),
        "skewness": (centred**3).mean(axis=1) / centred.std(axis=1) ** 3,
        "largest_residual": np.abs(z).max(axis=1),
    }


def criticise_damage(fit: "Fit", analysis: "DamageAnalysis") -> Checks:
    outcomes, posterior = analysis.outcomes, fit._demands
    assert isinstance(posterior, ThresholdDraws)
    sensitivity, notes = _prior_sensitivity(fit)
    coords = {"run": fit.data.run.values, "state": list(outcomes.states), "im": ("run", fit.data.im.values)}

    def exceedance(source: ThresholdDraws, wanted: int) -> np.ndarray:
        return ndtr(source.probits(evenly(len(source.models), wanted), outcomes.x[None], outcomes.covariates))

    def from_prior() -> xr.DataArray:
        return xr.DataArray(
            exceedance(ThresholdDraws(outcomes, _prior_draws(fit)), _PRIOR_REPLICATES),
            coords,
            ("draw", "run", "state"),
        )

    chance = exceedance(posterior, int(np.clip(4e6 / outcomes.counts.size, 20, _REPLICATES)))
    total = outcomes.counts.sum(axis=1, keepdims=True)
    reached = np.cumsum(outcomes.counts[:, ::-1], axis=1)[:, -2::-1]
    # Single structures are pooled in ten ranges of intensity, where χ² can tell something.
    group = (
        np.argsort(np.argsort(outcomes.x))
        * min(len(total), 10 if total.max() == 1 else len(total))
        // len(total)
    )

    def chi_squared(counts: np.ndarray) -> np.ndarray:
        return np.asarray(
            (
                sum_by(counts - total * chance, group) ** 2
                / (sum_by(total * chance * (1 - chance), group) + 0.05)
            ).sum(axis=1)
        )

    larger = (chi_squared(np.random.default_rng(0).binomial(total, chance)) >= chi_squared(reached)).mean(
        axis=0
    )
    if misfit := [state for state, p in zip(outcomes.states, larger, strict=True) if p < _EXTREME]:
        notes.append(
            caution(
                f"The data for {listing(misfit)} stray further from a lognormal curve than chance allows, so "
                "the bands are too narrow."
            )
        )
    runs = xr.Dataset(
        {
            "observed": (("run", "state"), reached / total),
            "expected": (("run", "state"), chance.mean(axis=0)),
        },
        coords,
    )
    return Checks(
        pd.DataFrame({"chi_squared": larger}, pd.Index(outcomes.states, name="state")),
        runs,
        sensitivity,
        notes,
        from_prior,
    )


def _prior_draws(fit: "Fit") -> xr.Dataset:
    model = fit.model  # loads PyMC safely
    import pymc as pm

    used = in_use(fit._samples["main"].posterior)
    like = used[[rv.name for rv in model.free_RVs if rv.name in used and rv.name != "excess"]]
    values = pm.draw(
        [model[name] for name in like.data_vars], _PRIOR_REPLICATES, random_seed=0, mode="FAST_COMPILE"
    )
    return xr.Dataset(
        {name: (like[name].dims, value[None]) for name, value in zip(like.data_vars, values, strict=True)}
    )


def _prior_sensitivity(fit: "Fit") -> tuple[pd.DataFrame, list[str]]:
    from arviz_stats import psense

    def group(name: str) -> xr.Dataset:
        total: Any = sum(drawn.stats[name] for drawn in fit._samples.values())
        total = total + np.linspace(0, 1e-9, total.size).reshape(total.shape)  # ArviZ fits no tail to ties
        return total.expand_dims("term", axis=-1).to_dataset(name="total")

    parameters = fit.posterior[[name for name in fit._interpreted if name != "correlation"]]
    tree = xr.DataTree.from_dict(
        {
            "posterior": parameters,
            "log_prior": group("log_prior"),
            "log_likelihood": group("total_log_likelihood"),
        }
    )
    columns = {}
    for name in ("prior", "likelihood"):
        with warnings.catch_warnings(action="ignore", category=FutureWarning):  # ArviZ's own use of xarray
            found = psense(tree, group=name)
        columns[name] = {
            f"{key}[{label}]" if found[key].ndim else str(key): value
            for key in parameters.data_vars
            for label, value in (
                found[key].to_series().items() if found[key].ndim else [("", float(found[key]))]
            )
        }
    table = pd.DataFrame(columns).rename_axis("parameter")
    led = table.index[(table.prior > _SENSITIVE) & (table.prior > table.likelihood)]
    return table, [
        note(f"In {fit.source}, the priors matter for {listing(led)}: the data say little about them.")
    ] if len(led) else []
