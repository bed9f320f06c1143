"""A synthetic bank, runs under it, and their true curves."""

import numpy as np
import pandas as pd
from synthetic import NAMES, bank, shaken

import bayesfrag as bf

BANK, IM = bank(800), [0.25, 0.45, 0.8]
CAPACITIES = {"pier": {"slight": 0.8, "severe": 1.3}, "bearing": {"slight": 0.9, "severe": 1.8}}


def cloud(size, rows=BANK, seed=3):
    rng = np.random.default_rng(seed)
    return shaken(rows.head(size), rng.permutation(np.geomspace(0.15, 1.2, size)), rng)


def read(table, **options):
    return bf.read_responses(table, im="PGA", demands=NAMES, record="record", **options)


def truth(rows=BANK, im=IM, falls_at=np.inf):
    """(pier, bearing and system; state; intensity)."""
    many, shares = pd.concat([rows] * 30), []
    for level in im:
        runs = shaken(many, np.full(len(many), level), np.random.default_rng(0))
        over = np.array([runs[[name]].to_numpy() > list(own.values()) for name, own in CAPACITIES.items()])
        over |= runs[["bearing"]].to_numpy() > falls_at
        shares.append(np.mean([*over, over.any(axis=0)], axis=1))
    return np.stack(shares, axis=-1)


def error(source, expected, **where):
    mean = source.fragility(CAPACITIES, **{"im": IM} | where).curves["mean"].values
    return np.sqrt(np.mean((mean.reshape(expected.shape) - expected) ** 2))
