"""A fit's log likelihood unit by unit, and its score on units that it did not see."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from bayesfrag.data.storage import fingerprint
from bayesfrag.errors import InputError
from bayesfrag.inference.fits.draws import Draws
from bayesfrag.inference.sampling.problem import Problem
from bayesfrag.inference.sampling.sampler import brief_sampler, sample
from bayesfrag.inference.scoring.leave_out import cross_validate, loo_weights
from bayesfrag.numerics import evenly
from bayesfrag.progress import if_slow

type Loo = tuple[Any, list[str]]

# From this many units up, the log likelihood is not stored, and LOO uses fewer draws.
MANY_UNITS, _DRAWS_FOR_MANY = 2000, 1000
_IN_MEMORY = 10_000_000  # numbers in one chunk, and in all chunks if they are kept


class UnitScores:
    """`known` and `known_margins` hold `loo()` and `margins()`, once computed or read from a file."""

    def __init__(self, draws: Draws) -> None:
        self._draws, self._analysis = draws, draws.analysis
        self.known: Loo | None = None
        self.known_margins: xr.DataArray | None = None
        self._refits: list[tuple[np.ndarray, Any]] = []  # the units left out, and the draws without them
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
                # Our sampler knows nothing of what the user changed.
                None if self._draws.settings.by_user else self._held_out,
                source,
                self._analysis.unit_name,
                fixed=self._fixed,
                progressbar=progressbar,
            )
        return self.known

    def margins(self) -> xr.DataArray:
        """The log density (row, margin) of each component in each row, fitted without the row's unit."""
        if self.known_margins is None:
            if not self._refits and self.known and self.known[0].warning and not self._draws.settings.by_user:
                self.known = None  # a file keeps the scores of its refits, but not their draws
            good_k = self.loo()[0].good_k
            scores: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(self._analysis.units)))
            for units, log_likelihood in self.chunks():
                self._score_margins(scores, units, log_likelihood, good_k)
            self.known_margins = xr.DataArray(
                np.array([*scores.values()]).T, {"margin": [*scores]}, ("row", "margin")
            )
        return self.known_margins

    def _score_margins(
        self, scores: dict[str, np.ndarray], units: np.ndarray, log_likelihood: np.ndarray, good_k: float
    ) -> None:
        analysis = self._analysis
        weights, tails = zip(*map(loo_weights, log_likelihood), strict=True)
        for margin in analysis.margin_densities(self._draws.demands, units, self.kept):
            place = np.searchsorted(units, analysis.units[margin.rows])
            scores[margin.name][margin.rows] = logsumexp(
                weights[margin.factor][:, place] + margin.values, axis=0
            )
        for left_out, demands in self._refits:
            if len(own := np.intersect1d(left_out, units)):
                for margin in analysis.margin_densities(demands, own, np.arange(demands.size)):
                    unsound = (
                        tails[margin.factor][np.searchsorted(units, analysis.units[margin.rows])] > good_k
                    )
                    held_out = logsumexp(margin.values, axis=0) - np.log(demands.size)
                    scores[margin.name][margin.rows[unsound]] = held_out[unsound]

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
        # One or two units that the fit leans on can decide a comparison. The errors of many average out.
        brief = self._analysis.follows_units or refits > 2
        posteriors = {part: self._refit(part, own, brief) for part, own in self._problems(units).items()}
        demands = self._analysis.demands(posteriors)
        self._refits.append((units, demands))
        return self._analysis.log_likelihood(demands, units, np.arange(demands.size))

    def _refit(self, part: str, problem: Problem, brief: bool) -> xr.Dataset:
        settings, known = self._draws.settings, self._draws.traces[part].refits
        if (key := f"{problem.fingerprint()} {brief}") not in known:
            longer = replace(settings, chains=2, draws=min(settings.draws, 750), progressbar=False)
            known[key] = (
                self._brief_samplers[part](problem) if brief else sample(problem, longer, part).posterior
            )
        return known[key]

    @cached_property
    def observations(self) -> str:
        """Equal for two fits only if they predict the same numbers, grouped in the same way."""
        data = self._analysis.data
        names = [name for name in ("demand", "censored", "capacity", "count") if name in data]
        predicted = data[names].drop_vars("run").assign(unit=("run", self._analysis.units))
        return fingerprint(predicted.sortby("component") if "component" in predicted.dims else predicted)
