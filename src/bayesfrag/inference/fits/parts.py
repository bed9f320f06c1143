"""A model's parts within one group of draws, named as PyMC names the variables of a model within another."""

from collections.abc import Mapping

import xarray as xr

from bayesfrag.inference.models.kind import MAIN
from bayesfrag.inference.sampling.arrays import in_use

# Beside "posterior", which makes the curves: the draws as they were sampled; and what else the curves take,
# which the PyMC model has no variables for.
AS_SAMPLED, FURTHER = "sampled_posterior", "further_draws"
# An attribute of our own posteriors: 1 if it is not as it was sampled.
WIDENED = "widened"


def split_name(name: str) -> tuple[str, str]:
    """The part, and the name within it."""
    part, _, own = name.rpartition("::")
    return part or MAIN, own


def joined(parts: Mapping[str, xr.Dataset]) -> xr.Dataset:
    named = [
        in_use(own).rename({name: f"{part}::{name}" for name in in_use(own).data_vars if part != MAIN})
        for part, own in parts.items()
    ]
    return xr.merge(named, join="exact", compat="override")


def part_of(group: xr.Dataset, part: str) -> xr.Dataset:
    own = {name: split_name(str(name))[1] for name in group.data_vars if split_name(str(name))[0] == part}
    return group[list(own)].rename(own)
