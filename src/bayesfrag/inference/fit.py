"""A fitted model, and the part of fitting that all kinds of data share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfrag.data.storage import fingerprint, notes_of, to_json, write_netcdf
from bayesfrag.errors import InputError
from bayesfrag.files import PathLike
from bayesfrag.inference.arrays import in_use
from bayesfrag.inference.cross_validation import cross_validate
from bayesfrag.inference.posterior import Posterior
from bayesfrag.inference.sampling.diagnostics import Diagnostics
from bayesfrag.inference.sampling.log_density import compile_all, find_writable_compile_folder
from bayesfrag.inference.sampling.problem import Problem
from bayesfrag.inference.sampling.sampler import Samples, Settings, brief_sampler, sample
from bayesfrag.priors import Priors
from bayesfrag.progress import if_slow, progress_bar
from bayesfrag.reliability.demands import Demands, Mixture, Scope, evenly

if TYPE_CHECKING:
    from bayesfrag.inference.criticism import Checks

type Posteriors = Mapping[str, xr.Dataset]

MAIN, COLLAPSE = "main", "collapse"
_COMPILING = "Preparing the model. Compiling is slow only the first time"
# Above this many units the log likelihood is not stored, and LOO uses fewer draws.
_MANY_UNITS, _DRAWS_FOR_MANY = 2000, 1000


class Analysis(ABC):
    """Data prepared for a model. Its parts share no parameters, so each is sampled by itself.

    A unit is what cross-validation leaves out: `units` gives each row's, or −1 for a row not used.
    """

    data: xr.Dataset
    scope: Scope
    units: np.ndarray
    unit_name: str
    notes: list[str]
    # Whether the model follows single units, so that many need a refit to be scored.
    local = False
    # What to do if its curves disagree with the counts.
    advice: str

    @abstractmethod
    def problems(self, priors: Priors, rows: np.ndarray) -> dict[str, Problem]:
        """The parts' problems for the rows in a mask."""

    @abstractmethod
    def demands(self, posteriors: Posteriors) -> Demands: ...

    @abstractmethod
    def log_likelihood(self, demands: Any, units: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """(factor, draw, unit) for these rising units. Factors share no parameters."""

    def fixed_log_likelihood(self, demands: Any) -> np.ndarray:
        """The part of each unit's log likelihood that is the same in every draw."""
        return np.zeros(self.units.max() + 1)

    @abstractmethod
    def interpret(self, demands: Any) -> tuple[dict[str, xr.DataArray], list[str]]:
        """Parameters in the user's terms, over `sample`, and any warnings that the posterior calls for."""

    @abstractmethod
    def criticise(self, fit: "Fit") -> "Checks": ...


class Model(ABC):
    priors: Priors

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def _prepare(self, data: xr.Dataset) -> Analysis: ...

    def build(self, data: xr.Dataset) -> Any:
        """The `pm.Model` that `fit` samples."""
        return _pymc_model(self._prepare(data), self.priors)

    def fit(
        self,
        data: xr.Dataset,
        *,
        draws: int = 1000,
        tune: int = 300,
        chains: int = 4,
        random_seed: int = 0,
        progressbar: bool = True,
    ) -> "Fit":
        """Sample the posterior, with `draws` in each chain. The same seed gives the same numbers."""
        settings = Settings(draws, tune, chains, random_seed, progressbar)
        return fit_together([(self, self._prepare(data))], settings)[0]

    def fit_many(
        self,
        inventory: Mapping[str, xr.Dataset],
        *,
        workers: int | None = None,
        draws: int = 1000,
        tune: int = 300,
        chains: int = 4,
        random_seed: int = 0,
        progressbar: bool = True,
    ) -> dict[str, "Fit"]:
        """Fit each bridge of an inventory, with the same results as `fit`.

        All data are checked first, the model is compiled once, and `workers` processes (by default one
        for each core) share the sampling.
        """
        from joblib import Parallel, delayed

        settings, analyses = Settings(draws, tune, chains, random_seed, progressbar=False), {}
        for name, data in inventory.items():
            try:
                analyses[name] = self._prepare(data)
            except InputError as error:
                raise InputError(f"'{name}': {error}") from None
        problems = {
            (name, part): problem
            for name, analysis in analyses.items()
            for part, problem in analysis.problems(self.priors, analysis.units >= 0).items()
        }
        with if_slow(_COMPILING, show=progressbar):
            compile_all(problems.values())  # the workers then find them on disk
        jobs = Parallel(workers or -1, return_as="generator")(
            delayed(sample)(p, settings, self.name) for p in problems.values()
        )
        samples: dict[str, dict[str, Samples]] = {name: {} for name in analyses}
        with progress_bar("Fits", len(problems), show=progressbar) as advance:
            for (name, part), drawn in zip(problems, jobs, strict=True):
                samples[name][part] = drawn
                advance(1)
        return {name: Fit(self, analysis, settings, samples[name]) for name, analysis in analyses.items()}


def fit_together(prepared: Sequence[tuple[Model, Analysis]], settings: Settings) -> list["Fit"]:
    """Fit models to their prepared data.

    A part that several have in common, such as collapse, is sampled once.
    """
    problems = [analysis.problems(model.priors, analysis.units >= 0) for model, analysis in prepared]
    fits, known = [], {}
    with if_slow(_COMPILING, show=settings.progressbar):
        compile_all(problem for parts in problems for problem in parts.values())
    with if_slow("Fitting", show=settings.progressbar):
        for number, ((model, analysis), parts) in enumerate(zip(prepared, problems, strict=True), 1):
            samples, place = {}, f" (fit {number} of {len(prepared)})" * (len(prepared) > 1)
            for part, problem in parts.items():
                if (key := problem.fingerprint()) not in known:
                    subject = f"the {model.name if part == MAIN else part} model{place}"
                    known[key] = sample(problem, settings, subject)
                samples[part] = known[key]
            fits.append(Fit(model, analysis, settings, samples))
    return fits


def _pymc_model(analysis: Analysis, priors: Priors) -> Any:
    find_writable_compile_folder()
    from bayesfrag.inference.sampling.pymc_model import build

    problems = analysis.problems(priors, analysis.units >= 0)
    with build(problems[MAIN]) as model:
        if COLLAPSE in problems:
            build(problems[COLLAPSE], COLLAPSE)
    return model


class Fit(Posterior):
    """A posterior with its data. `diagnostics.trustworthy` says whether sampling succeeded."""

    def __init__(
        self, specification: Model, analysis: Analysis, settings: Settings, samples: Mapping[str, Samples]
    ) -> None:
        self.specification, self.data, self.scope = specification, analysis.data, analysis.scope
        self._analysis, self._settings, self._samples = analysis, settings, samples
        self._demands = analysis.demands({part: drawn.posterior for part, drawn in samples.items()})
        self._mixture = Mixture([self._demands], [1.0])
        self._counted = None if self.data.attrs["kind"] == "stripe summary" else self.data
        self._advice, self._progressbar = analysis.advice, settings.progressbar
        self._interpreted, cautions = analysis.interpret(self._demands)
        self.source = f"the {specification.name} model"
        self.diagnostics = reduce(Diagnostics.worst, (drawn.diagnostics for drawn in samples.values()))
        self.notes = [*notes_of(self.data), *analysis.notes, *self.diagnostics.notes(self.source), *cautions]

    def __repr__(self) -> str:
        trust = "" if self.diagnostics.trustworthy else " (DO NOT TRUST: see notes)"
        return f"Fit of {self.source}{trust}\n{self.summary().to_string(float_format='{:.3f}'.format)}"

    @cached_property
    def model(self) -> Any:
        """The `pm.Model`."""
        return _pymc_model(self._analysis, self.specification.priors)

    @cached_property
    def posterior(self) -> xr.Dataset:
        """The PyMC model's variables, and the parameters of `summary`, by chain and draw."""
        parts = []
        for part, drawn in self._samples.items():
            used = in_use(drawn.posterior)
            parts.append(
                used if part == MAIN else used.rename({name: f"{part}::{name}" for name in used.data_vars})
            )
        shape = self._settings.chains, self._settings.draws
        derived = {
            name: xr.DataArray(
                values.values.reshape(*shape, *values.shape[1:]),
                values.coords,
                ("chain", "draw", *values.dims[1:]),
            )
            for name, values in self._interpreted.items()
        }
        return xr.merge(parts, join="exact", compat="override").assign(derived)

    @cached_property
    def idata(self) -> xr.DataTree:
        """The fit as ArviZ takes it. Very large tables have no `log_likelihood` group: use `loo()`."""
        stats = self._samples[MAIN].stats
        for part, drawn in self._samples.items():
            if part != MAIN:
                stats = stats.assign({f"{part}::{name}": values for name, values in drawn.stats.items()})
        groups = {"posterior": self.posterior, "sample_stats": stats, "observed_data": self.data}
        if self._analysis.units.max() < _MANY_UNITS and self.data.attrs["kind"] != "stripe summary":
            values = np.concatenate([chunk.sum(axis=0) for chunk in self._log_likelihood_chunks], axis=-1)
            values += self._analysis.fixed_log_likelihood(self._demands)
            values = values.reshape(self._settings.chains, self._settings.draws, -1)
            coords = {"chain": stats.chain, "draw": stats.draw}
            groups["log_likelihood"] = xr.Dataset(
                {"data": (("chain", "draw", "unit"), values)}, coords, {"unit": self._analysis.unit_name}
            )
        return xr.DataTree.from_dict(groups)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Posterior mean, sd and interval of the parameters, with covariates at their averages."""
        rows = {}
        for name, values in self._interpreted.items():
            for index in np.ndindex(values.shape[1:]):
                if name == "correlation" and index[0] >= index[1]:
                    continue
                draws = values.values[:, *index]
                labels = ", ".join(
                    str(values[dim].values[i]) for dim, i in zip(values.dims[1:], index, strict=True)
                )
                rows[f"{name}[{labels}]" if labels else name] = [
                    draws.mean(),
                    draws.std(),
                    *np.quantile(draws, [(1 - level) / 2, (1 + level) / 2]),
                ]
        return pd.DataFrame.from_dict(
            rows, orient="index", columns=["mean", "sd", "lower", "upper"]
        ).rename_axis("parameter")

    @property
    def _loo_draws(self) -> np.ndarray:
        chains, draws = self._settings.chains, self._settings.draws
        kept = draws if self._analysis.units.max() < _MANY_UNITS else _DRAWS_FOR_MANY // chains
        return (np.arange(chains)[:, None] * draws + evenly(draws, kept)).ravel()

    def _unit_chunks(self) -> list[np.ndarray]:
        """Units in groups small enough that memory does not grow with the table."""
        sizes = np.bincount(self._analysis.units[self._analysis.units >= 0])
        rows = max(1, 10_000_000 // (len(self._loo_draws) * len(self.scope.components) ** 2 + 1))
        return np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(np.cumsum(sizes) // rows)) + 1)

    def _log_likelihood(self, units: np.ndarray) -> np.ndarray:
        return self._analysis.log_likelihood(self._demands, units, self._loo_draws)

    @cached_property
    def _stored_log_likelihood(self) -> list[np.ndarray]:
        return list(map(self._log_likelihood, self._unit_chunks()))

    @property
    def _log_likelihood_chunks(self) -> Iterator[np.ndarray]:
        # A local model has a factor for each component: much to keep, and quick to compute.
        if self._analysis.units.max() < _MANY_UNITS and not self._analysis.local:
            return iter(self._stored_log_likelihood)
        return map(self._log_likelihood, self._unit_chunks())

    @cached_property
    def _brief_samplers(self) -> dict[str, Callable[[Problem], xr.Dataset]]:
        problems = self._analysis.problems(self.specification.priors, self._analysis.units >= 0)
        return {
            part: brief_sampler(problem, self._settings, self._samples[part])
            for part, problem in problems.items()
        }

    def _held_out(self, units: np.ndarray, refits: int) -> np.ndarray:
        settings = replace(self._settings, chains=2, draws=min(self._settings.draws, 750), progressbar=False)
        rows = (self._analysis.units >= 0) & ~np.isin(self._analysis.units, units)
        problems = self._analysis.problems(self.specification.priors, rows)
        # One or two units that the fit leans on can decide a comparison. The errors of many average out.
        if self._analysis.local or refits > 2:
            posteriors = {part: self._brief_samplers[part](problem) for part, problem in problems.items()}
        else:
            posteriors = {
                part: sample(problem, settings, part).posterior for part, problem in problems.items()
            }
        demands = self._analysis.demands(posteriors)
        return self._analysis.log_likelihood(demands, units, np.arange(demands.size))

    @cached_property
    def _loo(self) -> tuple[Any, list[str]]:
        if self.data.attrs["kind"] == "stripe summary":
            raise InputError(
                "A stripe summary has no single runs to leave out, so its models cannot be compared. Choose "
                "one mean and one dispersion."
            )
        with if_slow(f"Cross-validating {self.source}", show=self._settings.progressbar):
            return cross_validate(
                self._log_likelihood_chunks,
                self._held_out,
                self.source,
                self._analysis.unit_name,
                fixed=self._analysis.fixed_log_likelihood(self._demands),
                local=self._analysis.local,
                progressbar=self._settings.progressbar,
            )

    def loo(self) -> Any:
        """ArviZ's LOO result: by record where records repeat, and with refits where Pareto k is high."""
        return self._loo[0]

    @cached_property
    def _observations(self) -> str:
        """Equal for two fits only if they predict the same numbers, grouped in the same way."""
        names = [name for name in ("demand", "censored", "capacity", "count") if name in self.data]
        predicted = self.data[names].drop_vars("run").assign(unit=("run", self._analysis.units))
        if "component" in predicted.dims:
            predicted = predicted.sortby("component")
        return fingerprint(predicted)

    def check(self) -> "Checks":
        """Predictive checks, LOO-PIT, residuals, Bayesian R² and prior sensitivity."""
        return self._checks

    @cached_property
    def _checks(self) -> "Checks":
        return self._analysis.criticise(self)

    def save(self, path: PathLike) -> None:
        """Write plain netCDF, which `bayesfrag.load`, xarray and ArviZ open."""
        write_netcdf(self._tree(), path)

    def _tree(self) -> xr.DataTree:
        groups = {f"/{name}": node.to_dataset() for name, node in self.idata.children.items()}
        if "_loo" in vars(self):
            loo, notes = self._loo
            attrs = {"p": loo.p, "draws": loo.n_samples, "good_k": loo.good_k, "notes": to_json(notes)}
            groups["/loo"] = xr.Dataset({"elpd": loo.elpd_i, "pareto_k": loo.pareto_k}, attrs=attrs)
        attrs = {
            "model_class": type(self.specification).__name__,
            "model": to_json(asdict(self.specification)),  # type: ignore[call-overload]
            "sampling": to_json(asdict(self._settings)),
            "diagnostics": to_json(
                {part: asdict(drawn.diagnostics) for part, drawn in self._samples.items()}
            ),
            "seed": self._settings.random_seed,
            "input_hashes": self.data.attrs.get("input_hashes", "{}"),
        }
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs)} | groups)
