"""Synthetic responses with known parameters, and helpers that several test files use."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[2]
NAMES = ["pier", "bearing"]
INTERCEPT, SLOPE, SIGMA, RHO = np.log([0.025, 150.0]), np.array([1.1, 0.85]), np.array([0.5, 0.4]), 0.7
CAPACITIES = {"pier": {"slight": 0.006, "severe": 0.02}, "bearing": {"slight": 50.0, "severe": 140.0}}
QUICK = {"chains": 2, "draws": 500, "tune": 250, "random_seed": 1}


def noise(rng, size, rho=RHO):
    first, second = rng.normal(size=(2, size))
    return np.column_stack([first, rho * first + np.sqrt(1 - rho**2) * second])


def table(pga, residual):
    demand = np.exp(INTERCEPT + SLOPE * np.log(pga)[:, None] + residual)
    return pd.DataFrame({"PGA": pga, **dict(zip(NAMES, demand.T, strict=True))})


def intensities(rng, size):
    return np.exp(rng.uniform(np.log(0.1), np.log(1.5), size))


def cloud(size, seed=0, curvature=0.0):
    rng = np.random.default_rng(seed)
    pga = intensities(rng, size)
    return table(pga, SIGMA * noise(rng, size) + curvature * np.log(pga)[:, None] ** 2)


def stripes(records, share, seed=0):
    rng = np.random.default_rng(seed)
    pga, record = np.tile([0.15, 0.35, 0.55, 0.75, 0.95], records), np.repeat(np.arange(records), 5)
    residual = np.sqrt(share) * noise(rng, records)[record] + np.sqrt(1 - share) * noise(rng, len(pga))
    return table(pga, SIGMA * residual).assign(record=record)


def assert_recovered(draws, truth, *, widest):
    """The truth is within 3.5 posterior sd, and that sd is small enough for this to mean something."""
    mean, sd = (statistic(("chain", "draw")).values for statistic in (draws.mean, draws.std))
    assert (np.abs(mean - truth) < 3.5 * sd).all(), (mean, sd, truth)
    assert (sd < widest).all(), sd


def told(result, words):
    return any(words in text for text in result.notes)


def command(*arguments, **options):
    return subprocess.run(
        [sys.executable, "-m", "bayesfrag", *map(str, arguments)], capture_output=True, text=True, **options
    )


def yielding(log_demand):
    """Rises, jumps across a gap at 0, and then piles up: no lognormal demand looks like this."""
    return np.where(log_demand < 0, log_demand, 0.8 + 0.3 * log_demand)


def whole_bridge(components, records=24, seed=0):
    """Records at five stripes, with correlated demands near 1 at 0.5 g. Every other demand yields."""
    rng = np.random.default_rng(seed)
    pga, record = np.tile([0.15, 0.35, 0.55, 0.75, 0.95], records), np.repeat(np.arange(records), 5)
    loading = rng.uniform(0.6, 0.95, components)

    def correlated(size):
        return rng.normal(size=(size, 1)) * loading + rng.normal(size=(size, components)) * np.sqrt(
            1 - loading**2
        )

    scatter = np.sqrt(0.7) * correlated(records)[record] + np.sqrt(0.3) * correlated(len(pga))
    logs = np.log(pga / 0.5)[:, None] * rng.uniform(0.8, 1.3, components) + scatter * rng.uniform(
        0.3, 0.6, components
    )
    logs[:, ::2] = yielding(logs[:, ::2])
    return pd.DataFrame(np.exp(logs)).add_prefix("part").assign(PGA=pga, record=record)


PERIODS = np.geomspace(0.1, 4, 12).round(2)


def bank(size, seed=0):
    """Synthetic spectra: a usual shape, with a scatter that is alike at neighbouring periods."""
    rng, logs = np.random.default_rng(seed), np.log(PERIODS)
    sd, usual = np.linspace(0.15, 0.6, len(logs)), 2.5 * np.minimum(1, 0.5 / PERIODS)
    alike = np.exp(-np.abs(logs - logs[:, None]))
    pga = rng.lognormal(np.log(0.3), 0.4, size)
    shapes = usual * np.exp(rng.multivariate_normal(0 * logs, alike * np.outer(sd, sd), size))
    table = pd.DataFrame(pga[:, None] * shapes, columns=[f"Sa({period:g})" for period in PERIODS])
    return table.assign(record=[f"r{number}" for number in range(size)], PGA=pga)


def shaken(rows, pga, rng):
    """Runs of these rows of a bank. A yielding pier follows Sa(1.05), and a bearing Sa(2.05)."""
    log_sa = np.log(rows[["Sa(1.05)", "Sa(2.05)"]].to_numpy() * (pga / rows.PGA.to_numpy())[:, None])
    logs = log_sa + np.log([2, 4]) + 0.15 * rng.normal(size=log_sa.shape)
    demands = {"pier": np.exp(yielding(logs[:, 0])), "bearing": np.exp(logs[:, 1])}
    return pd.DataFrame({"record": rows.record.to_numpy(), "PGA": pga} | demands)
