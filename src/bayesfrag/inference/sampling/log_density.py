"""Compiling a PyMC model's log density once, and keeping it for every later study of its kind."""

import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

import numpy as np
import platformdirs

from bayesfrag.data.storage import package_versions
from bayesfrag.errors import InputError
from bayesfrag.files import make_folder, replacing
from bayesfrag.inference.sampling.problem import Density, Problem

_in_memory: dict[str, "Graph"] = {}


@dataclass(frozen=True)
class Graph:
    """A PyTensor function of the unconstrained point, the dimensions' lengths and the data.

    It returns the log density, its gradient, and a report: the log prior, the log likelihood, and then
    the values of `variables`, flattened.
    """

    function: Any
    variables: Mapping[str, tuple[str, ...]]
    dims: Sequence[str]
    data_names: Sequence[str]

    @classmethod
    def of(cls, model: Any, mode: str) -> "Graph":
        import pytensor
        import pytensor.tensor as pt
        from pymc.pytensorf import rewrite_pregrad
        from pytensor.graph import graph_replace

        point = pt.dvector("point")
        lengths = {dim: length.type() for dim, length in model.dim_lengths.items()}
        data = {variable.name: variable.type() for variable in model.data_vars}
        swaps = {model.dim_lengths[dim]: length for dim, length in lengths.items()} | {
            model[name]: value for name, value in data.items()
        }
        variables = {rv.name: tuple(model.named_vars_to_dims.get(rv.name, ())) for rv in model.free_RVs}
        start = 0
        for rv in model.free_RVs:
            shape = [lengths[dim] for dim in variables[rv.name]]
            end = start + np.prod(shape, dtype=object)
            swaps[model.rvs_to_values[rv]] = point[start:end].reshape(shape) if shape else point[start]
            start = end
        likelihood = model.logp(vars=[model["likelihood"]])
        priors = [*model.free_RVs, *(term for term in model.potentials if term is not model["likelihood"])]
        values = [value.ravel() for value in model.replace_rvs_by_values(model.free_RVs)]
        report = pt.concatenate([pt.stack([model.logp(vars=priors, jacobian=False), likelihood]), *values])
        density, report = graph_replace([model.logp(vars=priors) + likelihood, report], swaps, strict=False)
        density = rewrite_pregrad(density)
        # The transforms keep every value within its support, so the checks on them only cost time.
        unchecked = pytensor.compile.get_mode(mode).including("local_remove_check_parameter")
        function = pytensor.function(
            [point, *lengths.values(), *data.values()],
            [density, pytensor.grad(density, point), report],
            mode=unchecked,
            on_unused_input="ignore",
            trust_input=True,
        )
        return cls(function, variables, list(lengths), list(data))

    def arguments(self, problem: Problem) -> list[np.ndarray]:
        lengths = [np.array(len(problem.coords[dim]), dtype=np.int64) for dim in self.dims]
        return lengths + [problem.data[name] for name in self.data_names]

    def size(self, problem: Problem) -> int:
        return sum(
            int(np.prod([len(problem.coords[dim]) for dim in dims])) for dims in self.variables.values()
        )


class GraphDensity:
    """A graph with one problem's data."""

    adaptation: Literal["diag", "low_rank"] = "low_rank"

    def __init__(self, graph: Graph, problem: Problem) -> None:
        self.size, self.variables = graph.size(problem), graph.variables
        self.thread_safe = isinstance(graph.function, _Native)
        self._function, self._arguments = graph.function, graph.arguments(problem)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            value, gradient, _ = self._function(point, *self._arguments)
        except ZeroDivisionError:
            return -np.inf, np.zeros(self.size)
        return float(value), gradient

    def report(self, point: np.ndarray) -> np.ndarray:
        return np.asarray(self._function(point, *self._arguments)[2])


def density_of(problem: Problem) -> Density:
    """Compiles it, if this is the first problem of its kind."""
    return problem.density(problem) if problem.density else GraphDensity(compiled(problem), problem)


def compile_all(problems: Iterable[Problem]) -> None:
    """Kinds that were never compiled take most of a minute each, so several share the cores."""
    kinds = {problem.kind: problem for problem in problems}.values()
    graphs = [problem for problem in kinds if not problem.density]
    new = [p for p in graphs if p.kind not in _in_memory and not os.path.exists(_cache_path(p))]
    if len(new) > 1:
        from joblib import Parallel, cpu_count, delayed

        with suppress(InputError):  # the workers could not hand over what they compile
            make_folder(_cache_folder())
            Parallel(min(len(new), cpu_count()))(delayed(_compile_to_disk)(problem) for problem in new)
    for problem in graphs:
        compiled(problem)


def _compile_to_disk(problem: Problem) -> None:
    compiled(problem)


def compiled(problem: Problem) -> Graph:
    """The graph for this kind of problem: from memory, else from disk, else built from the PyMC model.

    What is kept on disk is the machine code, so a later process loads neither PyMC nor PyTensor. The
    cache is an optimisation only: whatever goes wrong with it, the graph is built again.
    """
    if problem.kind not in _in_memory:
        path = _cache_path(problem)
        _in_memory[problem.kind] = _load(path) or _build(problem, path)
    return _in_memory[problem.kind]


def _load(path: Path) -> Graph | None:
    with suppress(Exception):
        from numba.core.compiler import CompileResult
        from numba.core.registry import cpu_target
        from numba.core.runtime import rtsys

        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            graph, code = pickle.loads(content[32:])
            rtsys.initialize(cpu_target.target_context)
            return replace(graph, function=_Native(CompileResult._rebuild(cpu_target.target_context, *code)))
    return None


def _build(problem: Problem, path: Path) -> Graph:
    find_writable_compile_folder()
    import pytensor
    from numba.core.serialize import dumps

    from bayesfrag.inference.sampling.template import build

    # PyTensor's own cache, of every operation, would nearly double the time to compile. With fast math,
    # code fresh from the compiler rounds differently from the same code loaded later, and chains part ways.
    with pytensor.config.change_flags(numba__cache=False, numba__fastmath=False):
        graph = Graph.of(build(problem), "NUMBA")
        jitted = graph.function.vm.jit_fn
        jitted.targetoptions["nogil"] = True
        jitted(np.zeros(graph.size(problem)), *graph.arguments(problem))
    (result,) = jitted.overloads.values()
    with suppress(Exception):
        if not result.library.has_dynamic_globals:
            content = dumps((replace(graph, function=None), result._reduce()))
            with replacing(path) as scratch:
                scratch.write_bytes(hashlib.sha256(content).digest() + content)
    return replace(graph, function=_Native(result))


class _Native:
    """Machine code, called without checking types: `Problem.of` fixes them."""

    def __init__(self, result: Any) -> None:
        self._result = result  # owns the code

    def __call__(self, *arguments: np.ndarray) -> Any:
        return self._result.entry_point(*arguments)


def _cache_path(problem: Problem) -> Path:
    return _cache_folder() / f"{problem.kind.replace(' ', '-')}-{_version(problem.modules)}"


def _cache_folder() -> Path:
    return Path(os.environ.get("BAYESFRAG_CACHE") or platformdirs.user_cache_dir("bayesfrag"))


@cache
def _version(modules: tuple[str, ...]) -> str:
    """Changes with the models' source, the libraries and the processor, so cached code is never stale."""
    from numba.core.registry import cpu_target

    processor = cpu_target.target_context.codegen().magic_tuple()
    files = [Path(__file__).with_name(f"{name}.py") for name in ("template", "problem", "log_density")]
    files += [Path(spec.origin) for spec in map(find_spec, modules) if spec and spec.origin]
    source = b"".join(file.read_bytes() for file in files)
    return hashlib.sha256(source + repr((package_versions(), sys.version, processor)).encode()).hexdigest()[
        :20
    ]


def find_writable_compile_folder() -> None:
    """PyTensor refuses to load if it cannot write to its folder, so give it another."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "pytensor" in sys.modules or "compiledir" in flags or os.name == "nt":
        return
    usual = Path("~/.pytensor").expanduser()
    try:
        usual.mkdir(exist_ok=True)
        for folder in (usual, *(child for child in usual.iterdir() if child.is_dir())):
            tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={tempfile.mkdtemp(prefix='bayesfrag-')},{flags}"
