"""Leave-one-out cross-validation by PSIS, with real refits where PSIS cannot be trusted."""

import warnings
from collections.abc import Callable, Iterator
from copy import copy
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from bayesfrag.errors import caution, count, note

MOST_REFITS = 8


def psis_loo(log_likelihood: np.ndarray) -> Any:
    """ArviZ's pointwise PSIS-LOO of an array (chain, draw, unit). The caller reports high Pareto k."""
    from arviz_stats import loo

    # An outcome that is certain in every draw leaves ties, to which no Pareto tail can be fitted.
    untied = log_likelihood + np.linspace(0, 1e-9, log_likelihood[..., 0].size).reshape(
        *log_likelihood.shape[:2], 1
    )
    tree = xr.DataTree.from_dict(
        {"log_likelihood": xr.Dataset({"data": (("chain", "draw", "unit"), untied)})}
    )
    with warnings.catch_warnings(action="ignore"):
        # NUTS draws of these models are close to independent.
        result = loo(tree, pointwise=True, reff=1.0)
    # Weights that all lie within a factor of e are safe, whatever the shape of their tail.
    result.pareto_k = result.pareto_k.where(
        np.ptp(log_likelihood, axis=(0, 1)) > 1, result.pareto_k.clip(max=0.5)
    )
    return result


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
    chunks: Iterator[np.ndarray], refit: Callable[[np.ndarray], np.ndarray], subject: str, unit: str
) -> tuple[Any, list[str]]:
    """LOO from chunks of units (chain, draw, unit).

    `refit(units)` fits without those units, and returns their log likelihood (draw, unit).
    """
    parts = [psis_loo(chunk) for chunk in chunks]
    elpd, pareto_k = (
        np.concatenate([part[name].values for part in parts]) for name in ("elpd_i", "pareto_k")
    )
    good_k, within_sample = parts[0].good_k, sum(part.p + part.elpd for part in parts)
    notes = []
    if len(high := np.flatnonzero((pareto_k > good_k) | ~np.isfinite(elpd))):
        folds = [high[start::MOST_REFITS] for start in range(min(MOST_REFITS, len(high)))]
        for fold in folds:
            held_out = refit(fold)
            elpd[fold] = logsumexp(held_out, axis=0) - np.log(len(held_out))
        text = (
            f"In {subject}, Pareto k is above {good_k:.2g} for {count(len(high), unit)} (largest "
            f"{np.nanmax(pareto_k):.2f}): the fit leans on them. Their LOO scores come from "
            f"{count(len(folds), 'refit')} without them."
        )
        notes.append(caution(text) if np.nanmax(pareto_k) > 1 else note(text))
    return elpd_data(elpd, pareto_k, float(within_sample - elpd.sum()), parts[0].n_samples, good_k), notes


def comparison_table(results: dict[str, Any]) -> Any:
    """`arviz.compare`, with stacking weights, unrounded."""
    from arviz_stats import compare

    # Stacking exponentiates each unit's score, which overflows for a record with many runs. Taking the
    # same number from a unit's score in every model changes neither the weights nor the differences.
    best = np.max([result.elpd_i.values for result in results.values()], axis=0)
    shifted = {name: copy(result) for name, result in results.items()}
    for result in shifted.values():
        result.elpd_i = result.elpd_i - best
    table = compare(shifted, round_to="none").rename_axis("model")
    weight = table["weight"].clip(lower=0)
    return table.assign(weight=weight / weight.sum())


def verdict(table: Any) -> str:
    """What a comparison shows, in words."""
    best, *others = table.index
    if not others:
        return f"Only '{best}' was fitted."
    # Below 4, the standard error of a difference is itself unreliable (Sivula, Magnusson and Vehtari).
    close = [name for name in others if abs(table.elpd_diff[name]) < max(2 * table.dse[name], 4)]
    nearest = (close or others)[0]
    evidence = f"ELPD difference {abs(table.elpd_diff[nearest]):.1f} ± {table.dse[nearest]:.1f}"
    if close:
        return (
            f"The data cannot tell the models '{best}' and {', '.join(map(repr, close))} apart ({evidence})."
        )
    return f"The data favour '{best}' over '{nearest}' ({evidence})."
