"""Numbers as a page shows them."""

from typing import Any

import numpy as np
import pandas as pd


def number(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if np.isnan(value):
        return "–"
    if np.isinf(value):
        return "∞"
    return f"{float(f'{value:.3g}'):,.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.3g}"


def percent(share: float) -> str:
    return "–" if np.isnan(share) else f"{100 * share:.2g}%" if 0 < share < 0.095 else f"{share:.0%}"


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype(object).map(number)
