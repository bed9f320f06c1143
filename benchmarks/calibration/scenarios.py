"""Synthetic studies with known true curves."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

import bayesfrag as bf

IM = np.array([0.3, 0.5, 0.8])
STRIPES = np.array([0.15, 0.35, 0.55, 0.75, 0.95])
COMPONENTS = ["pier", "bearing"]
CAPACITY = np.array([0.012, 95.0])
CAPACITIES = {name: {"damage": value} for name, value in zip(COMPONENTS, CAPACITY, strict=True)}
EXPONENTS = {"pier": 1, "bearing": 2}
INTERCEPT, SLOPE = np.log([0.025, 150.0]), np.array([1.1, 0.85])
COVARIANCE = np.array([[0.5**2, 0.7 * 0.5 * 0.4], [0.7 * 0.5 * 0.4, 0.4**2]])
COUNT_MEDIANS, COUNT_DISPERSION = {"slight": 0.4, "severe": 0.7}, 0.45


@dataclass(frozen=True)
class Scenario:
    """`layout` gives each run's PGA, record and scour."""

    title: str
    layout: Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray, np.ndarray]]
    curvature: float = 0.0
    record_share: float = 0.0
    collapse_median: float = np.inf
    depths: tuple[float, ...] = (0.0,)

    def mean(self, pga: np.ndarray, scour: np.ndarray | float) -> np.ndarray:
        x, depth = np.log(pga)[:, None], np.reshape(scour, (-1, 1))
        return INTERCEPT + SLOPE * x + self.curvature * x**2 + depth * (np.array([0.15, -0.05]) + 0.03 * x)

    def spread(self, scour: np.ndarray | float) -> np.ndarray:
        return np.exp(0.06 * np.asarray(scour))

    def collapse(self, pga: np.ndarray) -> np.ndarray:
        return ndtr((np.log(pga) - np.log(self.collapse_median)) / 0.45)

    def simulate(self, rng: np.random.Generator) -> pd.DataFrame:
        pga, record, scour = self.layout(rng)
        by_record, by_run = (
            rng.multivariate_normal([0, 0], COVARIANCE, size) for size in (record.max() + 1, len(pga))
        )
        noise = np.sqrt(self.record_share) * by_record[record] + np.sqrt(1 - self.record_share) * by_run
        demand = np.exp(self.mean(pga, scour) + self.spread(scour)[:, None] * noise)
        collapsed = rng.uniform(size=len(pga)) < self.collapse(pga)
        return pd.DataFrame(demand, columns=COMPONENTS).assign(
            PGA=pga, record=record, scour=scour, collapsed=collapsed
        )

    def truth(self, scour: float) -> dict[str, np.ndarray]:
        margin, cov = self.mean(IM, scour) - np.log(CAPACITY), COVARIANCE * self.spread(scour) ** 2
        curves = dict(zip(COMPONENTS, ndtr(margin / np.sqrt(np.diag(cov))).T, strict=True))
        curves["series"] = bf.failure_probability(margin, cov)
        curves["interaction"] = bf.failure_probability(margin, cov, list(EXPONENTS.values()))
        return {name: 1 - (1 - self.collapse(IM)) * (1 - curve) for name, curve in curves.items()}


def _cloud(runs: int, depths: tuple[float, ...] = (0.0,)) -> Callable:
    def layout(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        pga = np.exp(rng.uniform(np.log(0.1), np.log(1.5), runs))
        return np.tile(pga, len(depths)), np.tile(np.arange(runs), len(depths)), np.repeat(depths, runs)

    return layout


SCENARIOS = {
    "cloud": Scenario("Cloud, 30 runs", _cloud(30)),
    "quadratic": Scenario("Quadratic cloud, 80 runs", _cloud(80), curvature=0.2),
    "stripes": Scenario(
        "25 records × 5 stripes, 90% of the variance in the record",
        lambda _: (np.tile(STRIPES, 25), np.repeat(np.arange(25), 5), np.zeros(125)),
        record_share=0.9,
    ),
    "collapse": Scenario("Cloud, 100 runs, 20% collapses", _cloud(100), collapse_median=0.9),
    "scour": Scenario(
        "Scour covariate, 40 records × 3 depths",
        _cloud(40, (0.0, 2.0, 4.0)),
        record_share=0.7,
        depths=(0.0, 2.0, 4.0),
    ),
}


def simulate_counts(rng: np.random.Generator) -> pd.DataFrame:
    pga = np.geomspace(0.15, 1.5, 8)
    latent = np.log(pga)[:, None] + COUNT_DISPERSION * rng.normal(size=(8, 25))
    return pd.DataFrame(
        {"PGA": pga} | {state: (latent > np.log(m)).sum(axis=1) for state, m in COUNT_MEDIANS.items()}
    )
