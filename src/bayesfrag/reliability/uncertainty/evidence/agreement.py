"""Whether the inspected bridges agree with the curves."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import betainc

from bayesfrag.errors import caution
from bayesfrag.tuning import FALSE_ALARMS_OF_EVIDENCE


def agreement(
    states: Sequence[str],
    observed: np.ndarray,
    bridges: int,
    before: tuple[np.ndarray, np.ndarray],
    after: np.ndarray,
    level: float,
) -> pd.DataFrame:
    """`p_value` is twice the chance, before the evidence, of a count so far out on its side."""
    mean, variance = before
    # A binomial with that mean and variance stands for the sum of unequal chances.
    chance = np.clip(1 - variance / np.maximum(mean, 1e-300), 1e-12, 1 - 1e-12)
    trials, found = np.maximum(mean / chance, 1e-9), observed[:, None]
    at_least = np.where(
        found > 0, betainc(np.maximum(found, 1), np.maximum(trials - found + 1, 1e-9), chance), 1
    )
    at_most = np.where(found < bridges, betainc(np.maximum(trials - found, 1e-9), found + 1, 1 - chance), 1)
    p_value = np.minimum(1, 2 * np.minimum(at_least.mean(axis=1), at_most.mean(axis=1)))
    lower, upper = np.quantile(mean, [(1 - level) / 2, (1 + level) / 2], axis=1)
    columns = {"state": states, "bridges": bridges, "reached": observed, "expected": mean.mean(axis=1)}
    table = pd.DataFrame(
        columns | {"lower": lower, "upper": upper, "expected_after": after, "p_value": p_value}
    )
    return table.assign(contradicts=table.p_value < FALSE_ALARMS_OF_EVIDENCE / len(states))


def contradiction(table: pd.DataFrame, has_model_error: bool) -> list[str]:
    if (odd := table[table.contradicts]).empty:
        return []
    found = "; ".join(
        f"{row.reached} reached {row.state}, where {row.expected:.3g} were expected"
        for row in odd.itertuples()
    )
    advice = "raise `model_error`" if has_model_error else "allow for `model_error`"
    return [
        caution(
            f"The evidence contradicts the model. Of {table.bridges[0]} bridges, {found}. The updated curves "
            "are then a poor compromise. Check that undamaged bridges are in the table and that the states "
            f"mean the same; then mend the model, or {advice}."
        )
    ]
