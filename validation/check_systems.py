"""System curves and annual rates of 3, 8 and 12 synthetic components, against brute force on the same draws.

Usage: python validation/check_systems.py [COMPONENTS ...]
"""

import logging
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import qmc

import bayesfrag as bf

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from oracles import simulated_failures
from synthetic import whole_bridge

LIMITS = {"mean": 1e-3, "edges": 3e-3, "rate": 0.01, "rare rate": 0.01}
NEAR_EDGE = 40  # draws on each side of a band's edge that are simulated again with more points
PER_INTENSITY = 256  # simulations in each draw, for a rate


class BruteForce:
    def __init__(self, fragility: bf.Fragility) -> None:
        self.fragility, self.rng = fragility, np.random.default_rng(0)
        self.draws, k = fragility.probability.sizes["draw"], len(fragility.components) - 1
        self.pool = ndtri(qmc.Sobol(2 * k, rng=1).random(2**20).clip(1e-12))

    def batch(self, draw: int, size: int) -> np.ndarray:
        start = draw * size % len(self.pool)
        return self.pool[start : start + size] * self.rng.choice([-1, 1], self.pool.shape[1])

    def curve_errors(self, state: str, im: float) -> tuple[float, float]:
        ours = self.fragility.at([im]).probability.sel(component="system", state=state).values.ravel()
        mean = np.mean(
            [simulated_failures(self.fragility, d, state, im, self.batch(d, 1024)) for d in range(self.draws)]
        )
        edges = []
        for rank in (self.draws // 20, self.draws - self.draws // 20):
            near = np.argsort(ours)[rank - NEAR_EDGE : rank + NEAR_EDGE]
            exact = [
                simulated_failures(self.fragility, d, state, im, self.batch(d, 2**14)).mean() for d in near
            ]
            # Noise moves draws chosen for lying at the edge twice as far as it moves the edge itself.
            edges.append(abs(np.mean(exact) - ours[near].mean()))
        return abs(mean - ours.mean()), max(edges)

    def rate_error(self, state: str, low: float, high: float) -> tuple[float, float, float]:
        """For a power-law hazard that ends at `high`.

        Returns the relative error, the simulation's own standard error, and the probability at `high`.
        """
        hazard = bf.read_hazard(
            pd.DataFrame({"PGA": [low, high, high * 1.00001], "rate": [low**-2.5, high**-2.5, 0]})
        )
        ours = self.fragility.risk(hazard).rate.sel(component="system", state=state).mean().item()
        nodes, weights = np.polynomial.legendre.leggauss(10)
        im = np.append(low * (high / low) ** ((nodes + 1) / 2), high)
        events = np.append(weights / 2 * np.log(high / low) * 2.5 * im[:-1] ** -2.5, high**-2.5)
        level = np.repeat(np.arange(len(im)), PER_INTENSITY)

        def simulate(draw: int, shift: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
            normals = self.rng.normal(size=(len(level), self.pool.shape[1])) + shift
            return normals, simulated_failures(self.fragility, draw, state, im[level], normals)

        # Rare failures would leave 1% of noise. So the normals are moved part way to those that fail, and
        # each failure is weighted by how much likelier that made it.
        totals, found = np.zeros((len(im), self.pool.shape[1])), np.full(len(im), 10.0)
        for draw in range(0, self.draws, 10):
            normals, failed = simulate(draw, 0.0)
            np.add.at(totals, level[failed], normals[failed])
            np.add.at(found, level[failed], 1)
        shift, shares, variance = 0.6 * (totals / found[:, None])[level], np.zeros(len(im)), np.zeros(len(im))
        for draw in range(self.draws):
            normals, failed = simulate(draw, shift)
            weighted = (failed * np.exp(((shift / 2 - normals) * shift).sum(axis=1))).reshape(len(im), -1)
            shares += weighted.mean(axis=1) / self.draws
            variance += weighted.var(axis=1, ddof=1) / PER_INTENSITY / self.draws**2
        rate = shares @ events
        return ours / rate - 1, np.sqrt(variance @ events**2) / rate, shares[-1]


def check(k: int) -> bool:
    table, passed = whole_bridge(k), True
    names = list(table.filter(like="part"))
    runs = bf.read_responses(table, im="PGA", demands=names, record="record")
    capacities = dict.fromkeys(names, bf.Capacity({"moderate": 2.0, "complete": 4.0}, dispersion=0.25))
    exponents = {name: 1.5 + index % 3 for index, name in enumerate(names)} | {names[0]: bf.Exponent()}
    for mean in ("linear", "flexible"):
        fit = bf.DemandModel(mean).fit(runs, progressbar=False)
        for label, system in (("series", None), ("exponents", bf.Interaction(**exponents))):
            fragility = fit.fragility(capacities, system=system, capacity_correlation=0.3)
            brute, curve = BruteForce(fragility), fragility.at(np.geomspace(0.03, 3, 400)).curves["mean"]

            def reaching(state: str, probability: float, curve: object = curve) -> float:
                values = curve.sel(component="system", state=state)  # type: ignore[attr-defined]
                return float(np.interp(probability, values, values.im))

            errors = [
                brute.curve_errors(state, reaching(state, p))
                for state, p in (("moderate", 0.7), ("complete", 0.3))
            ]
            found = dict(zip(("mean", "edges"), np.max(errors, axis=0), strict=True))
            top, rare = reaching("moderate", 0.9), reaching("complete", 0.0095)
            found["rate"], found["its noise"], _ = brute.rate_error(
                "moderate", reaching("moderate", 0.002), top
            )
            found["rare rate"], found["noise"], most = brute.rate_error("complete", rare / 1.5, rare)
            passed &= all(abs(found[key]) <= limit for key, limit in LIMITS.items()) and most < 0.01
            print(k, mean, label, {key: round(float(value), 5) for key, value in found.items()}, flush=True)
    return passed


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable()
    sys.exit(not all([check(int(k)) for k in sys.argv[1:] or (3, 8, 12)]))  # noqa: C419
