"""Leave-one-out cross-validation by PSIS, with real refits where PSIS cannot be trusted."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from bayesfrag.errors import caution, count, note
from bayesfrag.progress import if_slow

MOST_REFITS = 8


def loo_weights(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ArviZ's Pareto-smoothed log weights (draw, unit) for leaving out each unit, and Pareto k.

    Weights that are nearly equal, as almost all are in a large table, have no tail to smooth: k is NaN.
    """
    from arviz_stats.base import array_stats

    weights, pareto_k = -log_likelihood, np.full(log_likelihood.shape[1], np.nan)
    spread = np.ptp(log_likelihood, axis=0)
    if (uneven := spread > 0.25).any():
        # An outcome that is certain in many draws leaves ties, to which no tail can be fitted.
        untied = log_likelihood[:, uneven].T + np.linspace(0, 1e-9, len(log_likelihood))
        with warnings.catch_warnings(action="ignore"):
            smoothed, pareto_k[uneven] = array_stats.psislw(untied)
        weights[:, uneven] = smoothed.T
    # Weights that all lie within a factor of e are safe, whatever the shape of their tail.
    return weights - logsumexp(weights, axis=0), np.where(spread > 1, pareto_k, np.minimum(pareto_k, 0.5))


def elpd_data(
    elpd: np.ndarray, pareto_k: np.ndarray, effective_parameters: float, draws: int, good_k: float
) -> Any:
    from arviz_stats import ELPDDataLOO

    return ELPDDataLOO(
        elpd=float(elpd.sum()),
        se=float(np.sqrt(len(elpd) * elpd.var())),
        p=effective_parameters,
        n_samples=draws,
        n_data_points=len(elpd),
        scale="log",
        warning=bool((pareto_k > good_k).any()),
        good_k=good_k,
        elpd_i=xr.DataArray(elpd, dims="unit"),
        pareto_k=xr.DataArray(pareto_k, dims="unit"),
    )


def cross_validate(
    chunks: Iterator[np.ndarray],
    refit: Callable[[np.ndarray, int], np.ndarray] | None,
    subject: str,
    unit: str,
    *,
    fixed: np.ndarray | float = 0.0,
    progressbar: bool = False,
) -> tuple[Any, list[str]]:
    """LOO from chunks of units (factor, draw, unit). Factors share no parameters, so each is weighted alone.

    refit: fits without the given units, and returns their log likelihood in the same shape. It is also
        told how many refits there are. None if the model cannot be fitted again.
    fixed: the part of each unit's score that no draw changes.
    """
    parts = []
    for chunk in chunks:
        by_factor = []
        for values in chunk:
            weights, tails = loo_weights(values)
            by_factor.append(
                [logsumexp(weights + values, axis=0), tails, logsumexp(values, axis=0, b=1 / len(values))]
            )
        parts.append(by_factor)
    elpd, tails, within_sample = np.concatenate(parts, axis=-1).swapaxes(0, 1)
    good_k, pareto_k = min(1 - 1 / np.log10(len(values)), 0.7), np.fmax.reduce(tails)
    unsound, notes = (tails > good_k) | ~np.isfinite(elpd), []
    high = np.flatnonzero(unsound.any(axis=0))
    found = f"In {subject}, Pareto k is above {good_k:.2g} for {count(len(high), unit)}"
    if len(high) and refit is None:
        told = "Your own draws cannot be sampled again without them, so a comparison flatters this model."
        notes.append(caution(f"{found}. {told}"))
    elif len(high) and refit:
        folds = [high[start::MOST_REFITS] for start in range(min(MOST_REFITS, len(high)))]
        with if_slow(f"Cross-validating {subject}", len(folds), "refits", show=progressbar) as advance:
            for fold in folds:
                held_out = refit(fold, len(folds))
                scores = logsumexp(held_out, axis=1) - np.log(held_out.shape[1])
                elpd[:, fold] = np.where(unsound[:, fold], scores, elpd[:, fold])
                advance(1)
        text = (
            f"{found} (largest {np.nanmax(pareto_k):.2f}): the fit leans on them. Their LOO scores come from "
            f"{count(len(folds), 'refit')} without them."
        )
        notes.append(note(text))  # the refits have mended it
    effective = float((within_sample - elpd).sum())
    return elpd_data(elpd.sum(axis=0) + fixed, pareto_k, effective, len(values), good_k), notes
