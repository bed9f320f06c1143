"""The PyMC model of flexible demands. NUTS runs on `density.py`, which a test holds equal to it."""

from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfrag.inference.models.damage.model import log_collapses
from bayesfrag.inference.models.flexible.bands import BROADENING, LENGTHENING, along_nodes, bells
from bayesfrag.inference.models.flexible.bases import waves
from bayesfrag.inference.models.flexible.data import Margins, variables
from bayesfrag.inference.models.flexible.replicates import Copula, Shapes
from bayesfrag.inference.models.flexible.summary import (
    Trend,
    show_collapse,
    show_lines,
    show_score_correlation,
)
from bayesfrag.inference.models.kind import COLLAPSE, MAIN
from bayesfrag.inference.prepare.design import hats
from bayesfrag.inference.prepare.units import DIMS, UnitGrid
from bayesfrag.inference.prepare.values import side
from bayesfrag.inference.sampling.graphs import Tensor
from bayesfrag.priors import Priors


def build(parts: Mapping[str, Margins], shapes: Shapes, priors: Priors, copula: Copula) -> pm.Model:
    """h(ln D) ~ Normal(mean(IM), sd(IM)) for each component and level, with h rising.

    The posterior takes the values as independent. The `copula` joins those that are simulated, and adds a
    constant to each unit's log density.
    """
    grid, collapses = shapes.grid, parts.get(COLLAPSE)
    with pm.Model(coords=grid.coords) as model:
        levels = []
        for name, margins in parts.items():
            with nullcontext() if name == MAIN else pm.Model(name):
                if name == COLLAPSE:
                    mean, sd, of_collapse = _normal(margins, grid, priors)
                    probit = (mean / sd)[..., 0]
                else:
                    levels.append(_level(margins, grid, priors))
        k, (means, sds, all_slopes, trends) = len(grid.components), zip(*levels, strict=True)
        slopes = [own[:k] for own in all_slopes]

        def logp(value: Tensor, mean: Tensor, sd: Tensor, slopes: Tensor, probit: Tensor) -> Tensor:
            total, slopes = copula.log_gain, slopes.reshape((-1, *shapes.knots[..., 1:].shape))[0]
            for level, knots in enumerate(shapes.knots):
                own = pt.where((shapes.level == level)[..., None], value, -np.inf)
                total += _log_margins(knots, side(grid.kinds), own, mean, sd, slopes[level])
            return total + log_collapses(grid, value, probit, pt.zeros(len(grid.x))) if collapses else total

        def random(*arrays: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
            mean, sd, slopes, probit = (array[None] for array in arrays)
            slopes = slopes.reshape(-1, *slopes.shape[-3:])[:1]
            return shapes.replicate(rng, copula, slopes, mean, sd, probit if collapses else None)[0]

        pm.CustomDist(
            "data",
            shapes.own(means),
            shapes.own(sds),
            pt.stack(slopes),
            probit if collapses else pt.zeros(grid.x.shape),
            logp=logp,
            random=random,
            signature="(t,k),(t,k),(level,k,piece),(t)->(t,k)",
            observed=grid.observed,
            dims=DIMS,
        )

        show_lines(list(zip(trends, all_slopes, strict=True)), k)
        heights = [
            _transformed(knots, grid.observed, own)[0]
            for knots, own in zip(shapes.knots, slopes, strict=True)
        ]
        scores = (shapes.own(heights) - shapes.own(means)) / shapes.own(sds)
        exact = (np.isfinite(grid.observed) & (side(grid.kinds) == 0)).all(axis=-1)
        show_score_correlation(scores.reshape((-1, k)), grid.x.ravel(), exact.ravel())
        if collapses:
            show_collapse(of_collapse)
    return model


def _level(margins: Margins, grid: UnitGrid, priors: Priors) -> tuple[Tensor, Tensor, Tensor, Trend]:
    """The mean and the sd of each component; and the slopes of h and the trend, for each margin."""
    k, (mean, sd, trend) = len(grid.components), _normal(margins, grid, priors)
    shape = pm.Normal("shape", 0, margins.prior_sds(priors)["shape"], dims=("margin", "shape_wave"))
    wave = shape @ waves(margins.knots.shape[1] - 1).T
    # The square lets a piece be all but flat, as it is across a gap that the demand jumps.
    slopes = pt.exp(wave - pt.minimum(wave, 0) ** 2 / 2)
    if len(margins.names) > k:
        # With per-run capacities, each later state has a margin of its own, over the same demands.
        later = grid.spread(margins.rows, np.nan_to_num(margins.y, nan=-np.inf), -np.inf)[..., k:]
        sides = grid.spread(margins.rows, margins.side, 0)[..., k:]
        pm.Potential(
            "later_states",
            _log_margins(margins.knots[k:], sides, later, mean[..., k:], sd[..., k:], slopes[k:]),
        )
    return mean[..., :k], sd[..., :k], slopes, trend


def _normal(margins: Margins, grid: UnitGrid, priors: Priors) -> tuple[Tensor, Tensor, Trend]:
    """mean = a + z·α + exp(z·β) m(x) and sd = σ exp(s(x) + z·δ), as (unit, repeat, margin)."""
    pm.modelcontext(None).add_coords({dim: names for dim, names in margins.coords.items() if names})
    dims, sds, centres = variables(margins.kind), margins.prior_sds(priors), margins.prior_centres(priors)
    x, z = grid.x, grid.covariates[..., : margins.covariates.shape[1]]

    scale = pm.LogNormal("scale", np.log(centres["scale"]), sds["scale"], dims=dims["scale"])
    # The level and the shifts are in units of the scale, where they are easier to sample.
    level = pm.Normal("level", centres["level"] / scale, sds["level"] / scale, dims=dims["level"])
    rise = pm.TruncatedNormal("rise", centres["rise"], sds["rise"], lower=0, dims=dims["rise"])
    trend = pm.Normal("trend", 0, sds["trend"], dims=dims["trend"])
    slopes = rise[:, None] * pt.exp(trend @ waves(len(margins.trend_nodes)).T)
    climb = margins.trend_basis(x) @ slopes.T
    log_periods = spread = None
    if margins.has_band:
        # A stronger spectrum within the band acts as a stronger intensity would.
        bands, log_periods = _bands(margins, priors)
        index = pt.tensordot(margins.spectra.at(grid.rows), bands, axes=[[2], [2]])
        climb += (hats(x, margins.trend_nodes)[..., None, :] * slopes * index).sum(axis=-1)
    widened = pt.zeros_like(climb)
    if len(margins.spread_nodes) > 1:
        spread = pm.Normal("spread", 0, sds["spread"], dims=dims["spread"])
        widened = margins.spread_basis(x) @ spread.T
    average = Trend(margins, scale * level, slopes, scale, spread, log_periods)

    if z.size:
        pooled = pt.ones_like(scale)[:, None]
        if margins.pools["shift"].any():
            of_groups = pm.LogNormal(
                "group_scale", np.log(centres["group_scale"]), sds["group_scale"], dims=dims["group_scale"]
            )
            pooled = pt.concatenate([pooled, of_groups], axis=1)

        def effect(name: str, unit: Tensor = 1) -> Tensor:
            return (
                z @ pm.Normal(name, 0, sds[name] * pooled[:, margins.pools[name]] / unit, dims=dims[name]).T
            )

        level, climb = level + effect("shift", scale[:, None]), climb * pt.exp(effect("tilt"))
        widened = widened + effect("widening") if len(sds["widening"]) else widened
    return scale * level + climb, scale * pt.exp(widened), average


def _bands(margins: Margins, priors: Priors) -> tuple[Tensor, Tensor]:
    """Weights on the spectrum's shape (margin, node, period): a bell that may drift. And its ln centre."""
    dims, sds, centres = variables(margins.kind), margins.prior_sds(priors), margins.prior_centres(priors)

    def drifting(name: str, drift: str, rise: float) -> Tensor:
        start = pm.LogNormal(name, np.log(centres[name]), sds[name], dims=dims[name])
        change = pm.Normal(drift, 0, sds[drift], dims=dims[drift])
        return along_nodes(pt.log(start)[:, 0, None], change, rise, len(margins.trend_nodes))

    centre = drifting("band_period", "period_drift", LENGTHENING)
    width = drifting("band_width", "width_drift", BROADENING)
    strength = pm.Normal(
        "band_strength", centres["band_strength"], sds["band_strength"], dims=dims["band_strength"]
    )
    return strength[:, 0, None, None] * bells(pt, margins.spectra.log_periods, centre, width), centre


def _transformed(knots: np.ndarray, y: Tensor, slopes: Tensor) -> tuple[Tensor, Tensor]:
    """h(y) and its slope. h is straight between and beyond the `knots`, and 0 at the middle one."""
    low, high = knots[:, :-1].copy(), knots[:, 1:].copy()
    low[:, 0], high[:, -1] = -np.inf, np.inf
    start = np.clip(knots[:, [(knots.shape[1] - 1) // 2]], low, high)
    y = pt.where(pt.isinf(y), 0, y)[..., None]
    return (slopes * (pt.clip(y, low, high) - start)).sum(axis=-1), (slopes * ((y >= low) & (y < high))).sum(
        axis=-1
    )


def _log_margins(
    knots: np.ndarray, sides: np.ndarray, y: Tensor, mean: Tensor, sd: Tensor, slopes: Tensor
) -> Tensor:
    """For each unit."""
    (h, slope), seen = _transformed(knots, y, slopes), ~pt.isinf(y)
    exact = pm.logp(pm.Normal.dist(mean, sd), h) + pt.log(slope)
    bounded = pm.logcdf(pm.Normal.dist(-sides * mean, sd), -sides * h)
    return pt.where(seen, pt.where(sides != 0, bounded, exact), 0).sum(axis=(1, 2))
