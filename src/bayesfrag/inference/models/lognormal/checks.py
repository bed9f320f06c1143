"""Does the lognormal model describe the runs?"""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from bayesfrag.errors import caution
from bayesfrag.inference.models.lognormal.data import Regression
from bayesfrag.inference.models.lognormal.normal import NormalDraws
from bayesfrag.inference.prepare.values import BOUND
from bayesfrag.inference.scoring.criticism import REPLICATES, CheckInputs, Criticism, explained, loo_coverage
from bayesfrag.inference.scoring.leave_out import loo_weights
from bayesfrag.numerics import evenly
from bayesfrag.streams import fixed_stream
from bayesfrag.tuning import EXTREME_P_VALUE

_MISFITS = {
    "curvature": "the residuals curve with intensity",
    "spread_trend": "the scatter changes with intensity",
    "skewness": "the residuals are skewed, so the demand is not lognormal",
    "largest_residual": "a run lies too far out for a lognormal (look for a collapse or a typing error)",
}


def criticise(
    regression: Regression, posterior: NormalDraws, inputs: CheckInputs, prior: Callable[[], NormalDraws]
) -> Criticism:
    def from_prior() -> xr.DataArray:
        drawn, runs = prior(), regression.subset(evenly(len(regression.rows), 1000))
        mean, log_sigma = drawn.margins(runs, draws := np.arange(drawn.size))
        log_demand = runs.offset + mean + np.exp(log_sigma) * _replicate(drawn, runs, draws)
        return inputs.by_run(runs.rows, np.exp(log_demand.clip(-300, 300)))

    if inputs.data.attrs["kind"] == "stripe summary":
        return Criticism(pd.DataFrame(), xr.Dataset(), [], from_prior)

    (residual, pit), notes = _loo_residuals(regression, posterior, inputs), []
    draws = evenly(posterior.size, int(np.clip(4e6 / regression.y.size, 20, REPLICATES)))
    observed, _ = posterior.standardised(regression, draws)
    replicated = _replicate(posterior, regression, draws)
    censored, rows = regression.kinds >= BOUND, {}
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
            if row[key] < EXTREME_P_VALUE or (row[key] > 1 - EXTREME_P_VALUE and key != "largest_residual")
        ]
        if extreme and len(draws) >= 200:
            notes.append(
                caution(f"For '{name}' in {inputs.source}, {'; '.join(_MISFITS[key] for key in extreme)}.")
            )
    table = pd.DataFrame(
        explained(*posterior.margins(regression, draws)) | loo_coverage(pit, censored),
        pd.Index(regression.components, name="component"),
    )
    found = {"residual": residual, "loo_pit": pit}
    return Criticism(
        table.dropna(axis=1, how="all").join(pd.DataFrame.from_dict(rows, orient="index")),
        xr.Dataset(
            {name: inputs.by_run(regression.rows, np.where(censored, np.nan, v)) for name, v in found.items()}
        ),
        notes,
        from_prior,
    )


def _loo_residuals(
    regression: Regression, posterior: NormalDraws, inputs: CheckInputs
) -> tuple[np.ndarray, np.ndarray]:
    """Mean standardised residuals, and each demand's place in its prediction without its own record."""
    residual, pit = np.empty((2, *regression.y.shape))
    for units, log_likelihood in inputs.chunks():
        inside = np.isin(regression.record, units)
        if not inside.any():
            continue
        runs = regression.subset(inside)
        z = posterior.standardised(runs, inputs.draws)[0]
        weights = np.exp(loo_weights(log_likelihood[0])[0].T)
        residual[inside] = z.mean(axis=0)
        pit[inside] = np.einsum("nd,dnk->nk", weights[np.searchsorted(units, runs.record)], ndtr(z))
    return residual, pit


def _replicate(posterior: NormalDraws, runs: Regression, draws: np.ndarray) -> np.ndarray:
    """Standardised residuals as the model would make them (draw, run, component)."""
    rng = fixed_stream()
    pattern, within, between = posterior.dependence(runs, draws)
    z = np.einsum(
        "dnij,dnj->dni", np.linalg.cholesky(within)[:, pattern], rng.normal(size=(len(draws), *runs.y.shape))
    )
    if between is not None:
        effects = rng.normal(size=(len(draws), runs.record.max() + 1, runs.y.shape[1]))
        z += np.einsum("dnij,dnj->dni", between[:, pattern], effects[:, runs.record])
    return np.asarray(z)


def _statistics(z: np.ndarray, x: np.ndarray) -> dict[str, np.ndarray]:
    x = x - x.mean()
    curved_part = x**2 - np.polyval(np.polyfit(x, x**2, 1), x)
    centred = z - z.mean(axis=1, keepdims=True)
    return {
        "curvature": z @ curved_part / len(x),
        "spread_trend": z**2 @ x / len(x),
        "skewness": (centred**3).mean(axis=1) / centred.std(axis=1) ** 3,
        "largest_residual": np.abs(z).max(axis=1),
    }
