"""What is known of each demand."""

import numpy as np

# BOUND is a value that the demand is known to exceed, and ZERO one that it stayed under.
MISSING, EXACT, BOUND, ZERO = 0, 1, 2, 3


def side(kinds: np.ndarray) -> np.ndarray:
    """1 where the truth lies above the value, −1 where it lies below, and else 0."""
    return np.asarray(1 * (kinds == BOUND) - 1 * (kinds == ZERO))
