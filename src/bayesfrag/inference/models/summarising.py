"""What the PyMC models share to show the parameters of the summary, as deterministic variables."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfrag.inference.sampling.graphs import Tensor


def show_by_component(values: Mapping[str, Tensor]) -> None:
    for name, value in values.items():
        pm.Deterministic(name, value, dims="component")


def show_correlation(cov: Tensor) -> None:
    model, sd = pm.modelcontext(None), pt.sqrt(pt.diagonal(cov))
    model.add_coord("other_component", model.coords["component"])
    pm.Deterministic("correlation", cov / pt.outer(sd, sd), dims=("component", "other_component"))


def first_reaching(x: np.ndarray, values: Tensor, level: Tensor) -> Tensor:
    """The x at which `values` (…, point) first reach `level` (…). They are straight between the points."""
    so_far = np.tri(x.shape[-1], dtype=bool)
    highest = pt.where(so_far, values[..., None, :], -np.inf).max(axis=-1)
    short = pt.as_tensor(level)[..., None] - highest[..., :-1]
    passed = pt.clip(short / (highest[..., 1:] - highest[..., :-1] + 1e-12), 0, 1)
    return x[..., 0] + (passed * np.diff(x)).sum(axis=-1)
