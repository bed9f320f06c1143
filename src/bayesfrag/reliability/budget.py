"""The epistemic budget: which unknowns make the band as wide as it is."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bayesfrag.capacity import SYSTEM
from bayesfrag.reliability.curves import Curves
from bayesfrag.reliability.demands import Condition
from bayesfrag.reliability.exceedance import Exceedance

SOURCES = ("demand_parameters", "model_form", "capacities", "exponents")
MULTIPLES = (2, 4)


def budget(
    fragility: Curves,
    im: np.ndarray,
    events: np.ndarray,
    over: Mapping[str, Mapping[float | str, float]],
    *,
    probability: bool,
) -> pd.DataFrame:
    """The budget of Σ events × P(system | im), averaged over the covariates in `over`."""
    exceedance = fragility.exceedance
    kept = {name: values for name, values in fragility.covariates.items() if name not in over}
    some, order, variants = exceedance.redrawn
    limit_state = exceedance.limit_state
    origins = exceedance.mixture.origins(dict.fromkeys(limit_state.components, ""))[exceedance.picks]

    def evaluate(variant: Exceedance, condition: Condition) -> np.ndarray:
        total = np.zeros((len(variant.picks), len(limit_state.states)))
        for choice in product(*(chances.items() for chances in over.values())):
            at = {**condition, **dict(zip(over, (value for value, _ in choice), strict=True))}
            total += np.prod([chance for _, chance in choice]) * variant.curves(SYSTEM, im, at) @ events
        return total

    rows = []
    for values in product(*kept.values()):
        condition = dict(zip(kept, values, strict=True))
        # Redraw the exponents, then the capacities too, and see how far the result moves each time.
        base = evaluate(exceedance, condition)
        results, models = [base[some]], origins[some]
        for variant in variants:
            results.append(evaluate(variant, condition) if variant else results[-1])
        for index, state in enumerate(limit_state.states):
            trio = np.array(results)[..., index]
            row = dict(zip(SOURCES, _shares(trio, order, models), strict=True))
            widths = {
                f"band_with_{m}x_records": _shrunk(trio, order, models, m, fragility.level, probability)
                for m in MULTIPLES
            }
            rows.append({"state": state, "mean": base[:, index].mean()} | row | widths | condition)
    return pd.DataFrame(rows)


def _shares(trio: np.ndarray, order: np.ndarray, models: np.ndarray) -> np.ndarray:
    """Jansen's total effects, scaled to sum to 1. NaN if nothing is uncertain."""
    base, new_exponents, new_both = trio

    def effect(a: np.ndarray, b: np.ndarray) -> float:
        return float(np.mean((a - b) ** 2) / 2)

    # new_both and base[order] share their capacities and exponents, and differ in the demand draw.
    demand, resistance = effect(new_both, base[order]), effect(base, new_both)
    model_means = np.bincount(models, base) / np.maximum(np.bincount(models), 1)
    form = min(float(np.var(model_means[models])), demand) if np.ptp(models) else 0.0
    split = np.array([effect(new_exponents, new_both), effect(base, new_exponents)])
    parts = np.array([demand - form, form, *(resistance * split / split.sum() if split.any() else split)])
    return parts / parts.sum() if parts.any() else np.full(len(parts), np.nan)


def _shrunk(
    trio: np.ndarray, order: np.ndarray, models: np.ndarray, multiple: int, level: float, probability: bool
) -> float:
    """The band's width with more records, relative to now, if the new ones resemble the old.

    Variance from the demand parameters falls in proportion to the number of records, on the probit or log
    scale where the posterior is nearly normal. The rest is taken to stay.
    """
    scaled = ndtri(np.clip(trio, 1e-15, 1 - 1e-15)) if probability else np.log(np.maximum(trio, 1e-300))
    kept = np.sqrt(1 - _shares(scaled, order, models)[0] * (1 - 1 / multiple))
    lower, middle, upper = np.quantile(scaled[0], [(1 - level) / 2, 0.5, (1 + level) / 2])
    back = ndtr if probability else np.exp
    now, then = (back(middle + k * (upper - middle)) - back(middle + k * (lower - middle)) for k in (1, kept))
    return float(then / now) if now > 0 else np.nan
