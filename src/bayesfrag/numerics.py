"""Small numerical steps that several layers take."""

import numpy as np


def evenly(size: int, wanted: int) -> np.ndarray:
    """Up to `wanted` indices spread over `size`."""
    wanted = min(size, wanted)
    return np.arange(wanted) * size // max(wanted, 1)
