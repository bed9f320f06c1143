"""The PyMC model of the flexible margins: h(ln demand) ~ Normal(mean(IM), sd(IM)), with h rising."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfrag.inference.flexible.data import COLLAPSE, variables
from bayesfrag.inference.sampling.pymc_model import Data, Tensor


def define(kind: str, data: Data) -> None:
    dims = variables(kind)

    def lognormal(name: str) -> Tensor:
        return pm.LogNormal(name, pt.log(data[f"prior_{name}"][0]), data[f"prior_{name}"][1], dims=dims[name])

    scale = lognormal("scale")
    level = pm.Normal(
        "level", data["prior_level"][0] / scale, data["prior_level"][1] / scale, dims=dims["level"]
    )
    rise = pm.TruncatedNormal(
        "rise", data["prior_rise"][0], data["prior_rise"][1], lower=0, dims=dims["rise"]
    )
    shape, trend, spread = (
        pm.Normal(name, 0, data[f"prior_{name}"], dims=dims[name]) for name in ("shape", "trend", "spread")
    )
    pooled = pt.concatenate([pt.ones_like(scale)[:, None], lognormal("group_scale")], axis=1)

    def effect(name: str, unit: Tensor = 1) -> Tensor:
        return pm.Normal(
            name, 0, data[f"prior_{name}"] * pooled[:, data[f"{name}_pool"]] / unit, dims=dims[name]
        )

    # The level and the shifts are in units of the scale, where they are easier to sample.
    widening, shift, tilt = effect("widening"), effect("shift", scale[:, None]), effect("tilt")
    climb = rise[:, None] * pt.exp(trend @ data["trend_waves"].T) @ data["trend_basis"].T
    mean = (
        scale[:, None] * (level[:, None] + shift @ data["covariates"].T)
        + pt.exp(tilt @ data["covariates"].T) * climb
    )
    sd = scale[:, None] * pt.exp(pt.concatenate([spread, widening], axis=1) @ data["spread_basis"].T)
    mean, sd = mean[:, data["cell"]], sd[:, data["cell"]]
    if kind == COLLAPSE:
        pm.Bernoulli("collapsed", pm.math.invprobit(mean / sd), observed=data["side"].get_value() > 0)
        return

    # The square lets a piece be all but flat, as it is across a gap that the demand jumps.
    wave = shape @ data["shape_waves"].T
    slopes, knots = pt.exp(wave - pt.minimum(wave, 0) ** 2 / 2), data["knots"].get_value()
    margin, run = np.nonzero(data["piece"].get_value() >= 0)  # all but the missing
    h = _Transformation(knots[margin])
    pm.CustomDist(
        "observed_log_demand",
        mean[margin, run],
        sd[margin, run],
        slopes[margin],
        logp=partial(h.logp, data["side"].get_value()[margin, run]),
        random=h.random,
        signature="(),(),(piece)->()",
        observed=data["log_demand"].get_value()[margin, run],
    )


class _Transformation:
    """Straight between the `knots` (value, knot) and beyond them, and zero at the middle one."""

    def __init__(self, knots: np.ndarray) -> None:
        self.middle = knots[:, [(knots.shape[1] - 1) // 2]]
        self.low, self.high = knots[:, :-1].copy(), knots[:, 1:].copy()
        self.low[:, 0], self.high[:, -1] = -np.inf, np.inf
        self.start = np.clip(self.middle, self.low, self.high)

    def logp(self, censored: np.ndarray, y: Tensor, mean: Tensor, sd: Tensor, slopes: Tensor) -> Tensor:
        h = (slopes * (pt.clip(y[:, None], self.low, self.high) - self.start)).sum(axis=-1)
        slope = (slopes * ((y[:, None] >= self.low) & (y[:, None] < self.high))).sum(axis=-1)
        exact = pm.logp(pm.Normal.dist(mean, sd), h) + pt.log(slope)
        return pt.where(censored, pm.logcdf(pm.Normal.dist(-mean, sd), -h), exact)

    def random(
        self, mean: np.ndarray, sd: np.ndarray, slopes: np.ndarray, rng: np.random.Generator, size: object
    ) -> np.ndarray:
        below, above = slopes * (self.low - self.start), slopes * (self.high - self.start)
        # A piece begins to fill once those between it and the middle are full.
        before = np.cumsum(np.pad(above[:, :-1], ((0, 0), (1, 0))), axis=1)
        before += np.cumsum(np.pad(below[:, :0:-1], ((0, 0), (1, 0))), axis=1)[:, ::-1]
        filled = np.clip(rng.normal(mean, sd)[:, None] - before, below, above)
        return np.asarray(self.middle[:, 0] + (filled / slopes).sum(axis=1))
