"""The PyMC model of damage thresholds. NUTS runs on `density.py`, which a test holds equal to it."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfrag.inference.models.damage.data import Outcomes
from bayesfrag.inference.models.damage.formulas import (
    MOST_RECORD_SHARE,
    RECORD_LOG_WEIGHTS,
    RECORD_NODES,
    across,
    blurred,
    cuts,
    log_between,
)
from bayesfrag.inference.models.kind import COLLAPSE
from bayesfrag.inference.models.pooling import group_scales
from bayesfrag.inference.models.summarising import first_reaching
from bayesfrag.inference.prepare.units import UnitGrid, side_by_side
from bayesfrag.inference.sampling.graphs import Tensor
from bayesfrag.priors import Priors


def build(outcomes: Outcomes, units: np.ndarray, priors: Priors) -> pm.Model:
    """How many of each row's structures end undamaged, in the first state, and so on.

    Where rows share a unit, they stand side by side in it, padded with empty ones.
    """
    place, present = side_by_side(units, np.argsort(units, kind="stable"))
    dims = ("unit", "repeat", "level") if place.shape[1] > 1 else ("unit", "level")
    observed = (outcomes.counts[place] * present[..., None]).reshape(
        len(place), *[place.shape[1]] * (len(dims) - 2), -1
    )
    sizes, coords = (
        observed.sum(axis=-1),
        {dim: range(size) for dim, size in zip(dims, observed.shape, strict=True)},
    )
    with pm.Model(coords=coords | {"level": ["none", *outcomes.states], "state": outcomes.states}) as model:
        thresholds = _Thresholds(outcomes, priors)
        pm.Deterministic("median_im", thresholds.medians(), dims="state")
        probit = thresholds.probits(outcomes.x, outcomes.covariates, outcomes.error)
        certain = np.full((len(outcomes.x), 1), 1e3)
        bounds = pt.concatenate([certain, probit, -certain], axis=1)
        log_chance = log_between(pt, pt.erfc, bounds[:, :-1], bounds[:, 1:])[place].reshape(observed.shape)
        core = f"({','.join(dims[1:])})"

        def random(log_chance: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
            return rng.multinomial(sizes, np.exp(log_chance) / np.exp(log_chance).sum(axis=-1, keepdims=True))

        # Multinomial, but with the density of the structures' states, which leaves out their orderings.
        pm.CustomDist(
            "data",
            log_chance,
            logp=lambda counts, log_chance: (counts * log_chance).sum(axis=tuple(range(1 - len(dims), 0))),
            random=random,
            signature=f"{core}->{core}",
            dtype="int64",
            observed=observed,
            dims=dims,
        )
    return model


class _Thresholds:
    """Φ⁻¹ P(state ≥ s) = (x − pivot) / (β exp(z·δ)) + z·γ − κ_s(x). Making it declares the priors."""

    def __init__(self, outcomes: Outcomes, priors: Priors) -> None:
        pm.modelcontext(None).add_coords({dim: names for dim, names in outcomes.coords.items() if names})
        self.outcomes, self.gaps, self.tilts, self.effects = outcomes, None, pt.zeros(0), None
        self.dispersion = dispersion = pm.LogNormal(
            "dispersion", np.log(priors.dispersion[0]), priors.dispersion[1]
        )
        # The prior is that of the first state's ln median, which is pivot + β κ.
        self.first_cut = pm.Normal("first_cut", -outcomes.pivot / dispersion, priors.median_im / dispersion)
        if len(outcomes.states) > 1:
            self.gaps = gaps = pm.LogNormal(
                "state_gap", np.log(priors.state_gap[0]), priors.state_gap[1], dims="step"
            )
            self.tilts = (
                pm.Normal("state_tilt", 0, priors.state_tilt, dims="tilted_step")
                if outcomes.tilted
                else 0 * gaps
            )
        if outcomes.covariates.size:
            scales, sds = group_scales(priors, "damage_pool"), outcomes.covariate_priors(priors)
            self.effects = [
                pm.Normal(name, 0, sd * scales[pool], dims="covariate")
                for name, sd, pool in zip(
                    ("probit_change", "dispersion_change"), sds, outcomes.pools, strict=True
                )
            ]

    def probits(
        self, x: np.ndarray, covariates: np.ndarray | None, error: np.ndarray | None = None
    ) -> Tensor:
        """Along a new last axis. With no `covariates`, at their averages."""
        outcomes, dispersion, kappa = self.outcomes, self.dispersion, self.first_cut[None]
        steps = outcomes.earlier, outcomes.after
        if self.gaps is not None:
            kappa = cuts(
                pt, kappa, self.gaps / dispersion, self.tilts / dispersion, outcomes.along_steps(x), *steps
            )
        moved, width = 0, dispersion
        if self.effects and covariates is not None:
            probit_change, dispersion_change = self.effects
            moved, width = covariates @ probit_change, dispersion * pt.exp(covariates @ dispersion_change)
        probits = ((x - outcomes.pivot) / width + moved)[..., None] - kappa
        if error is None or not error.any():
            return probits
        return blurred(pt, probits, pt.ones(len(x)) / width, self.tilts / dispersion, error, *steps)

    def medians(self) -> Tensor:
        design = self.outcomes.design
        x = across(design.low, design.high)
        return pt.exp(design.centre + first_reaching(x, self.probits(x, None).T, 0.0))


def collapse_model(outcomes: Outcomes | None, grid: UnitGrid, priors: Priors) -> tuple[Tensor, Tensor] | None:
    """Within a demand model: the probit of each run's collapse, and the record's share of its scatter."""
    if outcomes is None:
        return None
    with pm.Model(COLLAPSE):
        thresholds, share = _Thresholds(outcomes, priors), 0.0
        if outcomes.reused:
            share = MOST_RECORD_SHARE * pm.Beta("record_share", *priors.record_share, dims="record_effect")[0]
    pm.Deterministic("collapse_median_im", thresholds.medians()[0])
    pm.Deterministic("collapse_dispersion", thresholds.dispersion)
    return thresholds.probits(grid.x + grid.centre - outcomes.design.centre, grid.covariates)[..., 0], share


def log_collapses(grid: UnitGrid, value: Tensor, probit: Tensor, share: Tensor) -> Tensor:
    """For each unit, the log probability that just those runs collapse whose `value` is +inf."""
    side = pt.where(pt.eq(value[..., 0], np.inf), 1.0, -1.0)[..., None]
    share = share[:, None, None]
    given_record = side * (probit[..., None] + pt.sqrt(share + 1e-300) * RECORD_NODES) / pt.sqrt(1 - share)
    by_node = (grid.present[..., None] * pt.log(pt.erfc(-given_record / np.sqrt(2)) / 2 + 1e-300)).sum(axis=1)
    return pt.logsumexp(by_node + RECORD_LOG_WEIGHTS, axis=1)
