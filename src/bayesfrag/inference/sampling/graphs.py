"""Running a PyMC model as it is written, and letting PyTensor load wherever it is installed."""

import os
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

type Tensor = Any


class GraphDensity:
    """Of a model that has a potential "likelihood", and whose time is all in that. It is not compiled."""

    adaptation: Literal["diag", "low_rank"] = "low_rank"
    thread_safe = False

    def __init__(self, model: Any) -> None:
        import pytensor
        import pytensor.tensor as pt
        from pytensor.graph import graph_replace

        point, swaps, self.size = pt.dvector("point"), {}, 0
        self.variables: Mapping[str, tuple[str, ...]] = {
            rv.name: tuple(model.named_vars_to_dims[rv.name]) for rv in model.free_RVs
        }
        for rv in model.free_RVs:
            shape = [len(model.coords[dim]) for dim in self.variables[rv.name]]
            start, self.size = self.size, self.size + int(np.prod(shape))
            swaps[model.rvs_to_values[rv]] = point[start : self.size].reshape(shape)
        likelihood = model.logp(vars=[model["likelihood"]])
        values = [value.ravel() for value in model.replace_rvs_by_values(model.free_RVs)]
        report = pt.concatenate(
            [pt.stack([model.logp(vars=model.free_RVs, jacobian=False), likelihood]), *values]
        )
        density, report = graph_replace(
            [model.logp(vars=model.free_RVs) + likelihood, report], swaps, strict=False
        )
        unchecked = pytensor.compile.get_mode("FAST_COMPILE").including("local_remove_check_parameter")
        self._function = pytensor.function(
            [point], [density, pytensor.grad(density, point), report], mode=unchecked
        )

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient, _ = self._function(point)
        return float(value), gradient

    def report(self, point: np.ndarray) -> np.ndarray:
        return np.asarray(self._function(point)[2])


def from_prior(variables: Sequence[Tensor], draws: int = 1) -> list[np.ndarray]:
    """Uncompiled. PyTensor would otherwise build parts of some distributions in C, which takes far longer."""
    import pymc as pm
    import pytensor

    with pytensor.config.change_flags(cxx=""):
        return list(pm.draw(list(variables), draws, random_seed=0, mode="FAST_COMPILE"))


def values_at(
    model: Any, variables: Sequence[Tensor], draws: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Of deterministic variables, by name, in a few draws of the random ones. Uncompiled."""
    import pytensor
    from pytensor.graph import graph_replace

    if not variables:
        return {}
    given = {rv: rv.type() for rv in model.free_RVs}
    with pytensor.config.change_flags(cxx=""):
        outputs = graph_replace(list(variables), given, strict=False)
        function = pytensor.function(
            [*given.values()], outputs, mode="FAST_COMPILE", on_unused_input="ignore"
        )
    found = [function(*map(np.asarray, one)) for one in zip(*(draws[rv.name] for rv in given), strict=True)]
    return {v.name: np.array(values) for v, values in zip(variables, zip(*found, strict=True), strict=True)}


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
