"""Files of formats 1 to 5, which hold only the draws as sampled. Those for the curves are made again."""

import re

import numpy as np
import xarray as xr

from bayesfrag.streams import Streams

# Those versions drew with these seeds, in every fit alike.
_SEEDS = {
    "correlations": 1,
    "slopes beyond the intensities": 2,
    "slopes beyond the demands": 3,
    "simulated records": 4,
    "tails": 5,
    "tails of the bank": 5,
    "shifts": 6,
    "class": 7,
    "class of capacities": 7,
}
_SUMMARY = re.compile(r"intercept|slope|curvature|correlation|median_im|.*_per_.*|period_when_.*")
_OF_COLLAPSE = ("collapse_median_im", "collapse_dispersion")

EARLIER_STREAMS: Streams = lambda purpose: np.random.default_rng(_SEEDS[purpose])  # noqa: E731


def as_sampled(posterior: xr.Dataset, model_class: str) -> xr.Dataset:
    """Without the parameters of the summary, which stood among them."""
    derived = list(_OF_COLLAPSE)
    if model_class != "CustomModel":
        derived += filter(_SUMMARY.fullmatch, map(str, posterior.data_vars))
        derived += ["sigma"] * ("scale" in posterior)  # the flexible model's
    return posterior.drop_vars(derived, errors="ignore")
