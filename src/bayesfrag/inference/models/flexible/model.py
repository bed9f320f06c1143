"""The PyMC model of flexible demands. NUTS runs on `density.py`, which a test holds equal to it."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfrag.inference.models.damage.model import log_collapses
from bayesfrag.inference.models.flexible.bases import waves
from bayesfrag.inference.models.flexible.data import Margins, variables
from bayesfrag.inference.models.flexible.replicates import Copula, replicate
from bayesfrag.inference.models.kind import COLLAPSE
from bayesfrag.inference.prepare.units import DIMS, UnitGrid
from bayesfrag.inference.sampling.template import Tensor
from bayesfrag.priors import Priors


def build(
    demands: Margins, collapses: Margins | None, grid: UnitGrid, priors: Priors, copula: Copula
) -> pm.Model:
    """h(ln D) ~ Normal(mean(IM), sd(IM)) for each component, with h rising.

    The posterior takes the values as independent. The `copula` joins those that are simulated, and adds a
    constant to each unit's log density.
    """
    k, bounded = len(grid.components), demands.side != 0
    with pm.Model(coords=grid.coords) as model:
        mean, sd = _normal(demands, grid, priors)
        shape = pm.Normal("shape", 0, demands.prior_sds(priors)["shape"], dims=("margin", "shape_wave"))
        wave = shape @ waves(demands.knots.shape[1] - 1).T
        # The square lets a piece be all but flat, as it is across a gap that the demand jumps.
        slopes = pt.exp(wave - pt.minimum(wave, 0) ** 2 / 2)
        probit = pt.zeros(grid.x.shape)
        if collapses:
            with pm.Model(COLLAPSE):
                probit = pt.true_div(*_normal(collapses, grid, priors))[..., 0]

        censored = grid.spread(demands.rows, bounded, False)

        def logp(value: Tensor, mean: Tensor, sd: Tensor, slopes: Tensor, probit: Tensor) -> Tensor:
            margins = _log_margins(demands.knots[:k], censored[..., :k], value, mean, sd, slopes)
            falling = log_collapses(grid, value, probit, pt.zeros(len(grid.x))) if collapses else 0
            return margins + falling + copula.log_gain

        def random(*arrays: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
            mean, sd, slopes, probit = (array[None] for array in arrays)
            slopes = slopes.reshape(-1, *slopes.shape[-2:])[:1]
            return replicate(
                rng, grid, copula, demands.knots[:k], slopes, mean, sd, probit if collapses else None
            )[0]

        pm.CustomDist(
            "data",
            mean[..., :k],
            sd[..., :k],
            slopes[:k],
            probit,
            logp=logp,
            random=random,
            signature="(t,k),(t,k),(k,piece),(t)->(t,k)",
            observed=grid.observed,
            dims=DIMS,
        )
        if len(demands.names) > k:
            # With per-run capacities, each later state has a margin of its own, over the same demands.
            later = grid.spread(demands.rows, np.nan_to_num(demands.y, nan=-np.inf), -np.inf)[..., k:]
            terms = _log_margins(
                demands.knots[k:], censored[..., k:], later, mean[..., k:], sd[..., k:], slopes[k:]
            )
            pm.Potential("later_states", terms)
    return model


def _normal(margins: Margins, grid: UnitGrid, priors: Priors) -> tuple[Tensor, Tensor]:
    """mean = a + z·α + exp(z·β) m(x) and sd = σ exp(s(x) + z·δ), as (unit, repeat, margin)."""
    pm.modelcontext(None).add_coords({dim: names for dim, names in margins.coords.items() if names})
    dims, sds, centres = variables(margins.kind), margins.prior_sds(priors), margins.prior_centres(priors)
    x, z = grid.x, grid.covariates

    scale = pm.LogNormal("scale", np.log(centres["scale"]), sds["scale"], dims=dims["scale"])
    # The level and the shifts are in units of the scale, where they are easier to sample.
    level = pm.Normal("level", centres["level"] / scale, sds["level"] / scale, dims=dims["level"])
    rise = pm.TruncatedNormal("rise", centres["rise"], sds["rise"], lower=0, dims=dims["rise"])
    trend = pm.Normal("trend", 0, sds["trend"], dims=dims["trend"])
    climb = margins.trend_basis(x) @ (rise[:, None] * pt.exp(trend @ waves(len(margins.trend_nodes)).T)).T
    widened = pt.zeros_like(climb)
    if len(margins.spread_nodes) > 1:
        widened = margins.spread_basis(x) @ pm.Normal("spread", 0, sds["spread"], dims=dims["spread"]).T

    if z.size:
        pooled = pt.ones_like(scale)[:, None]
        if margins.pools["shift"].any():
            spread = pm.LogNormal(
                "group_scale", np.log(centres["group_scale"]), sds["group_scale"], dims=dims["group_scale"]
            )
            pooled = pt.concatenate([pooled, spread], axis=1)

        def effect(name: str, unit: Tensor = 1) -> Tensor:
            return (
                z @ pm.Normal(name, 0, sds[name] * pooled[:, margins.pools[name]] / unit, dims=dims[name]).T
            )

        level, climb = level + effect("shift", scale[:, None]), climb * pt.exp(effect("tilt"))
        widened = widened + effect("widening") if len(sds["widening"]) else widened
    return scale * level + climb, scale * pt.exp(widened)


def _log_margins(
    knots: np.ndarray, censored: np.ndarray, y: Tensor, mean: Tensor, sd: Tensor, slopes: Tensor
) -> Tensor:
    """For each unit. h is straight between and beyond the `knots`, and 0 at the middle one."""
    low, high = knots[:, :-1].copy(), knots[:, 1:].copy()
    low[:, 0], high[:, -1] = -np.inf, np.inf
    start = np.clip(knots[:, [(knots.shape[1] - 1) // 2]], low, high)
    seen, slopes = ~pt.isinf(y), slopes.reshape((-1, *low.shape))[0]
    y = pt.where(seen, y, 0)[..., None]
    h = (slopes * (pt.clip(y, low, high) - start)).sum(axis=-1)
    slope = (slopes * ((y >= low) & (y < high))).sum(axis=-1)
    exact = pm.logp(pm.Normal.dist(mean, sd), h) + pt.log(slope)
    return pt.where(seen, pt.where(censored, pm.logcdf(pm.Normal.dist(-mean, sd), -h), exact), 0).sum(
        axis=(1, 2)
    )
