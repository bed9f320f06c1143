"""Bridges shaken by so many synthetic motions that the share which exceed a capacity is the truth."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
import platformdirs
import structures

import bayesfrag as bf

STATES = ("slight", "moderate", "extensive", "complete")
STRIPES = np.array([0.15, 0.35, 0.55, 0.75, 0.95])
LEVELS, DT = np.union1d(np.geomspace(0.03, 1.2, 24).round(3), STRIPES), 0.01
CACHE = platformdirs.user_cache_path("bayesfrag-calibration", ensure_exists=True)
_MOTIONS = 1200


@dataclass(frozen=True, eq=False)
class Population:
    """`demand` is (motion, level, component), and infinite where the bridge collapsed."""

    levels: np.ndarray
    demand: np.ndarray
    medians: dict[str, tuple[float, ...]]

    @property
    def capacities(self) -> dict[str, dict[str, float]]:
        return {name: dict(zip(STATES, values, strict=True)) for name, values in self.medians.items()}

    def shares(self, im: np.ndarray) -> np.ndarray:
        """(each component, then the series system; state; intensity)."""
        # Between the levels, each motion's demand is interpolated in logarithms.
        place = np.interp(np.log(im), np.log(self.levels), np.arange(len(self.levels)))
        below = np.minimum(place.astype(int), len(self.levels) - 2)
        part, ends = (place - below)[:, None], self.demand[:, [below, below + 1]].swapaxes(0, 1)
        between = np.where(
            np.isinf(ends).any(axis=0), np.where(part < 0.5, *ends), ends[0] ** (1 - part) * ends[1] ** part
        )
        ratio = between[:, None] / np.transpose(list(self.medians.values()))[:, None]
        return np.mean([*np.moveaxis(ratio > 1, -1, 0), (ratio > 1).any(axis=-1)], axis=1)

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
    bridge = structures.BRIDGES[name]
    demand = kept(name, (bridge, LEVELS.tolist()), lambda: [bridge.shake(m, DT, LEVELS) for m in motions()])
    return Population(LEVELS, demand, bridge.capacities)


@cache
def motions() -> list[np.ndarray]:
    def padded() -> list[np.ndarray]:
        made = [record.acceleration for record in bf.synthetic_records(_MOTIONS, random_seed=7)]
        longest = max(map(len, made))
        return [np.pad(values, (0, longest - len(values))) for values in made]

    return [np.trim_zeros(values, "b") for values in kept("motions", (), padded)]


def kept(name: str, inputs: object, make: Callable[[], Any]) -> np.ndarray:
    """An array that is made once for these inputs, and then read from the user's cache."""
    key = hashlib.sha256(repr((inputs, _MOTIONS)).encode()).hexdigest()[:16]
    path = CACHE / f"{name}-{key}.npy"
    if not path.exists():
        np.save(path, make())
    return np.load(path)
