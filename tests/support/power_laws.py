"""A lognormal bridge under power-law hazards, whose rates have a closed form."""

import numpy as np
import pandas as pd

import bayesfrag as bf

IM, SIGMA = np.geomspace(0.005, 8, 25), 0.45
MEDIANS, COSTS = {"slight": 0.3, "severe": 0.9}, {"slight": 10.0, "severe": 250.0}
LAWS, WEIGHTS = [(2e-4, 2.0), (5e-5, 2.6), (6e-4, 1.8), (1e-4, 3.0)], [0.5, 0.2, 0.27, 0.03]
BRIDGE = bf.Published(im="PGA", im_range=(0.05, 3), coefficients={"pier": [0, 1]}, sigma={"pier": SIGMA})


def curves(factor=1, **options):
    return BRIDGE.fragility({"pier": {state: factor * c for state, c in MEDIANS.items()}}, **options)


def law(level, slope, im=IM, name="PGA (g)"):
    return pd.DataFrame({name: im, "annual rate": level * im**-slope})


def rates(level, slope, factor=1):
    return level * (factor * np.array([*MEDIANS.values()])) ** -slope * np.exp((slope * SIGMA) ** 2 / 2)
