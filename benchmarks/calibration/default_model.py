"""Studies through `bayesfrag.fit` with its default settings, scored against a known truth.

A point is a component or system, a state and an intensity whose true probability is 2–98%. "Holds" is the
share of 90% bands that contain the truth, "worst" that share at the worst point, and "error" the RMS error
of the mean curve.
"""

import logging
import warnings
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import populations
import scenarios
import xarray as xr

import bayesfrag as bf

LOGNORMAL = "lognormal"


@dataclass(frozen=True)
class Outcome:
    """Arrays start with the mean, lower and upper values.

    The rival is linear and quadratic stacked; or the true form, where the lognormal model is true.
    """

    curves: np.ndarray
    rival: np.ndarray
    rates: np.ndarray | None
    rival_rates: np.ndarray | None
    alarm: bool
    trusted: bool
    flexible_weight: float


def run_study(name: str, design: str, number: int) -> Outcome:
    warnings.simplefilter("ignore")
    logging.disable()
    rng, hazard = np.random.default_rng([zlib.crc32(f"{name} {design}".encode()), number]), None
    if name == LOGNORMAL:
        table, capacities, im = scenarios.SCENARIOS[design].simulate(rng), scenarios.CAPACITIES, scenarios.IM
    else:
        population = populations.population(name)
        table, capacities, im = (
            population.study(design, rng),
            population.capacities,
            population.scored_at(design),
        )
        hazard = bf.read_hazard(population.hazard)
    runs = bf.read_responses(
        table, im="PGA", demands=list(capacities), record="record", collapsed="collapsed"
    )
    default = bf.fit(runs, random_seed=number, progressbar=False)
    lognormal = {mean: default.fits[mean] for mean in ("linear", "quadratic")}
    rival = lognormal["linear"] if name == LOGNORMAL else bf.compare(lognormal)
    # An eighth of the rival's draws fix its error well enough, and save a quarter of the time.
    mixture = rival.mixture
    mixture.models, mixture.within = mixture.models[::8], mixture.within[::8]
    mixture.size = len(mixture.models)
    systems = None, bf.Interaction(**dict(zip(capacities, populations.EXPONENTS, strict=True)))
    ours, theirs = (
        [source.fragility(capacities, system=s, im=im) for s in systems] for source in (default, rival)
    )

    def summed_up(series: xr.DataArray, interaction: xr.DataArray) -> np.ndarray:
        draws = np.concatenate([series.values, interaction.values[:, -1:]], axis=1)
        return np.array([draws.mean(axis=0), *np.quantile(draws, [0.05, 0.95], axis=0)])

    def rates(pair: list[bf.Fragility]) -> np.ndarray:
        return summed_up(*(fragility.risk(hazard).rate for fragility in pair))

    return Outcome(
        summed_up(*(fragility.probability for fragility in ours)),
        summed_up(*(fragility.probability for fragility in theirs)),
        hazard and rates(ours),
        hazard and rates(theirs),
        any("disagree with the counts" in text for text in ours[0].notes),
        all(fit.diagnostics.trustworthy for fit in default.fits.values()),
        default.table.weight["flexible"],
    )


def score(name: str, design: str, outcomes: Sequence[Outcome]) -> dict[str, float]:
    if name == LOGNORMAL:
        truth = np.array(list(scenarios.SCENARIOS[design].truth(0.0).values()))[:, None]
    else:
        population = populations.population(name)
        truth = population.shares(population.scored_at(design))
    points, row = (truth >= 0.02) & (truth <= 0.98), {}
    for prefix, field in (("", "curves"), ("rival ", "rival")):
        mean, holds = _judge([getattr(outcome, field) for outcome in outcomes], truth)
        row[f"{prefix}holds"] = holds[points].mean()
        if not prefix:
            kinds = {"components": slice(-2), "series": -2, "interaction": -1}
            row |= {kind: holds[part][points[part]].mean() for kind, part in kinds.items()}
        row[f"{prefix}worst"] = holds[points].min()
        row[f"{prefix}error"] = np.sqrt(np.mean((mean - truth)[:, points] ** 2))
    for prefix, field in (("rate ", "rates"), ("rival rate ", "rival_rates")) if name != LOGNORMAL else ():
        mean, holds = _judge([getattr(outcome, field) for outcome in outcomes], population.rates)
        error = np.sqrt(np.mean(np.log(mean / population.rates) ** 2))
        row |= {f"{prefix}holds": holds.mean(), f"{prefix}worst": holds.min(), f"{prefix}log error": error}
    shares = {
        key: np.mean([getattr(o, key) for o in outcomes]) for key in ("alarm", "trusted", "flexible_weight")
    }
    return {"studies": len(outcomes), "points": points.sum()} | row | shares


def _judge(bands: list[np.ndarray], truth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean, lower, upper = np.swapaxes(bands, 0, 1)
    return mean, ((lower <= truth) & (truth <= upper)).mean(axis=0)
