"""The observed variable of any model whose ln demands are jointly normal."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfrag.inference.models.damage.model import log_collapses
from bayesfrag.inference.models.normal.density_op import record_density
from bayesfrag.inference.prepare.units import DIMS, UnitGrid, normal_scores
from bayesfrag.inference.prepare.values import EXACT, MISSING
from bayesfrag.inference.sampling.graphs import Tensor


def observe_normal(
    grid: UnitGrid,
    mean: Tensor,
    sd: Tensor,
    within: Tensor,
    between: Tensor,
    collapse: tuple[Tensor, Tensor] | None,
) -> Tensor:
    """ln demand = mean + sd × (between @ the unit's normals + noise of covariance within), or a collapse.

    The unit's normals are integrated out, as are missing demands and those above a bound. `collapse` holds
    the probit of its probability, and the unit's share of its scatter.
    """
    shape, (probit, share) = grid.observed.shape, collapse or (0.0, 0.0)

    def logp(
        value: Tensor, mean: Tensor, sd: Tensor, within: Tensor, between: Tensor, *falling: Tensor
    ) -> Tensor:
        kinds = pt.where(pt.isinf(value), MISSING, np.maximum(grid.kinds, EXACT)).astype("int64")
        z = (pt.where(pt.isinf(value), 0, value) - mean) / sd
        density = record_density(z, within, between, kinds)[0] - (pt.eq(kinds, EXACT) * pt.log(sd)).sum(
            axis=(1, 2)
        )
        return density + log_collapses(grid, value, *falling) if collapse else density

    def random(*arrays: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
        mean, sd, within, between, probit, share = arrays
        log_demand = mean + sd * normal_scores(rng, mean.shape, within, between)
        return grid.recorded(rng, log_demand, probit if collapse else None, share[..., None])

    return pm.CustomDist(
        "data",
        pt.broadcast_to(mean, shape),
        pt.broadcast_to(sd, shape),
        *(pt.broadcast_to(matrix, (*shape, matrix.shape[-1])) for matrix in (within, between)),
        pt.broadcast_to(probit, shape[:2]),
        pt.broadcast_to(share, shape[:1]),
        logp=logp,
        random=random,
        signature="(t,k),(t,k),(t,k,k),(t,k,r),(t),()->(t,k)",
        observed=grid.observed,
        dims=DIMS,
    )
