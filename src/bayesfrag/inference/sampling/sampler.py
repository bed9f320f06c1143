"""NUTS through nutpie, with more careful attempts when the first cannot be trusted."""

import ctypes
import timeit
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesfrag.errors import InputError
from bayesfrag.inference.sampling.diagnostics import Diagnostics
from bayesfrag.inference.sampling.problem import Density, Problem
from bayesfrag.inference.sampling.whitening import WhitenedDensity, Whitening
from bayesfrag.progress import if_slow
from bayesfrag.simulation.running.executors import cores

_SECONDS_A_CORE = 100e-6  # of one evaluation
# Adapting to correlations as it goes costs NUTS the cube of the size. Above this, one pilot run is cheaper.
_MANY_PARAMETERS = 60


@dataclass(frozen=True)
class Settings:
    draws: int
    tune: int
    chains: int
    random_seed: int
    progressbar: bool = True
    by_user: bool = False  # the user sampled the PyMC model, whose priors are then not known

    def __post_init__(self) -> None:
        if self.draws < 25 or self.tune < 25 or self.chains < 2 or self.random_seed < 0:
            raise InputError(
                "Sampling needs draws and tune of 25 or more, 2 or more chains, and a seed from 0 up."
            )


@dataclass(frozen=True, eq=False)
class Trace:
    """`refits` keeps draws without some of the data, by fingerprint, for all fits that share this part."""

    posterior: xr.Dataset
    stats: xr.Dataset
    known: Diagnostics | None = None
    whitening: Whitening | None = None
    refits: dict[str, xr.Dataset] = field(default_factory=dict)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return self.known or Diagnostics.of(self.posterior, self.stats)


def sample(problem: Problem, settings: Settings, subject: str) -> Trace:
    """`subject` names what is sampled, for the progress shown."""
    density, title = problem.density(problem), f"Sampling {subject}"
    whitening = _pilot(density, settings)
    first = _attempt(_whitened(density, whitening), problem, settings, title)
    if not first.diagnostics.worth_retrying:
        return replace(first, known=first.diagnostics, whitening=whitening)
    careful = replace(settings, tune=2 * settings.tune)
    second = _attempt(density, problem, careful, f"{title} again", thin=2, target_accept=0.97)
    # A few collapses that the spectrum all but separates leave a long tail, which takes tiny steps.
    if 0 < second.diagnostics.divergences < 0.01 * second.diagnostics.draws:
        return _attempt(density, problem, careful, f"{title} once more", thin=2, target_accept=0.997)
    return second


def compile_all(problems: Iterable[Problem]) -> None:
    """Each kind's code, which is then kept on disk."""
    for problem in {problem.kind: problem for problem in problems}.values():
        density = problem.density(problem)
        density(np.zeros(density.size))


def sample_once(problem: Problem, settings: Settings) -> Trace:
    """With no second attempt, for draws that only steer."""
    return _attempt(problem.density(problem), problem, settings, "")


def brief_sampler(problem: Problem, settings: Settings, samples: Trace) -> Callable[[Problem], xr.Dataset]:
    """For problems that lack a few rows of one that sampled well: short runs, with no second attempt."""
    density = problem.density(problem)
    whitening = samples.whitening or _pilot(density, settings)
    tune = 40 if whitening else 60 if density.adaptation == "diag" else 100
    short = replace(settings, chains=2, tune=tune, draws=200, progressbar=False)
    return lambda other: _attempt(_whitened(other.density(other), whitening), other, short, "").posterior


def _pilot(density: Density, settings: Settings) -> Whitening | None:
    if density.adaptation == "diag" or density.size <= _MANY_PARAMETERS:
        return None
    brief = replace(settings, chains=2, tune=80, draws=max(150, density.size))
    trace = _nuts(density, brief, "Finding the posterior", "diag", 0.8)
    with threadpool_limits(1):
        return Whitening.of(density, trace.posterior["point"].values.reshape(-1, density.size).copy())


def _whitened(density: Density, whitening: Whitening | None) -> Density:
    return WhitenedDensity(density, whitening) if whitening else density


def _cores(density: Density) -> int:
    """Chains share the cores only if a step is long enough to outweigh their contending for the GIL.

    Each chain has its own random numbers, so the draws are the same either way.
    """
    if not density.thread_safe:
        return 1
    quickest = min(timeit.repeat(lambda: density(np.zeros(density.size)), number=1, repeat=5))
    return int(np.clip(quickest / _SECONDS_A_CORE, 1, cores()))


def _nuts(density: Density, settings: Settings, title: str, adaptation: str, target_accept: float) -> Any:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    size = density.size

    def for_a_chain() -> Density:
        # Python would build and discard a state for nutpie's thread at every call, at the cost of two system
        # calls. One hold on it that is never released keeps it.
        ctypes.pythonapi.PyGILState_Ensure()
        return density

    def keep(point: np.ndarray) -> dict[str, np.ndarray]:
        advance(1)
        return {"point": point}

    model = from_pyfunc(
        size,
        for_a_chain,
        lambda *_: keep,
        [np.dtype(float)],
        [(size,)],
        ["point"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-0.5, 0.5, size),
    )
    steps = settings.chains * (settings.tune + settings.draws)
    with if_slow(title, steps, "draws", show=settings.progressbar) as advance, threadpool_limits(1):
        return nutpie.sample(
            model,
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=_cores(density),
            seed=settings.random_seed,
            adaptation=adaptation,
            target_accept=target_accept,
            save_warmup=False,
            progress_bar=False,
        )


def _attempt(
    density: Density,
    problem: Problem,
    settings: Settings,
    title: str,
    *,
    thin: int = 1,
    target_accept: float | None = None,
) -> Trace:
    unthinned = replace(settings, draws=settings.draws * thin)
    trace = _nuts(density, unthinned, title, density.adaptation, target_accept or problem.target_accept)
    points = np.ascontiguousarray(trace.posterior["point"].values[:, ::thin])
    report = np.array([[density.report(point) for point in chain] for chain in points])

    coords = {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)}
    posterior, start = {}, 2
    for name, dims in density.variables.items():
        shape = [len(problem.coords[dim]) for dim in dims]
        end = start + int(np.prod(shape))
        values = report[..., start:end].reshape(*points.shape[:2], *shape)
        posterior[name] = xr.DataArray(
            values, coords | {dim: list(problem.coords[dim]) for dim in dims}, (*coords, *dims)
        )
        start = end
    stats = {name: trace.sample_stats[name].values[:, ::thin] for name in ("energy", "step_size", "n_steps")}
    stats["diverging"] = (
        trace.sample_stats["diverging"].values.reshape(settings.chains, -1, thin).any(axis=-1)
    )
    stats |= {"log_prior": report[..., 0], "total_log_likelihood": report[..., 1]}
    return Trace(
        xr.Dataset(posterior), xr.Dataset({name: (list(coords), v) for name, v in stats.items()}, coords)
    )
