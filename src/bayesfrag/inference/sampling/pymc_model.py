"""From a problem to its PyMC model.

Every size and number enters as data, so one compiled graph serves all studies of the same kind. A
dimension has length zero where a study does not use it.
"""

from importlib import import_module
from typing import Any

import pymc as pm

from bayesfrag.inference.sampling.problem import Problem

type Tensor = Any
type Data = dict[str, Tensor]


def build(problem: Problem, name: str = "") -> pm.Model:
    """The model of a problem. With a `name`, it becomes part of the enclosing model."""
    with pm.Model(name, coords=problem.coords) as model:
        data = {key: pm.Data(key, value) for key, value in problem.data.items()}
        import_module(problem.modules[0]).define(problem.kind, data)
    return model
