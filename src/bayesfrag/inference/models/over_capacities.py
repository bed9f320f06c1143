"""Averaging over the covariates that stand for per-run capacities, where censoring has called for them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.inference.prepare.runs import Runs
from bayesfrag.inference.sampling.arrays import flat, with_draws
from bayesfrag.reliability.demands.base import Demands
from bayesfrag.reliability.demands.derived import Averaged, Members
from bayesfrag.streams import Streams, fixed_stream


def with_capacity_weights(posterior: xr.Dataset, runs: Runs, streams: Streams) -> xr.Dataset:
    """With each draw's weights on the structures that stand for all, if there are such covariates."""
    if not runs.hidden:
        return posterior
    weights = _members(runs, streams("class of capacities")).weights
    rows = np.arange(posterior.sizes["chain"] * posterior.sizes["draw"]) % len(weights)
    return with_draws(posterior, {}, {"capacity_weight": (("capacity_member",), weights[rows])})


def over_capacities(demands: Demands, runs: Runs, widened: xr.Dataset) -> Demands:
    if not runs.hidden:
        return demands
    return Averaged(
        demands, replace(_members(runs, fixed_stream()), weights=flat(widened, "capacity_weight"))
    )


def _members(runs: Runs, rng: np.random.Generator) -> Members:
    return Members.of(pd.DataFrame({name: runs.data[name].values[runs.ok] for name in runs.hidden}), rng)
