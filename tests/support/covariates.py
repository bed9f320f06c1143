"""A synthetic bridge whose median is exp(angle − gap), and inspections of bridges like it."""

from functools import cache

import numpy as np
import pandas as pd

import bayesfrag as bf

CAPACITY, SIGMA = {"pier": {"slight": 0.3, "complete": 1.0}}, 0.3


@cache
def fitted(angle="angle"):
    rng, size = np.random.default_rng(1), 300
    table = pd.DataFrame({"PGA": np.exp(rng.uniform(np.log(0.05), np.log(2), size))})
    table["gap"], table[angle] = rng.uniform(0, 1, (2, size))
    table["pier"] = table.PGA * np.exp(table.gap - table[angle] + SIGMA * rng.normal(size=size))
    runs = bf.read_responses(table, im="PGA", demands=["pier"], covariates=["gap", angle])
    return bf.DemandModel().fit(runs, draws=1000, tune=200, chains=2, progressbar=False)


def log_medians(fit, **covariates):
    """For a capacity of 1, in each posterior draw (draw, value), from the summary's parameters alone."""
    draws = {name: own.values.reshape(-1, 1) for name, own in fit.posterior.sel(component="pier").items()}
    # The summary is at the covariates' averages.
    away = {name: value - fit.data[name].values.mean() for name, value in covariates.items()}
    intercept, slope = (
        draws[role] + sum(draws[f"{role}_per_{name}"] * value for name, value in away.items())
        for role in ("intercept", "slope")
    )
    return -intercept / slope


def inspected(true_gap, stated_gap, size=150):
    rng = np.random.default_rng(0)
    pga = np.exp(rng.uniform(np.log(0.1), np.log(1.5), size))
    demand = pga * np.exp(true_gap - 0.5 + SIGMA * rng.normal(size=size))
    table = pd.DataFrame({"PGA": pga, "damage": (demand[:, None] > [0.3, 1]).sum(axis=1), "gap": stated_gap})
    return bf.read_survey(table, im="PGA", state="damage", states=list(CAPACITY["pier"]), covariates=["gap"])


def median_band(fragility):
    """Of the worst state: the median intensity, and its band."""
    return fragility.summary().iloc[-1][["median_im", "median_im_lower", "median_im_upper"]].to_numpy(float)
