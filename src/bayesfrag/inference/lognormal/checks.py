"""Does the lognormal model describe the runs?"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from bayesfrag.errors import caution
from bayesfrag.inference.censoring import BOUND
from bayesfrag.inference.criticism import (
    EXTREME,
    REPLICATES,
    Checks,
    by_run,
    explained,
    loo_coverage,
    prior_draws,
    prior_sensitivity,
)
from bayesfrag.inference.cross_validation import loo_weights
from bayesfrag.inference.fit import Fit
from bayesfrag.inference.lognormal.data import Regression
from bayesfrag.inference.lognormal.draws import LognormalDraws
from bayesfrag.reliability.demands import evenly

_MISFITS = {
    "curvature": "the residuals curve with intensity",
    "spread_trend": "the scatter changes with intensity",
    "skewness": "the residuals are skewed, so the demand is not lognormal",
    "largest_residual": "a run lies too far out for a lognormal (look for a collapse or a typing error)",
}


def criticise(fit: Fit, regression: Regression) -> Checks:
    posterior = fit._demands
    assert isinstance(posterior, LognormalDraws)
    sensitivity, notes = prior_sensitivity(fit)

    def from_prior() -> xr.DataArray:
        prior = LognormalDraws(regression, prior_draws(fit), fit.data)
        runs = regression.subset(evenly(len(regression.rows), 1000))
        draws = np.arange(prior.size)
        noise = np.exp(prior.standardised(runs, draws)[1]) * _replicate(prior, runs, draws)
        return by_run(fit, runs.rows, np.exp(runs.offset + runs.matrix @ prior.coefficient + noise))

    if fit.data.attrs["kind"] == "stripe summary":
        return Checks(pd.DataFrame(), xr.Dataset(), sensitivity, notes, from_prior)

    residual, pit = _loo_residuals(fit, regression, posterior)
    draws = evenly(posterior.size, int(np.clip(4e6 / regression.y.size, 20, REPLICATES)))
    observed, log_sigma = posterior.standardised(regression, draws)
    replicated = _replicate(posterior, regression, draws)
    censored, rows = regression.kinds == BOUND, {}
    for index, name in enumerate(regression.components):
        if censored[:, index].any():
            continue
        seen = np.isfinite(regression.y[:, index])
        ours, theirs = (_statistics(z[:, seen, index], regression.x[seen]) for z in (observed, replicated))
        rows[name] = row = {
            key: np.mean(theirs[key] > ours[key]) if np.ptp(theirs[key]) > 1e-9 else np.nan for key in ours
        }
        extreme = [
            key
            for key in _MISFITS
            if row[key] < EXTREME or (row[key] > 1 - EXTREME and key != "largest_residual")
        ]
        if extreme and len(draws) >= 200:
            notes.append(
                caution(f"For '{name}' in {fit.source}, {'; '.join(_MISFITS[key] for key in extreme)}.")
            )
    table = pd.DataFrame(
        explained(regression.matrix @ posterior.coefficient[draws], log_sigma) | loo_coverage(pit, censored),
        pd.Index(regression.components, name="component"),
    )
    found = {"residual": residual, "loo_pit": pit}
    return Checks(
        table.dropna(axis=1, how="all").join(pd.DataFrame.from_dict(rows, orient="index")),
        xr.Dataset(
            {name: by_run(fit, regression.rows, np.where(censored, np.nan, v)) for name, v in found.items()}
        ),
        sensitivity,
        notes,
        from_prior,
    )


def _loo_residuals(
    fit: Fit, regression: Regression, posterior: LognormalDraws
) -> tuple[np.ndarray, np.ndarray]:
    """Mean standardised residuals, and each demand's place in its prediction without its own record."""
    residual, pit = np.empty((2, *regression.y.shape))
    for units, log_likelihood in zip(fit._unit_chunks(), fit._log_likelihood_chunks, strict=True):
        inside = np.isin(regression.record, units)
        runs = regression.subset(inside)
        z = posterior.standardised(runs, fit._loo_draws)[0]
        weights = np.exp(loo_weights(log_likelihood[0])[0].T)
        residual[inside] = z.mean(axis=0)
        pit[inside] = np.einsum("nd,dnk->nk", weights[np.searchsorted(units, runs.record)], ndtr(z))
    return residual, pit


def _replicate(posterior: LognormalDraws, runs: Regression, draws: np.ndarray) -> np.ndarray:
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
