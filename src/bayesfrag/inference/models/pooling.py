"""The spread that the groups of a covariate share, in any PyMC model."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfrag.inference.sampling.graphs import Tensor
from bayesfrag.priors import Priors


def group_scales(priors: Priors, dim: str) -> Tensor:
    """1 for an unpooled term, followed by the spread of each set of groups along `dim`, if there are any."""
    if dim not in pm.modelcontext(None).coords:
        return pt.ones(1)
    spread = pm.LogNormal("group_scale", np.log(priors.group_scale[0]), priors.group_scale[1], dims=dim)
    return pt.concatenate([pt.ones(1), spread])
