"""NUTS through nutpie, with a second, more careful attempt when the first cannot be trusted."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesfrag.errors import InputError
from bayesfrag.inference.sampling.diagnostics import Diagnostics
from bayesfrag.inference.sampling.log_density import Graph, compiled
from bayesfrag.inference.sampling.problem import Problem
from bayesfrag.progress import if_slow


@dataclass(frozen=True)
class Settings:
    draws: int
    tune: int
    chains: int
    random_seed: int
    progressbar: bool = True

    def __post_init__(self) -> None:
        if self.draws < 25 or self.tune < 25 or self.chains < 2 or self.random_seed < 0:
            raise InputError(
                "Sampling needs draws and tune of 25 or more, 2 or more chains, and a seed from 0 up."
            )


@dataclass(frozen=True, eq=False)
class Samples:
    posterior: xr.Dataset
    stats: xr.Dataset
    diagnostics: Diagnostics


COMPILING = "Preparing the model. Compiling is slow only the first time"
_recent: dict[tuple[str, Settings], Samples] = {}


def sample(problem: Problem, settings: Settings, graph: Graph | None = None) -> Samples:
    if problem.kind != "thresholds":
        return _sample(problem, settings, graph)
    # Every candidate demand model of a study has the same collapse model.
    key = problem.fingerprint(), settings
    if key not in _recent:
        _recent[key] = _sample(problem, settings, graph)
        if len(_recent) > 16:
            del _recent[next(iter(_recent))]
    return _recent[key]


def _sample(problem: Problem, settings: Settings, graph: Graph | None) -> Samples:
    with if_slow(COMPILING, show=settings.progressbar):
        graph = graph or compiled(problem)
    with if_slow("Sampling", show=settings.progressbar), threadpool_limits(1):
        first = _attempt(graph, problem, settings, tune=settings.tune, thin=1, target_accept=0.8)
        if not first.diagnostics.worth_retrying:
            return first
        return _attempt(graph, problem, settings, tune=2 * settings.tune, thin=2, target_accept=0.97)


def _attempt(
    graph: Graph, problem: Problem, settings: Settings, *, tune: int, thin: int, target_accept: float
) -> Samples:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    function, arguments, size = graph.function, graph.arguments(problem), graph.size(problem)

    def density(point: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            value, gradient, _ = function(point, *arguments)
        except ZeroDivisionError:
            return -np.inf, np.zeros(size)
        return float(value), gradient

    model = from_pyfunc(
        size,
        lambda: density,
        lambda *_: lambda point: {"point": point},
        [np.dtype(float)],
        [(size,)],
        ["point"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-0.5, 0.5, size),
    )
    # The density holds the GIL, so more cores would only contend for it.
    trace = nutpie.sample(
        model,
        draws=settings.draws * thin,
        tune=tune,
        chains=settings.chains,
        cores=1,
        seed=settings.random_seed,
        adaptation="low_rank",
        target_accept=target_accept,
        save_warmup=False,
        progress_bar=False,
    )
    points = np.ascontiguousarray(trace.posterior["point"].values[:, ::thin])
    report = np.array([[function(point, *arguments)[2] for point in chain] for chain in points])

    coords = {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)}
    posterior, start = {}, 2
    for name, dims in graph.variables.items():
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
    draws, sample_stats = (
        xr.Dataset(posterior),
        xr.Dataset({name: (list(coords), v) for name, v in stats.items()}, coords),
    )
    return Samples(draws, sample_stats, Diagnostics.of(draws, sample_stats))
