"""What the PyMC model and its draws share. `xp` is `pytensor.tensor` or NumPy."""

from typing import Any

import numpy as np

# The share of collapse scatter that a record may carry; the nodes below resolve no more.
MOST_RECORD_SHARE = 0.9
RECORD_NODES = np.linspace(-4.2, 4.2, 23)
RECORD_LOG_WEIGHTS = -(RECORD_NODES**2) / 2 - np.log(np.exp(-(RECORD_NODES**2) / 2).sum())


def log_between(xp: Any, erfc: Any, upper: Any, lower: Any) -> Any:
    """ln(Φ(upper) − Φ(lower)), taken from the nearer tail."""
    side = xp.where(upper + lower > 0, 1.0, -1.0) / np.sqrt(2)
    return xp.log(xp.abs(erfc(side * lower) - erfc(side * upper)) / 2 + 1e-300)
