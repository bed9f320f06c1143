"""A fit's log likelihood unit by unit, and its score on units that it did not see."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesfrag.data.storage import fingerprint
from bayesfrag.errors import InputError
from bayesfrag.inference.fits.draws import Draws
from bayesfrag.inference.sampling.problem import Problem
from bayesfrag.inference.sampling.sampler import brief_sampler, sample
from bayesfrag.inference.scoring.leave_out import cross_validate
from bayesfrag.progress import if_slow
from bayesfrag.reliability.demands import evenly

type Loo = tuple[Any, list[str]]

# From this many units up, the log likelihood is not stored, and LOO uses fewer draws.
MANY_UNITS, _DRAWS_FOR_MANY = 2000, 1000
_IN_MEMORY = 10_000_000  # numbers in one chunk, and in all chunks if they are kept


class UnitScores:
    """`known` holds ArviZ's LOO result and its notes, once they have been computed or read from a file."""

    def __init__(self, draws: Draws, known: Loo | None = None) -> None:
        self.known, self._draws, self._analysis = known, draws, draws.analysis
        self.size = int(self._analysis.units.max()) + 1
        # A stripe summary's runs only stand in for its statistics.
        self.possible = self._analysis.data.attrs["kind"] != "stripe summary"
        chains, each = draws.settings.chains, draws.settings.draws
        kept = each if self.size <= MANY_UNITS else _DRAWS_FOR_MANY // chains
        self.kept = (np.arange(chains)[:, None] * each + evenly(each, kept)).ravel()

    def chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Some units at a time, with their log likelihood (factor, draw, unit) in the `kept` draws."""
        if self.size * len(self.kept) * len(self._analysis.scope.components) <= _IN_MEMORY:
            return iter(self._chunks)
        return self._computed(self.kept)

    @cached_property
    def _chunks(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return list(self._computed(self.kept))

    def _computed(self, draws: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        analysis = self._analysis
        sizes = np.bincount(analysis.units[analysis.units >= 0])
        rows = max(1, _IN_MEMORY // (len(draws) * len(analysis.scope.components) ** 2 + 1))
        for units in np.split(np.arange(self.size), np.flatnonzero(np.diff(np.cumsum(sizes) // rows)) + 1):
            yield units, analysis.log_likelihood(self._draws.demands, units, draws)

    @cached_property
    def _fixed(self) -> np.ndarray:
        return self._analysis.fixed_log_likelihood(self._draws.demands)

    def log_likelihood(self) -> xr.Dataset:
        """ArviZ's group, for every draw."""
        every = np.arange(self._draws.demands.size)
        chunks = self.chunks() if len(every) == len(self.kept) else self._computed(every)
        values = np.concatenate([chunk.sum(axis=0) for _, chunk in chunks], axis=-1) + self._fixed
        labelled = self._draws.by_chain(values, ("unit",))
        return xr.Dataset({"data": labelled}, attrs={"unit": self._analysis.unit_name})

    def loo(self) -> Loo:
        if not self.possible:
            raise InputError(
                "A stripe summary has no single runs to leave out, so its models cannot be compared. Choose "
                "one mean and one dispersion."
            )
        source, progressbar = self._draws.source, self._draws.settings.progressbar
        with if_slow(f"Cross-validating {source}", show=progressbar):
            self.known = self.known or cross_validate(
                (values for _, values in self.chunks()),
                self._held_out,
                source,
                self._analysis.unit_name,
                fixed=self._fixed,
                follows_units=self._analysis.follows_units,
                progressbar=progressbar,
            )
        return self.known

    def _problems(self, without: np.ndarray) -> dict[str, Problem]:
        units = self._analysis.units
        return self._analysis.problems(
            self._draws.specification.priors, (units >= 0) & ~np.isin(units, without)
        )

    @cached_property
    def _brief_samplers(self) -> dict[str, Callable[[Problem], xr.Dataset]]:
        settings, samples = self._draws.settings, self._draws.traces
        problems = self._problems(np.empty(0))
        return {part: brief_sampler(problem, settings, samples[part]) for part, problem in problems.items()}

    def _held_out(self, units: np.ndarray, refits: int) -> np.ndarray:
        problems, settings = self._problems(units), self._draws.settings
        # One or two units that the fit leans on can decide a comparison. The errors of many average out.
        if self._analysis.follows_units or refits > 2:
            posteriors = {part: self._brief_samplers[part](problem) for part, problem in problems.items()}
        else:
            settings = replace(settings, chains=2, draws=min(settings.draws, 750), progressbar=False)
            posteriors = {
                part: sample(problem, settings, part).posterior for part, problem in problems.items()
            }
        demands = self._analysis.demands(posteriors)
        return self._analysis.log_likelihood(demands, units, np.arange(demands.size))

    @cached_property
    def observations(self) -> str:
        """Equal for two fits only if they predict the same numbers, grouped in the same way."""
        data = self._analysis.data
        names = [name for name in ("demand", "censored", "capacity", "count") if name in data]
        predicted = data[names].drop_vars("run").assign(unit=("run", self._analysis.units))
        return fingerprint(predicted.sortby("component") if "component" in predicted.dims else predicted)
