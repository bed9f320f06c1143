"""Bridges shaken by so many synthetic motions that the share which exceed a capacity is the truth."""

import hashlib
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import platformdirs
import structures

import bayesfrag as bf

STATES = ("slight", "moderate", "extensive", "complete")
STRIPES, STEPS = np.array([0.15, 0.35, 0.55, 0.75, 0.95]), np.arange(0.15, 2, 0.1).round(2)
EXPONENTS = (1, 2)
_LEVELS, _MOTIONS = np.union1d(np.geomspace(0.03, 1.2, 28).round(3), STEPS), 2000


@dataclass(frozen=True, eq=False)
class Population:
    """`demand` is (motion, level, component), and infinite where the bridge collapsed."""

    title: str
    levels: np.ndarray
    demand: np.ndarray
    medians: dict[str, tuple[float, ...]]

    @property
    def capacities(self) -> dict[str, dict[str, float]]:
        return {name: dict(zip(STATES, values, strict=True)) for name, values in self.medians.items()}

    def study(self, design: str, rng: np.random.Generator) -> pd.DataFrame:
        """25 motions at five stripes or in steps to collapse, or a cloud of 80 that is even in ln PGA."""
        if design == "cloud":
            chance = np.gradient(np.log(self.levels)) * ((self.levels >= 0.1) & (self.levels <= 1.2))
            chance = np.ones(len(chance)) if len(chance) == len(STRIPES) else chance
            level = rng.choice(len(chance), (80, 1), p=chance / chance.sum())
        else:
            level = np.tile(np.searchsorted(self.levels, self.scored_at(design)), (25, 1))
        motion = rng.choice(len(self.demand), (len(level), 1), replace=False) + 0 * level
        demand = self.demand[motion.ravel(), level.ravel()]
        return pd.DataFrame(np.where(np.isinf(demand), np.nan, demand), columns=list(self.medians)).assign(
            PGA=self.levels[level.ravel()], record=motion.ravel(), collapsed=np.isinf(demand[:, 0])
        )

    def scored_at(self, design: str) -> np.ndarray:
        return STEPS if design == "incremental" else STRIPES

    def shares(self, im: np.ndarray) -> np.ndarray:
        """(each component, then the series system, then the interaction; state; intensity)."""
        # Between the levels, each motion's demand is interpolated in logarithms.
        place = np.interp(np.log(im), np.log(self.levels), np.arange(len(self.levels)))
        below = np.minimum(place.astype(int), len(self.levels) - 2)
        part, ends = (place - below)[:, None], self.demand[:, [below, below + 1]].swapaxes(0, 1)
        between = np.where(
            np.isinf(ends).any(axis=0), np.where(part < 0.5, *ends), ends[0] ** (1 - part) * ends[1] ** part
        )
        ratio = between[:, None] / np.transpose(list(self.medians.values()))[:, None]
        failed = [
            *np.moveaxis(ratio > 1, -1, 0),
            (ratio > 1).any(axis=-1),
            (ratio**EXPONENTS).sum(axis=-1) > 1,
        ]
        return np.mean(failed, axis=1)

    @property
    def hazard(self) -> pd.DataFrame:
        """A synthetic site, whose motions span the levels that were run."""
        im = self.levels[[0, -1]]
        return pd.DataFrame({"PGA": [*im, im[1] * 1.0001], "rate": [*_annual_rate(im), 0]})

    @cached_property
    def rates(self) -> np.ndarray:
        """The true annual rates at that site, in the shape of `shares` without its intensities."""
        edges = np.geomspace(*self.levels[[0, -1]], 201)
        events = -np.diff(_annual_rate(edges), append=0)
        return self.shares(np.append(np.sqrt(edges[:-1] * edges[1:]), edges[-1])) @ events


def _annual_rate(im: np.ndarray) -> np.ndarray:
    return 1e-4 * im**-2.5


@cache
def population(name: str) -> Population:
    if name == "highway":
        table = pd.read_csv(Path(__file__).with_name("highway_400.csv"))
        medians = {"column": (2.01, 6.03, 11.07, 23.65), "bearing": (28.6, 104, 136, 187)}
        demand = (
            table[list(medians)].where(table.status == "ok", np.inf).to_numpy().reshape(-1, len(STRIPES), 2)
        )
        return Population("Highway bridge in OpenSees", STRIPES, demand, medians)
    bridge = structures.BRIDGES[name]
    key = hashlib.sha256(repr((bridge, _LEVELS.tolist(), _MOTIONS)).encode()).hexdigest()[:16]
    path = platformdirs.user_cache_path("bayesfrag-calibration", ensure_exists=True) / f"{name}-{key}.npy"
    if not path.exists():
        np.save(path, [bridge.shake(record.acceleration, record.dt, _LEVELS) for record in _motions()])
    return Population(bridge.title, _LEVELS, np.load(path), bridge.capacities)


@cache
def _motions() -> list[bf.Record]:
    return list(bf.synthetic_records(_MOTIONS, random_seed=7))
