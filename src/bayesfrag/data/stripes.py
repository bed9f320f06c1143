"""Which intensities count as one stripe."""

import numpy as np

_SAME_LEVEL = 0.01


def stripe_starts(log_im: np.ndarray) -> np.ndarray:
    """The lowest value of each stripe, rising. A stripe holds the intensities up to 1% above that."""
    levels = np.unique(log_im)
    starts = [levels[0]]
    for level in levels:
        if level - starts[-1] > _SAME_LEVEL:
            starts.append(level)
    return np.array(starts)
