"""From the scores of several models to their weights, and what those show."""

from copy import copy
from io import StringIO
from typing import Any

import numpy as np
import pandas as pd

from bayesfrag.numerics import bootstrap_weights
from bayesfrag.streams import fixed_stream

_RESAMPLINGS, _MOST_NUMBERS, _ITERATIONS = 400, 100_000, 500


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


def stacking_weights(scores: np.ndarray, units: np.ndarray) -> np.ndarray:
    """The weights that give the best mixture of densities, from their logarithms (row, model).

    A few units leave the best weights to chance, so they are averaged over a Bayesian bootstrap of the units.
    """
    density = np.exp(scores - scores.max(axis=1, keepdims=True))
    resamplings, row_weights = min(_RESAMPLINGS, _MOST_NUMBERS // len(units)), np.ones((1, len(units)))
    if resamplings >= 20:
        row_weights = bootstrap_weights(fixed_stream(), resamplings, np.ones(units.max() + 1))[:, units]
    row_weights /= row_weights.sum(axis=1, keepdims=True)
    weights = np.full((len(row_weights), scores.shape[1]), 1 / scores.shape[1])
    for _ in range(_ITERATIONS):  # of expectation and maximisation
        mixture_density = weights @ density.T
        weights *= (row_weights / mixture_density) @ density
    return np.asarray(weights.mean(axis=0))


def table_from_csv(text: str) -> pd.DataFrame:
    """A stored `comparison_table`, whose first column holds the names."""
    table = pd.read_csv(StringIO(text), dtype={0: str}, index_col=0)
    return table.astype({"diag_diff": object, "diag_elpd": object}).fillna({"diag_diff": "", "diag_elpd": ""})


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
