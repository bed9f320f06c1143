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
import pandas as pd
import scenarios
import xarray as xr
from designs import DESIGNS, STRENGTHS
from populations import STRIPES, population

import bayesfrag as bf

_WITH_RATES = ("stripes", "cloud", "chosen40")


@dataclass(frozen=True)
class Outcome:
    """Arrays start with the mean, lower and upper values; then the components and the system; then states."""

    curves: np.ndarray
    rates: np.ndarray | None = None
    trusted: bool = True


def of_bridge(design: str, name: str, number: int) -> Outcome:
    rng = generator(name, DESIGNS[design].same_runs_as or design, number)
    data, known = DESIGNS[design].study(name, rng), population(name)
    if isinstance(data, list):  # counts and surveys have one curve each
        fits = [bf.DamageModel().fit(own, random_seed=number, progressbar=False) for own in data]
        curves = [band_of(fit.fragility(im=STRIPES).probability.values) for fit in fits]
        return Outcome(np.concatenate(curves, axis=1), None, all(fit.diagnostics.trustworthy for fit in fits))
    data, bank = data if isinstance(data, tuple) else (data, None)
    covariates = {"strength": STRENGTHS} if design == "covariate" else None
    hazard = known.hazard if design in _WITH_RATES else None
    return of_runs(data, bank, known.capacities, number, covariates, hazard)


def of_runs(
    runs: xr.Dataset,
    bank: pd.DataFrame | None,
    capacities: dict,
    seed: int,
    covariates: dict | None = None,
    hazard: pd.DataFrame | None = None,
) -> Outcome:
    fitted = bf.fit(runs, bank=bank, random_seed=seed, progressbar=False)
    fragility = fitted.fragility(capacities, im=STRIPES, covariates=covariates)
    probability = fragility.probability.transpose("draw", "component", "state", "im", ...)
    rates = None if hazard is None else band_of(fragility.risk(bf.read_hazard(hazard)).rate.values)
    return Outcome(
        band_of(probability.values), rates, all(fit.diagnostics.trustworthy for fit in fitted.fits.values())
    )


def of_lognormal(scenario: str, number: int) -> tuple[Outcome, Outcome]:
    """The default's curves, and those of the true form."""
    table = scenarios.SCENARIOS[scenario].simulate(generator("lognormal", scenario, number))
    capacities = scenarios.CAPACITIES
    runs = bf.read_responses(
        table, im="PGA", demands=list(capacities), record="record", collapsed="collapsed"
    )
    fitted = bf.fit(runs, random_seed=number, progressbar=False)
    default, true_form = (
        Outcome(band_of(source.fragility(capacities, im=scenarios.IM).probability.values))
        for source in (fitted, fitted.fits["linear"])
    )
    return default, true_form


def score(
    outcomes: Sequence[Outcome], truth: np.ndarray, rates: np.ndarray | None = None
) -> dict[str, float]:
    """`truth` has the shape of one mean curve, and `rates` that of one mean rate."""
    points = (truth >= 0.02) & (truth <= 0.98)
    mean, holds, width = _judge([outcome.curves for outcome in outcomes], truth)
    by_study = holds[:, points].mean(axis=1)
    row = {
        "studies": len(outcomes),
        "holds": by_study.mean(),
        "standard error": by_study.std() / np.sqrt(len(outcomes)),
        "components": holds[:, :-1][:, points[:-1]].mean(),
        "system": holds[:, -1][:, points[-1]].mean(),
        "worst": holds[:, points].mean(axis=0).min(),
        "error": np.sqrt(np.mean((mean - truth)[:, points] ** 2)),
        "system error": np.sqrt(np.mean((mean - truth)[:, -1][:, points[-1]] ** 2)),
        "width": width[:, points].mean(),
        "trusted": np.mean([outcome.trusted for outcome in outcomes]),
    }
    if rates is not None and outcomes[0].rates is not None:
        row["rates"] = _judge([outcome.rates for outcome in outcomes], rates)[1].mean()
    return row


def generator(name: str, design: str, number: int) -> np.random.Generator:
    # Each study starts here, in a worker that has its own warnings and logs.
    warnings.simplefilter("ignore")
    logging.disable()
    return np.random.default_rng([zlib.crc32(f"{name} {design}".encode()), number])


def band_of(draws: np.ndarray) -> np.ndarray:
    return np.array([draws.mean(axis=0), *np.quantile(draws, [0.05, 0.95], axis=0)])


def _judge(bands: list[np.ndarray], truth: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    mean, lower, upper = np.swapaxes(bands, 0, 1)
    return mean, (lower <= truth) & (truth <= upper), upper - lower
