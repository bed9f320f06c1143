"""The designs of a study. Each draws a small one from a bridge, and knows its true curves by brute force."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import product

import banks
import numpy as np
import pandas as pd
import xarray as xr
from populations import DT, LEVELS, STATES, STRIPES, Population, kept, motions, population
from structures import BRIDGES, Bridge

import bayesfrag as bf

STRENGTHS = (0.7, 1.0, 1.4)
_SCATTER = (0.2, 0.25)  # of the sampled piers' strength and stiffness, in logarithms
_EARTHQUAKES = 60

type Generator = np.random.Generator
type Banked = tuple[xr.Dataset, pd.DataFrame]


@dataclass(frozen=True)
class Design:
    """`study` gives one dataset for all curves, or one for each. `truth` is (curve, state, stripe, …).

    A design that has `same_runs_as` another draws the same studies, and so can be compared with it closely.
    """

    title: str
    study: Callable[[str, Generator], xr.Dataset | list[xr.Dataset] | Banked]
    truth: Callable[[str], np.ndarray] = lambda name: population(name).shares(STRIPES)
    same_runs_as: str = ""


def _responses(name: str, demand: np.ndarray, columns: dict, **roles: object) -> xr.Dataset:
    names = list(BRIDGES[name].capacities)
    table = pd.DataFrame(np.where(np.isinf(demand), np.nan, demand), columns=names)
    table = table.assign(collapsed=np.isinf(demand[:, 0]), **columns)
    return bf.read_responses(table, im="PGA", demands=names, record="record", collapsed="collapsed", **roles)


def _of_population(name: str, motion: np.ndarray, level: np.ndarray) -> xr.Dataset:
    return _responses(name, population(name).demand[motion, level], {"PGA": LEVELS[level], "record": motion})


def _records(rng: Generator, number: int) -> np.ndarray:
    return rng.choice(len(motions()), number, replace=False)


def _at_stripes(rng: Generator, records: int, *, reused: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """Each run's motion and level."""
    motion = (
        np.repeat(_records(rng, records), len(STRIPES)) if reused else _records(rng, records * len(STRIPES))
    )
    return motion, np.tile(np.searchsorted(LEVELS, STRIPES), records)


def _in_cloud(rng: Generator, runs: int) -> np.ndarray:
    """Levels that are even in ln PGA from 0.1 to 1.2 g."""
    chance = np.gradient(np.log(LEVELS)) * (LEVELS >= 0.1)
    return rng.choice(len(LEVELS), runs, p=chance / chance.sum())


def _shares(name: str, bridges: list[Bridge], dt: float = DT) -> np.ndarray:
    """Where the motions take these bridges in turn."""

    def shaken() -> list[np.ndarray]:
        turns = range(max(len(bridges), len(motions())))
        return [bridges[i % len(bridges)].shake(motions()[i % len(motions())], dt, STRIPES) for i in turns]

    return Population(
        STRIPES, kept(name, bridges if dt == DT else (bridges, dt), shaken), bridges[0].capacities
    ).shares(STRIPES)


def _swept(name: str, rng: Generator) -> xr.Dataset:
    runs = list(product(STRENGTHS, _records(rng, 25)))
    demand = np.concatenate([BRIDGES[name].varied(s).shake(motions()[m], DT, STRIPES) for s, m in runs])
    strength, motion = np.repeat(runs, len(STRIPES), axis=0).T
    columns = {"PGA": np.tile(STRIPES, len(runs)), "record": motion.astype(int), "strength": strength}
    return _responses(name, demand, columns, covariates=["strength"])


def _sample(name: str, rng: Generator, number: int) -> list[Bridge]:
    factors = np.exp(_SCATTER * rng.normal(size=(number, 2)).clip(-3, 3))
    return [BRIDGES[name].varied(*row) for row in factors.tolist()]


def _sampled(name: str, rng: Generator) -> xr.Dataset:
    """As Zhou et al. (2017), but the ten structures are drawn at random."""
    bridges, structure = _sample(name, rng, 10), np.arange(80) % 10
    motion, im = _records(rng, 80), LEVELS[_in_cloud(rng, 80)]
    runs = zip(structure, motion, im[:, None], strict=True)
    demand = np.concatenate([bridges[s].shake(motions()[m], DT, level) for s, m, level in runs])
    return _responses(name, demand, {"PGA": im, "record": motion, "sample": structure}, structure="sample")


def _states(name: str, motion: np.ndarray, level: np.ndarray) -> np.ndarray:
    """How many states each run reached (each component and then the system, run)."""
    known = population(name)
    reached = (known.demand[motion, level][..., None] > list(known.medians.values())).sum(axis=-1).T
    return np.vstack([reached, reached.max(axis=0)])


def _counts(name: str, rng: Generator, *, reused: bool) -> list[xr.Dataset]:
    tables = [
        pd.DataFrame({state: (own.reshape(25, -1) > i).sum(axis=0) for i, state in enumerate(STATES)})
        for own in _states(name, *_at_stripes(rng, 25, reused=reused))
    ]
    columns = {state: state for state in STATES}
    return [
        bf.read_counts(table.assign(PGA=STRIPES), im="PGA", runs=25, exceedances=columns, reused=reused)
        for table in tables
    ]


@cache
def _earthquakes(name: str) -> np.ndarray:
    """Sets of motions (earthquake, motion) that share about a third of the variance of their potency."""
    potency = np.log(population(name).demand[:, np.searchsorted(LEVELS, STRIPES[0]), 0].clip(max=1e9))
    blurred = potency / potency.std() + np.sqrt(2) * np.random.default_rng(0).normal(size=len(potency))
    return np.argsort(blurred).reshape(_EARTHQUAKES, -1)


def _survey(name: str, rng: Generator) -> list[xr.Dataset]:
    """Twelve earthquakes, each with twenty bridges that were shaken about as strongly as one another."""
    motion = _earthquakes(name)[rng.integers(_EARTHQUAKES, size=12)]
    log_im = np.log(LEVELS[_in_cloud(rng, 12), None]) + 0.5 * rng.normal(size=motion.shape)
    level = np.abs(log_im.reshape(-1, 1) - np.log(LEVELS)).argmin(axis=1)
    table = pd.DataFrame({"PGA": LEVELS[level], "event": np.repeat(range(12), motion.shape[1])})
    return [
        bf.read_survey(table.assign(state=own), im="PGA", state="state", states=STATES, event="event")
        for own in _states(name, motion.ravel(), level)
    ]


def _cloud(name: str, rng: Generator) -> xr.Dataset:
    return _of_population(name, _records(rng, 80), _in_cloud(rng, 80))


def _chosen(name: str, rng: Generator, runs: int) -> Banked:
    def analyse(table: pd.DataFrame) -> xr.Dataset:
        rows = zip(table.record.astype(int), table.im.to_numpy()[:, None], strict=True)
        demand = np.concatenate([BRIDGES[name].shake(motions()[m], DT, level) for m, level in rows])
        return _responses(name, demand, {"PGA": table.im, "record": table.record})

    bank, seed = banks.spectra().iloc[_records(rng, 1000)], int(rng.integers(2**31))
    return banks.chosen(runs, bank, population(name).capacities, analyse, seed), bank


def _for_longer_site(name: str, rng: Generator) -> Banked:
    responses = _cloud(name, rng)
    return responses, banks.of_longer_site(responses.record.values.astype(int))


DESIGNS = {
    "stripes": Design(
        "25 records × 5 stripes", lambda name, rng: _of_population(name, *_at_stripes(rng, 25))
    ),
    "cloud": Design("Cloud of 80", _cloud),
    "seven": Design("7 records × 5 stripes", lambda name, rng: _of_population(name, *_at_stripes(rng, 7))),
    "covariate": Design(
        "3 strengths × 25 records × 5 stripes",
        _swept,
        lambda name: np.stack([_shares(name, [BRIDGES[name].varied(s)]) for s in STRENGTHS], axis=-1),
    ),
    "sampled": Design(
        "Cloud of 80 on 10 sampled structures",
        _sampled,
        lambda name: _shares(name, _sample(name, np.random.default_rng(0), 3 * len(motions()))),
    ),
    "reused": Design("Counts of 25 × 5, records reused", lambda name, rng: _counts(name, rng, reused=True)),
    "separate": Design("Counts of 25 × 5, other records", lambda name, rng: _counts(name, rng, reused=False)),
    "survey": Design("Survey of 240 in 12 earthquakes", _survey),
    **{f"chosen{n}": Design(f"{n} runs chosen from 1,000", partial(_chosen, runs=n)) for n in (20, 40, 80)},
    "site": Design(
        "Cloud of 80, for a site of longer periods",
        _for_longer_site,
        lambda name: _shares(name, [BRIDGES[name]], banks.LONGER * DT),
    ),
    "meaningless": Design(
        "Cloud of 80, with meaningless spectra",
        lambda name, rng: (_cloud(name, rng), banks.meaningless(rng)),
        same_runs_as="cloud",
    ),
}
