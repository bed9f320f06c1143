"""The spread that the groups of a covariate share, in any PyMC model."""

import pymc as pm
import pytensor.tensor as pt

from bayesfrag.inference.sampling.pymc_model import Data, Tensor


def pooled_scales(data: Data, dims: str) -> Tensor:
    """1 for an unpooled term, followed by the spread of each set of groups."""
    spread = pm.LogNormal(
        "group_scale", pt.log(data["prior_group_scale"][0]), data["prior_group_scale"][1], dims=dims
    )
    return pt.concatenate([pt.ones(1), spread])
